import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { serialize } from 'node:v8';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Directories } from '../../../src/content/fetch/directories.js';
import { mimeTypeOf } from '../../../src/content/media-types.js';
import { workPath } from '../../../src/content/recordings/work-files.js';
import { RecordingStore } from '../../../src/content/recordings/recording-store.js';
import { deferred } from '../../../src/support/async.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { amplitudeAt, joined, samplesOf, silence, tone } from '../../harness/audio.js';
import { openLibrary } from '../../harness/library.js';
import { needs, outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';
import { colourName, videoFrames } from '../../harness/video.js';
import { startOrigin } from '../../harness/web.js';

const CHILD = fileURLToPath(new URL('recording-child.js', import.meta.url));
const PATIENTLY = { timeout: 60_000, interval: 10 };
const MOVIES = [
  ['a.mp4', 'H264'],
  ['a.webm', 'VP8'],
  ['a.mkv', 'H264'],
];
const SMALL = { frames: 75, size: '64x48' };

let directory, scratch, store;

beforeEach(async (context) => {
  needs(context, 'ffmpeg');
  [directory, scratch] = [scratchDirectory(), scratchDirectory()];
  const directories = await Directories.open({ mediaDirs: [], recordDir: directory, urlMaps: [] });
  const made = (store = new RecordingStore(directories, SILENT_LOG));
  onTestFinished(() => made.close());
  onTestFinished(() => void vi.restoreAllMocks());
});

const at = (name) => join(directory, name);
const files = () => readdirSync(directory).sort();
const fragmentsIn = (name) => readFileSync(at(name), 'latin1').split(/moof|C\xb6u/).length - 1;
const near = (wanted, within) =>
  expect.toSatisfy((value) => Math.abs(value - wanted) <= within, `${wanted} ± ${within}`);
const every40 = (fromMs, count) => Array.from({ length: count }, (_, i) => fromMs + 40 * i);

/** Ten frames of one colour, 40 ms apart unless their times are given. */
function scene(codec, colour, times, options) {
  const timesMs = Array.isArray(times) ? times : every40(times, 10);
  const frames = videoFrames(codec, { colour, ...options }).slice(0, timesMs.length);
  return frames.map((frame, i) => ({ ...frame, timestamp: 90 * timesMs[i] }));
}

const openTake = (name, options) =>
  store.open(name, { encoding: 'ulaw', append: false, onError() {}, ...options });

async function start(name, pcm, frames = [], options = {}) {
  const recording = await openTake(name, options);
  const waiting = [...frames];
  for (let from = 0; from < pcm.length; from += 700) {
    while (waiting[0]?.timestamp / 90 <= from / 8 + 100) {
      recording.writeVideo(waiting[0], waiting.shift().timestamp / 90);
    }
    recording.write(pcm.subarray(from, from + 700));
  }
  return recording;
}

/** As a server that died would have left it: its owner is this one, but for the time of starting. */
function leaveDraft(name, bytes) {
  writeFileSync(workPath('draft', at(name)).replace(/\.\d+(-\w+-a\.\w+)$/, '.1$1'), bytes);
}

async function fileHandles() {
  const handle = await open(CHILD);
  await handle.close();
  return Object.getPrototypeOf(handle);
}

const record = async (...take) => (await start(...take)).finish();

const run = promisify(execFile);

/** What ffprobe says of a file and its tracks. */
async function probe(path) {
  const entries = 'stream:format=duration:format_tags';
  const { stdout, stderr } = await run('ffprobe', [
    '-v',
    'error',
    '-of',
    'json',
    '-show_entries',
    entries,
    path,
  ]);
  expect(stderr).toBe('');
  const { streams, format } = JSON.parse(stdout);
  const ms = (seconds) => Math.round(1000 * seconds);
  const seen = { brand: format.tags?.major_brand, lengthMs: ms(format.duration) };
  for (const {
    codec_type: type,
    codec_name: codec,
    start_time: start,
    duration,
    tags,
  } of streams) {
    const lengthMs = ms(duration ?? tags.DURATION.split(':')[2]);
    seen[type] = { codec, startMs: ms(start), lengthMs };
  }
  return seen;
}

/** A track, from ffmpeg's list of its packets. */
function trackIn(list) {
  const [, ticks, perSecond] = /^#tb 0: (\d+)\/(\d+)/m.exec(list);
  const ms = (time) => Math.round((1000 * time * ticks) / perSecond);
  const packets = list.match(/^0,.*/gm).map((line) => line.split(',').map(Number));
  const timesMs = packets.map(([, , shown]) => ms(shown)).sort((a, b) => a - b);
  const lengthMs = Math.max(...packets.map(([, , shown, duration]) => ms(shown + duration)));
  // What comes before zero is the encoder's delay.
  return { timesMs, startMs: Math.max(0, timesMs[0]), lengthMs };
}

/** What ffmpeg finds, sees and hears in files with no complaint. One run does for them all. */
async function inspectAll(paths, inputArgs = []) {
  const outputs = {
    audio: '-c copy -f framecrc',
    video: '-c copy -f framecrc',
    'audio.raw': '-ar 8000 -f s16le',
    'video.raw': '-vsync passthrough -enc_time_base -1 -vf scale=2:2,format=rgb24 -f rawvideo',
  };
  const hasVideo = (path) => /avc[13C]|[sh]263|V_VP8|V_MPEG4/.test(readFileSync(path, 'latin1'));
  const args = ['-y', '-v', 'error', '-copyts'];
  for (const path of paths) args.push('-threads', '1', ...inputArgs, '-i', path);
  for (const [i, path] of paths.entries()) {
    for (const [name, options] of Object.entries(outputs)) {
      if (name.startsWith('video') && !hasVideo(path)) continue;
      args.push('-map', `${i}:${name[0]}`, ...options.split(' '), join(scratch, i + name));
    }
  }
  expect((await run('ffmpeg', args)).stderr).toBe('');
  return paths.map((path, i) => {
    const read = (name) => readFileSync(join(scratch, i + name));
    const seen = { audio: trackIn(String(read('audio'))), pcm: samplesOf(read('audio.raw')) };
    if (!hasVideo(path)) return seen;
    const [video, pixels] = [trackIn(String(read('video'))), read('video.raw')];
    expect(pixels.length / 12).toBe(video.timesMs.length);
    const colours = video.timesMs.map((_, n) =>
      colourName([...pixels.subarray(12 * n, 12 * n + 3)]),
    );
    return { ...seen, path, video, colours };
  });
}

const inspect = async (path, inputArgs) => (await inspectAll([path], inputArgs))[0];
const videoTag = (name) => /avc[13]/.exec(readFileSync(at(name), 'latin1').split('stsd').at(-2))[0];

const firstShownMs = ({ video, colours }, colour) => video.timesMs[colours.indexOf(colour)];
const beepMs = ({ pcm }) => pcm.findIndex((sample) => Math.abs(sample) > 3000) / 8;
const heardAt = ({ pcm }, ms, hz) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 800), hz);
const beepAt = (ms, lengthMs) => joined(silence(ms), tone(1000, 200), silence(lengthMs - ms - 200));

/** ffmpeg guesses how long an MP4's last packet is, so there it takes ffprobe. */
async function expectBothTracksToLast(seen, lengthMs) {
  const { audio, video } =
    seen.path && !seen.path.endsWith('.webm') ? await probe(seen.path) : seen;
  for (const track of [audio, video]) {
    expect(track).toMatchObject({ startMs: near(0, 3), lengthMs: near(lengthMs, 20) });
  }
}

describe('a recording with video', () => {
  test.for([
    ['a.mp4', 'H264', 'isom', 'aac', 'video/mp4'],
    ['a.3gp', 'H263', '3gp6', 'aac', 'video/3gpp'],
    ['a.MOV', 'H263', 'qt  ', 'aac', 'video/quicktime'],
    ['a.webm', 'VP8', undefined, 'opus', 'video/webm'],
    ['a.mkv', 'H264', undefined, 'opus', 'video/x-matroska'],
    ['a.MKV', 'VP8', undefined, 'opus', 'video/x-matroska'],
  ])(
    '%s with %s has a flash and a beep at one moment',
    async ([name, codec, brand, audio, type]) => {
      const [undecodable] = scene(codec, 'blue', 100).slice(1);
      const frames = [undecodable, ...scene(codec, 'blue', 700), ...scene(codec, 'red', 1300)];
      const result = await record(name, beepAt(1300, 2510), frames);
      expect(result).toEqual({ bytes: statSync(at(name)).size, durationMs: 2510 });
      expect([files(), mimeTypeOf(name)]).toEqual([[name], type]);

      const [probed, seen] = [await probe(at(name)), await inspect(at(name))];
      expect(probed).toMatchObject({ brand, lengthMs: 2510, audio: { codec: audio } });
      await expectBothTracksToLast(probed, 2510);
      expect(seen.video.timesMs).toEqual([0, ...every40(740, 9), ...every40(1300, 10)]);
      expect([firstShownMs(seen, 'red'), beepMs(seen)]).toEqual([1300, near(1300, 1)]);

      const { save, clipOf } = await openLibrary();
      const { narrow, video } = await clipOf(save(name, readFileSync(at(name))));
      expect([beepMs({ pcm: narrow }), narrow.length / 8]).toEqual([near(1300, 3), near(2510, 64)]);
      expect([...video.showMs].map(Math.round)).toEqual(seen.video.timesMs);
    },
  );

  test('stays in step for a player that ignores edit lists', async () => {
    const frames = [...scene('H264', 'blue', 300), ...scene('H264', 'red', 800)];
    await record('a.qt', beepAt(800, 1300), frames);
    const seen = await inspect(at('a.qt'), ['-ignore_editlist', '1']);
    expect([beepMs(seen), videoTag('a.qt')]).toEqual([near(firstShownMs(seen, 'red'), 1), 'avc1']);
  });

  test('keeps the times of B-frames, and follows a change of size and profile', async () => {
    const encoderArgs = ['-bf', 2, '-b_strategy', 0, '-b-pyramid', 'none'];
    const order = [0, 3, 1, 2, 6, 4, 5, 9, 7, 8];
    const high = { profile: 'high', size: '64x48', encoderArgs };
    const reordered = (fromMs) =>
      scene(
        'H264',
        'blue',
        order.map((i) => fromMs + 40 * i),
        high,
      );
    const frames = [...reordered(0), ...scene('H264', 'red', 400), ...reordered(800)];
    const names = ['a.3gpp', 'a.mkv'];
    for (const name of names) await record(name, tone(400, 1500), frames);
    expect(videoTag('a.3gpp')).toBe('avc3');
    for (const seen of await inspectAll(names.map(at))) {
      await expectBothTracksToLast(seen, 1500);
      expect(seen.video.timesMs).toEqual(every40(0, 30));
      expect(seen.colours).toEqual(['blue', 'red', 'blue'].flatMap((name) => Array(10).fill(name)));
    }
  });

  test.for(MOVIES)(
    '%s survives equal and backward times, and a long gap',
    async ([name, codec]) => {
      const frames = [
        ...scene(codec, 'red', [-50, -10, 0, 200, 200, 200, 100, 600, 590]),
        ...scene(codec, 'blue', [300, 700], SMALL),
        ...scene(codec, 'red', [34_000, 34_040]),
      ];
      await record(name, silence(34_500), frames);
      const seen = await inspect(at(name));
      await expectBothTracksToLast(seen, 34_500);
      const timesMs = [0, 1, 2, 200, 201, 202, 203, 600, 601, 602, 700, 34_000, 34_040];
      expect([seen.video.timesMs, firstShownMs(seen, 'blue')]).toEqual([timesMs, 602]);
    },
  );

  test.for(MOVIES)(
    '%s starts with a picture that came after audio was written',
    async ([name, codec]) => {
      const recording = await start(name, tone(400, 1100));
      await vi.waitFor(
        () => expect(statSync(at(files()[0])).size).toBeGreaterThan(2500),
        PATIENTLY,
      );
      for (const frame of scene(codec, 'red', 1100))
        recording.writeVideo(frame, frame.timestamp / 90);
      recording.write(tone(700, 1900));
      expect(await recording.finish({ keepSamples: 8 * 1310 })).toMatchObject({ durationMs: 1310 });
      const seen = await inspect(at(name));
      await expectBothTracksToLast(seen, 1310);
      expect([seen.video.timesMs, files()]).toEqual([[0, ...every40(1140, 5)], [name]]);
      expect([heardAt(seen, 0, 400), heardAt(seen, 1200, 700)]).toEqual(
        Array(2).fill(near(6000, 700)),
      );
      expect(seen.pcm.length / 8).toBeLessThan(1310 + 64);
    },
  );

  test('keeps frames that came after the audio of their moment was written', async () => {
    const recording = await start('a.webm', tone(400, 1600), scene('VP8', 'red', [0]));
    const fragments = () => files().map(fragmentsIn);
    await vi.waitFor(() => expect(fragments()).toEqual([4]), PATIENTLY);
    for (const frame of scene('VP8', 'blue', 1300))
      recording.writeVideo(frame, frame.timestamp / 90);
    await recording.finish({ keepSamples: 8 * 1400 });
    expect((await inspect(at('a.webm'))).video.timesMs).toEqual([0, 1300, 1340, 1380]);
  });

  test('has the audio alone if the container has no place for its codec', async () => {
    const recording = await start('a.m4v', tone(400, 600), scene('VP8', 'red', 0));
    expect(recording.videoCodecs).toEqual(['H264']);
    expect((await openTake('a.wav')).videoCodecs).toEqual([]);
    await store.close();
    const seen = await inspect(at('a.m4v'));
    expect([seen.video, seen.audio.lengthMs, files()]).toEqual([undefined, 600, ['a.m4v']]);
  });
});

describe('appending', () => {
  const append = { append: true };

  test.for(MOVIES)('%s goes from audio to video and back', async ([name, codec]) => {
    await record(name, silence(600));
    chmodSync(at(name), 0o640);
    const frames = [...scene(codec, 'blue', [100, 140]), ...scene(codec, 'red', [400, 440])];
    await record(name, beepAt(400, 700), frames, append);
    const third = await record(name, tone(400, 500), [], append);
    const { bytes, durationMs } = await record(
      name,
      silence(300),
      scene(codec, 'blue', [100]),
      append,
    );
    expect([bytes, statSync(at(name)).mode & 0o777]).toEqual([statSync(at(name)).size, 0o640]);
    expect([durationMs, files()]).toEqual([near(2100 + 195, 195), [name]]);

    const seen = await inspect(at(name));
    await expectBothTracksToLast(seen, durationMs);
    expect(seen.colours).toEqual(['blue', 'blue', 'red', 'red', 'blue']);
    expect(beepMs(seen)).toEqual(near(firstShownMs(seen, 'red'), 1));
    expect(heardAt(seen, third.durationMs - 150, 400)).toEqual(near(6000, 700));
    expect(seen.video.timesMs.at(-1)).toBe(durationMs - 300);
  });

  test('takes only the codec that the file has, and sets aside a recording that lost a race', async () => {
    const slower = await start('a.3gp', tone(400, 300), scene('H264', 'red', [0]), append);
    await record('a.3gp', tone(400, 300), scene('H263', 'blue', [0]));
    const before = readFileSync(at('a.3gp'));
    expect((await slower.finish()).error.message).toMatch(/other tracks.*a\.recovered-\w+\.3gp/);
    expect(readFileSync(at('a.3gp'))).toEqual(before);
    expect((await openTake('a.3gp', append)).videoCodecs).toEqual(['H263']);
  });

  test.for(MOVIES)('refuses %s if it cannot continue it, and leaves it alone', async ([name]) => {
    await outputOf('ffmpeg', ['-f', 'lavfi', '-i', 'sine=d=0.1', at(name)]);
    const foreign = readFileSync(at(name));
    await record(name, tone(400, 1000));
    const own = readFileSync(at(name), 'latin1');
    for (const [bytes, cause] of [
      [foreign, 'did not record'],
      [Buffer.from(own.replace('recording 1', 'recording 2'), 'latin1'), 'later version'],
      [Buffer.from(own.slice(0, 2000), 'latin1'), 'cut short'],
    ]) {
      writeFileSync(at(name), bytes);
      const refusal = { code: 415, message: expect.stringContaining(cause) };
      await expect(openTake(name, append)).rejects.toMatchObject(refusal);
      expect([readFileSync(at(name)).equals(bytes), files()]).toEqual([true, [name]]);
    }
  });

  test("headerless audio under a movie's name is recovered and continued as such", async () => {
    const ulaw = Buffer.alloc(800, 0xff);
    leaveDraft('a.mp4', ulaw);
    expect(await store.recover()).toEqual([at('a.mp4')]);
    const result = await record('a.mp4', silence(100), scene('H264', 'red', [0]), append);
    expect(result).toEqual({ bytes: 1600, durationMs: 200 });
    expect(readFileSync(at('a.mp4'))).toEqual(Buffer.concat([ulaw, ulaw]));
  });

  test.for(['ulaw', 'alaw', 'msgsm'])(
    "headerless %s under a movie's name is played whole",
    async (encoding) => {
      await record('source', tone(400, 200), [], { encoding });
      const { clipOf, save } = await openLibrary();
      for (const name of ['a.mp4', 'a.3gp', 'a.mov', 'a.webm']) {
        leaveDraft(name, readFileSync(at('source')));
        expect(await store.recover()).toEqual([at(name)]);
        await record(name, tone(700, 200), [], { encoding, append: true });
        const body = readFileSync(at(name));
        const origin = await startOrigin({
          [`/${name}`]: { body, headers: { 'content-type': mimeTypeOf(name) } },
        });
        // mu-law is the default, so it needs no hint.
        const hint = encoding === 'ulaw' ? {} : { encoding };
        for (const url of [save(name, body), origin.url(`/${name}`)]) {
          const pcm = (await clipOf(url, hint)).narrow;
          const heard = [heardAt({ pcm }, 100, 400), heardAt({ pcm }, 300, 700)];
          expect([pcm.length, ...heard]).toEqual([3200, near(6000, 1000), near(6000, 1000)]);
        }
      }
    },
  );

  test("headerless audio with a movie's name is kept when a movie loses the race to it", async () => {
    const slower = await start('a.mp4', tone(400, 300), [], append);
    writeFileSync(at('a.mp4'), Buffer.alloc(800, 0xff));
    expect((await slower.finish()).error.message).toMatch(/a\.recovered-\w+\.mp4/);
    expect(readFileSync(at('a.mp4'))).toEqual(Buffer.alloc(800, 0xff));
  });
});

describe('trouble', () => {
  function takesInChild(ms, options) {
    return MOVIES.map(([url, codec]) => {
      const framesIn = join(scratch, codec);
      const frames = scene(codec, 'blue', every40(200, 75), SMALL);
      writeFileSync(framesIn, serialize(frames));
      return { url, hz: 400, ms, framesIn, ...options };
    });
  }

  test('a killed process leaves playable drafts, which are recovered less a torn tail', async () => {
    const plan = JSON.stringify({ takes: takesInChild(3000) });
    const child = spawn(process.execPath, [CHILD, directory, plan]);
    onTestFinished(() => void child.kill('SIGKILL'));
    // The first picture and six half seconds.
    await vi.waitFor(() => expect(files().map(fragmentsIn)).toEqual([7, 7, 7]), PATIENTLY);
    child.kill('SIGKILL');
    await once(child, 'exit');

    const drafts = files().map(at);
    for (const { colours, pcm } of await inspectAll(drafts)) {
      expect([colours.length, pcm.length / 8]).toEqual([near(68, 3), near(2900, 100)]);
    }
    for (const draft of drafts) truncateSync(draft, statSync(draft).size - 100);
    const recovered = (await store.recover()).sort();
    expect(recovered).toEqual(MOVIES.map(([name]) => at(name)).sort());
    for (const seen of await inspectAll(recovered)) {
      const lengthMs = seen.pcm.length / 8;
      expect([lengthMs, heardAt(seen, 2200, 400)]).toEqual([near(2430, 70), near(6000, 700)]);
      await expectBothTracksToLast(seen, lengthMs);
    }
  });

  test.for(MOVIES)(
    'a draft of %s is recovered on a disk with no room for its index',
    async ([name]) => {
      const recording = await start(name, tone(400, 1000));
      await vi.waitFor(() => expect(files().map(fragmentsIn)).toEqual([2]), PATIENTLY);
      const draft = readFileSync(at(files()[0]));
      await recording.discard();
      leaveDraft(name, draft);
      const full = Object.assign(new Error('no space'), { code: 'ENOSPC' });
      const write = vi.spyOn(await fileHandles(), 'write').mockRejectedValue(full);
      expect(await store.recover()).toEqual([at(name)]);
      write.mockRestore();
      expect(readFileSync(at(name))).toEqual(draft);
      const result = await record(name, silence(100), [], { append: true });
      expect(result).toEqual({ bytes: statSync(at(name)).size, durationMs: near(1050, 60) });
    },
  );

  test.for(MOVIES)('a draft of %s that is torn in its head is dropped', async ([name]) => {
    const recording = await openTake(name);
    const head = readFileSync(at(files()[0]));
    await recording.discard();
    for (const bytes of [0, 30, 70, 512, head.length]) leaveDraft(name, head.subarray(0, bytes));
    expect([await store.recover(), files()]).toEqual([[], []]);
  });

  test('a recording too many for the encoders is refused, until another ends', async () => {
    const names = Array.from({ length: 51 }, (_, i) => `${i}.mp4`);
    const opened = await Promise.allSettled(names.map((name) => openTake(name)));
    expect(opened.flatMap(({ reason }) => reason ?? [])).toMatchObject([
      { code: 503, message: expect.stringContaining('too many recordings') },
    ]);
    await expect(openTake('a.webm')).rejects.toMatchObject({ code: 503 });
    expect(await record('a.wav', silence(100))).toMatchObject({ durationMs: 100 });
    await opened.find(({ value }) => value).value.discard();
    expect(await record('a.mp4', silence(100))).toMatchObject({ durationMs: 100 });
  });

  test('a draft cut anywhere is recovered or dropped, and can be added to (property)', async () => {
    const drafts = [];
    for (const [name, codec] of MOVIES) {
      const recording = await start(name, tone(400, 1000), scene(codec, 'red', 300));
      await vi.waitFor(() => {
        const [draft, ...others] = files();
        const bytes = readFileSync(at(draft));
        expect([others, bytes.toString('latin1').split(/moof|C\xb6u/).length]).toEqual([[], 4]);
        drafts.push({ name, bytes });
      }, PATIENTLY);
      await recording.discard();
    }
    const cutAnywhere = async ({ name, bytes }, missingBytes) => {
      const lastAt = bytes.toString('latin1').search(/(moof|C\xb6u)(?!.*(moof|C\xb6u))/s);
      const kept = bytes.subarray(0, Math.max(lastAt - 1000, bytes.length - missingBytes));
      leaveDraft(name, kept);
      const recovered = await store.recover();
      if (kept.length >= lastAt) expect(recovered).toEqual([at(name)]);
      const { error } = await record(name, silence(20), [], { append: true });
      expect([error, files()]).toEqual([undefined, [name]]);
      renameSync(at(name), join(scratch, name));
    };
    const cuts = [fc.constantFrom(...drafts), fc.nat(3500)];
    await fc.assert(fc.asyncProperty(...cuts, cutAnywhere), propertyRuns(12));
  });

  test('a full disk keeps what was written, playable', async () => {
    const plan = JSON.stringify({ takes: takesInChild(8000), finish: true });
    const limited = ['-c', 'ulimit -f 16 && exec "$@"', 'sh', process.execPath];
    const results = JSON.parse(await outputOf('sh', [...limited, CHILD, directory, plan]));
    const seen = await inspectAll(MOVIES.map(([name]) => at(name)));
    for (const [i, [name]] of MOVIES.entries()) {
      expect(results[i]).toMatchObject({ bytes: statSync(at(name)).size });
      expect(results[i].error).toContain('largest size');
      const { pcm, colours } = seen[i];
      expect([pcm.length / 8, colours[0]]).toEqual([near(results[i].durationMs, 70), 'blue']);
      expect(results[i].durationMs).toBeGreaterThan(300);
    }
  });

  test('a disk that falls far behind the video ends the recording', async () => {
    const errors = [];
    const options = { onError: (error) => errors.push(error.message) };
    const recording = await openTake('a.webm', options);
    const stuck = deferred();
    const handles = await fileHandles();
    const { write } = handles;
    vi.spyOn(handles, 'write').mockImplementation(function (...args) {
      return stuck.promise.then(() => write.apply(this, args));
    });
    const [first] = scene('VP8', 'red', 0);
    const large = { codec: 'VP8', data: new Uint8Array(2 ** 20), timestamp: 0 };
    recording.write(tone(400, 600));
    recording.writeVideo(first, 0);
    for (let i = 0; i < 40; i++) recording.writeVideo(large, 600 + i);
    await vi.waitFor(() => expect(errors).toEqual([expect.stringContaining('32 MB')]), PATIENTLY);
    stuck.resolve();
    expect(await recording.finish()).toMatchObject({ durationMs: 498, error: { code: 500 } });
  });
});
