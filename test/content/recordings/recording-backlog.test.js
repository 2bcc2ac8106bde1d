// A kill loses what is still in memory, so little may wait there, however slow the rest is.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Directories } from '../../../src/content/fetch/directories.js';
import { queueEncoding } from '../../../src/content/recordings/encoder-queue.js';
import { RecordingStore } from '../../../src/content/recordings/recording-store.js';
import { deferred } from '../../../src/support/async.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { inSlices } from '../../../src/support/slices.js';
import { amplitudeAt, samplesOf, tone } from '../../harness/audio.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';
import { videoFrames } from '../../harness/video.js';

const PATIENTLY = { timeout: 20_000, interval: 5 };
/** As the media thread sends it. */
const CHUNK = tone(400, 200);

let directory, store, handles;

async function storeIn(recordDir) {
  const directories = await Directories.open({ mediaDirs: [], recordDir, urlMaps: [] });
  const made = new RecordingStore(directories, SILENT_LOG);
  onTestFinished(() => made.close());
  return made;
}

beforeEach(async (context) => {
  needs(context, 'ffmpeg');
  store = await storeIn((directory = scratchDirectory()));
  const handle = await open(directory);
  handles = Object.getPrototypeOf(handle);
  await handle.close();
  onTestFinished(() => void vi.restoreAllMocks());
});

const openTake = (name) => store.open(name, { encoding: 'ulaw', append: false, onError() {} });

/** What ffmpeg hears in what the next start would recover, were the server killed now. */
async function heardAfterKill(name) {
  const elsewhere = scratchDirectory();
  for (const each of readdirSync(directory).filter((each) => each.endsWith(name))) {
    // Its owner is this process, but for the time of starting.
    const left = each.replace(/\.\d+(-\w+-a\.\w+)$/, '.1$1');
    writeFileSync(join(elsewhere, left), readFileSync(join(directory, each)));
  }
  const [path] = await (await storeIn(elsewhere)).recover();
  if (!path) return new Int16Array(0);
  expect(readdirSync(elsewhere)).toEqual([name]);
  return samplesOf(await outputOf('ffmpeg', ['-i', path, '-ar', 8000, '-f', 's16le', '-']));
}

const msAfterKill = async (name) => (await heardAfterKill(name)).length / 8;

/**
 * From now on a write takes effect at once, but is answered only in a later `turn`. By the clocks,
 * a turn has `otherWorkMs` of other work, and each step of a sliced job takes `stepMs`.
 */
function slowEventLoop({ otherWorkMs, stepMs }) {
  let [nowMs, active] = [performance.now(), performance.eventLoopUtilization().active];
  vi.spyOn(performance, 'now').mockImplementation(() => (nowMs += stepMs));
  vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ active }));
  const { write } = handles;
  const [written, answers] = [[], []];
  const spy = vi.spyOn(handles, 'write').mockImplementation(function (...args) {
    const result = write.apply(this, args);
    written.push(result);
    return new Promise((answer) => answers.push(() => answer(result)));
  });
  const resume = () => {
    spy.mockRestore();
    for (const answer of answers.splice(0)) answer();
  };
  onTestFinished(resume);
  async function turn(receive) {
    for (const answer of answers.splice(0)) answer();
    active += otherWorkMs;
    receive();
    await setImmediate();
    await Promise.all(written);
  }
  return { turn, stop: () => vi.restoreAllMocks() };
}

test.for(['a.wav', 'a.mp4', 'a.ogg', 'a.flac'])(
  '%s keeps up with an event loop that turns every 600 ms, beside other sliced work',
  async (name) => {
    const recording = await openTake(name);
    const done = new AbortController();
    onTestFinished(() => done.abort());
    const endless = function* () {
      for (;;) yield;
    };
    for (let i = 0; i < 4; i++) inSlices(endless(), done.signal).catch(() => undefined);
    const loop = slowEventLoop({ otherWorkMs: 600, stepMs: 0.2 });
    const receive = () => [CHUNK, CHUNK, CHUNK].forEach((chunk) => recording.write(chunk));
    for (let i = 0; i < 12; i++) await loop.turn(receive);
    await loop.turn(() => undefined);
    done.abort();
    loop.stop();
    expect(await msAfterKill(name)).toBeGreaterThan(7200 - 400);
  },
);

test('encoding takes as much of a turn as other work did, within limits', async () => {
  let [nowMs, active] = [0, 0];
  vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ active }));
  await queueEncoding([].values());
  const job = queueEncoding({ next: () => ({ done: ++nowMs === 400 }) });
  const slicesMs = [];
  for (const otherWorkMs of [0, 40, 1000, 0]) {
    const beforeMs = nowMs;
    active += otherWorkMs;
    await setImmediate();
    slicesMs.push(nowMs - beforeMs);
  }
  await job;
  expect(slicesMs).toEqual([2, 40, 250, 2]);
});

test.for(['a.mp4', 'a.ogg', 'a.opus', 'a.flac'])(
  '%s is recovered with the audio that its encoder had no time for',
  async (name) => {
    const recording = await openTake(name);
    const bytes = () =>
      readdirSync(directory).map((each) => readFileSync(join(directory, each)).length);
    const [headBytes] = bytes();
    for (let i = 0; i < 7; i++) recording.write(CHUNK);
    await vi.waitFor(() => expect(bytes()[0]).toBeGreaterThan(headBytes), PATIENTLY);

    let [isStarved, nowMs] = [true, performance.now()];
    onTestFinished(() => void (isStarved = false));
    const hog = queueEncoding({ next: () => ({ done: !isStarved }) });
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (nowMs += 200));
    for (let i = 7; i < 34; i++) recording.write(tone(i < 20 ? 400 : 700, 200));
    recording.write(tone(1100, 200));
    clock.mockRestore();
    await vi.waitFor(() => expect(bytes()[0]).toBeGreaterThan(16 * 5600), PATIENTLY);
    const pcm = await heardAfterKill(name);
    const levelAt = (ms, hz) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 800), hz);
    expect(Math.abs(pcm.length / 8 - 6950)).toBeLessThan(150);
    expect(Math.min(levelAt(300, 400), levelAt(3880, 400), levelAt(4020, 700))).toBeGreaterThan(
      5000,
    );

    isStarved = false;
    await hog;
    expect(await recording.finish()).toMatchObject({ durationMs: 7000 });
    expect(readdirSync(directory)).toEqual([name]);
  },
);

/** Holds back the first `count` flushes until the test is over. */
function stallFlushes(count) {
  const { datasync } = handles;
  const stall = deferred();
  onTestFinished(() => stall.resolve());
  const spy = vi.spyOn(handles, 'datasync');
  for (let i = 0; i < count; i++) {
    spy.mockImplementationOnce(function () {
      return stall.promise.then(() => datasync.call(this));
    });
  }
  return { spy, end: stall.resolve };
}

test('audio is written while a late first picture waits for a flush', async () => {
  const recording = await openTake('a.webm');
  const drafted = () => readFileSync(join(directory, readdirSync(directory).sort().at(-1)));
  const clusters = () => drafted().toString('latin1').split('\x1fC\xb6u').length - 1;
  recording.write(tone(400, 31_000));
  await vi.waitFor(() => expect(clusters()).toBe(62), PATIENTLY);
  const flushes = stallFlushes(1);
  recording.writeVideo(videoFrames('VP8', { colour: 'red' })[0], 31_000);
  recording.write(tone(400, 500));
  await vi.waitFor(() => expect(flushes.spy).toHaveBeenCalled(), PATIENTLY);
  recording.write(tone(400, 3500));
  await vi.waitFor(() => expect(clusters()).toBe(70), PATIENTLY);
  expect(await msAfterKill('a.webm')).toBeGreaterThan(34_900);
  flushes.end();
  expect(await recording.finish()).toEqual({ bytes: drafted().length, durationMs: 35_000 });
  expect([drafted().includes('V_VP8'), clusters()]).toEqual([true, 72]);
});

test("takes that wait for their flushes leave one of Node's four file threads free", async () => {
  const takes = await Promise.all([1, 2, 3, 4, 5].map((n) => openTake(`${n}.wav`)));
  const flushes = stallFlushes(takes.length);
  for (const take of takes) take.write(CHUNK);
  const results = Promise.all(takes.map((take) => take.finish()));
  // The count of samples is the last thing that a recording writes before its flush.
  const counts = () =>
    readdirSync(directory).map((name) => readFileSync(join(directory, name)).readUInt32LE(46));
  await vi.waitFor(() => expect(counts()).toEqual(takes.map(() => CHUNK.length)), PATIENTLY);
  await (await openTake('other.wav')).discard();
  await vi.waitFor(() => expect(flushes.spy).toHaveBeenCalledTimes(3), PATIENTLY);
  flushes.end();
  expect((await results).map(({ durationMs }) => durationMs)).toEqual(takes.map(() => 200));
});
