import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { amplitudeAt, samplesOf, tone } from '../../harness/audio.js';
import { needs, seededRandom } from '../../harness/tools.js';
import { colourName } from '../../harness/video.js';
import { dialVideo, scenesOf, storiesOf, story } from '../../harness/video-phone.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

beforeEach((context) => needs(context, 'ffmpeg'));

const ENCODERS = {
  'a.mp4': '-c:v libx264 -profile:v baseline -sc_threshold 0 -g 50 -c:a aac',
  'a.webm': '-c:v libvpx -g 50 -c:a libopus',
  // 100 frames a second, so that a keyframe is soon too far behind to catch up from.
  'fast.mp4': '-r 100 -c:v libx264 -profile:v baseline -sc_threshold 0 -g 200 -c:a aac',
};
const films = new Map();

/** A second each of red, green and blue, with a tone during the green and a refresh at the blue. */
function film(name) {
  if (films.has(name)) return films.get(name);
  const directory = mkdtempSync(join(tmpdir(), 'mscmld-'));
  try {
    const graph =
      ['red', 'green', 'blue'].map((each) => `color=${each}:s=64x48:d=1[${each}];`).join('') +
      "[red][green][blue]concat=n=3;aevalsrc='between(t,1,2)*sin(3142*t)/4':s=16000:d=3";
    const path = join(directory, name);
    const encoder = ENCODERS[name].split(' ');
    execFileSync('ffmpeg', ['-v', 'error', '-filter_complex', graph, ...encoder, path]);
    return films.set(name, readFileSync(path)).get(name);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

async function worldWith(...names) {
  const world = await virtualWorld();
  for (const name of names) world.prompt(name, film(name));
  world.prompt('a.wav', tone(310, 1000));
  return world;
}

const audio = (name) => `<audio url="${name}"/>`;
const play = (items, attributes = '') => `<play><prompt ${attributes}>${items}</prompt></play>`;

/** When each burst of the film's tone began to arrive. */
function toneStarts({ caller: { phone } }) {
  const pcm = phone.heard();
  const isLoud = (i) => i >= 0 && amplitudeAt(pcm.subarray(160 * i, 160 * i + 160), 500) > 2000;
  return phone.packets.filter((_, i) => isLoud(i) && !isLoud(i - 1)).map(({ atMs }) => atMs);
}

/** Each green scene must begin with the tone, by its arrival and by its timestamp. */
function expectInStep(phone, scenes) {
  const greens = scenes.filter(({ colour }) => colour === 'green').map(({ fromMs }) => fromMs);
  const starts = toneStarts(phone);
  expect(greens).toHaveLength(starts.length);
  greens.forEach((atMs, i) => expect(Math.abs(atMs - starts[i])).toBeLessThanOrEqual(40));
  const [first] = phone.frames;
  const stamps = phone.frames.map(({ timestamp }) => ((timestamp - first.timestamp) | 0) / 90);
  expect(stamps.filter((stamp, i) => stamp <= stamps[i - 1])).toEqual([]);
  const drifts = phone.frames.map(({ atMs }, i) => Math.abs(stamps[i] - (atMs - first.atMs)));
  expect(Math.max(...drifts)).toBeLessThanOrEqual(80);
}

describe('playing', () => {
  test.for([
    ['a.mp4', 'H264'],
    ['a.webm', 'VP8'],
  ])('%s keeps step through an offset, a sequence, a delay and a repeat', async ([name, codec]) => {
    const phone = await dialVideo(await worldWith(name), 'ivr', { codec });
    const rules = 'offset="710" repeat="2" delay="330" duration="5500"';
    await phone.caller.ask(play(audio(name) + audio('a.wav'), rules));
    await sleep(300);
    const [scenes] = scenesOf(phone);
    expect(story(scenes)).toBe('red green blue red green');
    expect(scenes.slice(0, 4).map(({ frames }) => frames)).toEqual([25, 25, 25, 25]);
    expectInStep(phone, scenes);
  });

  test('it keeps step at another speed, and through skips', async () => {
    const phone = await dialVideo(await worldWith('a.mp4'), 'ivr');
    const prompt = `<prompt rate="50">${audio('a.mp4')}</prompt>`;
    await phone.caller.send(
      `<playcollect rwkey="4" ffkey="6" skipinterval="2s">${prompt}</playcollect>`,
    );
    await sleep(1600);
    await phone.caller.phone.press('4');
    await sleep(500);
    await phone.caller.phone.press('46');
    const [scenes] = scenesOf(phone);
    expect(story(scenes)).toBe('red green blue red green red blue');
    expect(scenes[1].toMs - scenes[1].fromMs).toBeLessThan(750);
    expectInStep(phone, scenes);
  });

  test('far from the last keyframe, the picture waits for the next', async () => {
    const phone = await dialVideo(await worldWith('fast.mp4'), 'ivr');
    await phone.caller.ask(play(audio('fast.mp4'), 'offset="1500" duration="800"'));
    const [scenes] = scenesOf(phone);
    expect(story(scenes)).toBe('blue');
    expect(Math.abs(scenes[0].fromMs - toneStarts(phone)[0] - 500)).toBeLessThanOrEqual(40);
  });

  test('a caller who asks for a keyframe catches up from the last, once', async () => {
    const phone = await dialVideo(await worldWith('a.mp4'), 'ivr');
    await phone.caller.send(play(audio('a.mp4')));
    await sleep(1300);
    for (let i = 0; i < 5; i++) await sleep(100, phone.askForRefresh());
    const [scenes] = scenesOf(phone);
    expect(story(scenes)).toBe('red green red green');
    expect(scenes[3].fromMs - scenes[2].fromMs).toBeLessThanOrEqual(20);
  });

  test('a call that cannot take the video gets the audio alone', async () => {
    const world = await worldWith('a.mp4');
    for (const options of [{ codec: 'VP8' }, { direction: 'sendonly' }, { removed: true }]) {
      const phone = await dialVideo(world, 'ivr', options);
      const response = await phone.caller.ask(play(audio('a.mp4'), 'offset="900" duration="400"'));
      expect(response).toMatchObject({ code: '200' });
      expect(toneStarts(phone)).toHaveLength(1);
      expect(phone.packets).toEqual([]);
    }
  });

  test("a room's prompt is shown to all who take it, and then the room comes back", async () => {
    const world = await worldWith('a.mp4');
    const control = await world.control('room');
    const enter = (options) => dialVideo(world, 'conf=room', options);
    const [yellow, viewer] = [await enter({ colour: 'yellow' }), await enter()];
    const parked = await enter({ mscml: '<configure_leg mixmode="parked"/>' });
    await enter({ colour: 'cyan', codec: 'VP8' });
    const vp8Viewer = await enter({ codec: 'VP8' });
    const late = await enter({ removed: true });
    await control.ask(play(audio('a.wav')));
    await control.send(play(audio('a.mp4')));
    await sleep(2300);
    await late.reinvite({ removed: false });
    await control.nextResponse();
    await sleep(300);
    expect(storiesOf(viewer, yellow, late, parked)).toEqual([
      'yellow red green blue yellow',
      'red green blue',
      'blue yellow',
      '',
    ]);
    const gaps = vp8Viewer.frames.slice(1).map(({ atMs }, i) => atMs - vp8Viewer.frames[i].atMs);
    expect(new Set(gaps)).toEqual(new Set([40]));
  });
});

describe('recording', () => {
  const record = (name) =>
    `<playrecord recurl="${name}" beep="no" initsilence="infinite" endsilence="infinite"/>`;

  /** What ffmpeg makes of a file: when each colour begins, and each burst of 500 Hz. */
  function watch(world, name) {
    const [pictures, sound] = ['rgb', 'pcm'].map((each) => join(world.directory, each));
    const args = [
      ...['-v', 'error', '-xerror', '-copyts', '-i', join(world.recordDir, name), '-vf'],
      ...['scale=2:2:flags=area,format=rgb24,fps=100:start_time=0', '-f', 'rawvideo', pictures],
      ...['-af', 'aresample=8000:first_pts=0', '-f', 's16le', sound],
    ];
    execFileSync('ffmpeg', args);
    const [rgb, pcm] = [readFileSync(pictures), samplesOf(readFileSync(sound))];
    const scenes = [];
    for (let at = 0; at < rgb.length; at += 12) {
      const colour = colourName([...rgb.subarray(at, at + 3)]);
      if (scenes.at(-1)?.colour !== colour) scenes.push({ colour, fromMs: (10 * at) / 12 });
    }
    const isLoud = (ms) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 80), 500) > 2000;
    const tonesMs = [];
    for (let ms = 0; ms < pcm.length / 8 - 10; ms += 10) {
      if (isLoud(ms) && !(ms < tonesMs.at(-1) + 600)) tonesMs.push(ms);
    }
    return { scenes, tonesMs };
  }

  /** Changes its colour and makes a sound, at one moment. */
  async function clap(phone, colour) {
    await phone.nextShot();
    await sleep(25);
    phone.paint(colour);
    await phone.caller.phone.say(tone(500, 200));
  }

  test.for([
    ['a.mp4', 'H264', 'a jittery network'],
    ['a.webm', 'VP8', 'a late first frame'],
    ['a.mp4', 'H264', 'a fast camera clock'],
  ])('in %s with %s, picture and sound agree despite %s', async ([name, codec, trouble]) => {
    const world = await worldWith();
    const phone = await dialVideo(world, 'ivr', { codec, colour: 'red' });
    const random = seededRandom(1);
    const stallMs = trouble === 'a late first frame' ? 300 : 0;
    world.network.impair(({ from }) => {
      if (from.port === phone.media.port) return [phone.requests[0] + stallMs - performance.now()];
      const isJittery = trouble === 'a jittery network' && from.port === phone.caller.phone.port;
      return [isJittery && random() < 0.1 ? 160 : 0];
    });
    if (trouble === 'a fast camera clock') phone.clockRate = 1.03;
    await sleep(600);
    await phone.caller.send(record(name));
    await eventually(() => expect(phone.requests).not.toEqual([]));
    await sleep(100);
    await clap(phone, 'green');
    await sleep(phone.clockRate > 1 ? 4000 : 1000);
    await clap(phone, 'blue');
    world.network.impair(() => [0]);
    await sleep(300);
    expect(await phone.caller.ask('<stop/>')).toMatchObject({ code: '200', reason: 'stopped' });
    const { scenes, tonesMs } = watch(world, name);
    expect(story(scenes)).toBe('red green blue');
    expect(tonesMs).toHaveLength(2);
    for (const i of [0, 1]) expect(Math.abs(scenes[i + 1].fromMs - tonesMs[i])).toBeLessThan(60);
  });

  // After a long stall the jitter buffer drops some audio, and a clap then would be lost.
  test.for([
    [180, 0],
    [350, 1000],
  ])('picture and sound agree after the caller stalls for %i ms', async ([stallMs, settlingMs]) => {
    const world = await worldWith();
    const phone = await dialVideo(world, 'ivr', { colour: 'red' });
    await phone.caller.send(record('a.mp4'));
    await sleep(2500);
    const resumesMs = performance.now() + stallMs;
    const ports = [phone.media.port, phone.caller.phone.port];
    world.network.impair(({ from }) => [
      ports.includes(from.port) ? resumesMs - performance.now() : 0,
    ]);
    await sleep(stallMs + settlingMs);
    // The jitter buffer takes on delay, and gives it up again in steps.
    const colours = ['green', 'blue', 'green', 'blue', 'green', 'blue', 'green'];
    for (const colour of colours) {
      await clap(phone, colour);
      await sleep(450);
    }
    await phone.caller.ask('<stop/>');
    const { scenes, tonesMs } = watch(world, 'a.mp4');
    expect(story(scenes)).toBe(`red ${colours.join(' ')}`);
    const errorsMs = colours.map((_, i) => scenes[i + 1].fromMs - tonesMs[i]);
    expect(errorsMs.filter((errorMs) => !(Math.abs(errorMs) <= 80))).toEqual([]);
  });

  test("a room's recording follows the talker, within the first codec", async () => {
    const world = await worldWith();
    const control = await world.control('room');
    const enter = (options) => dialVideo(world, 'conf=room', options);
    await enter({ colour: 'red' });
    const talkers = [
      await enter({ colour: 'cyan', codec: 'VP8' }),
      await enter({ colour: 'green' }),
    ];
    await control.send(record('a.mp4'));
    for (const { caller } of talkers) {
      await sleep(500);
      await caller.phone.say(tone(500, 500));
    }
    expect(await control.ask('<stop/>')).toMatchObject({ code: '200', reason: 'stopped' });
    const { scenes, tonesMs } = watch(world, 'a.mp4');
    expect(story(scenes)).toBe('red green');
    expect(scenes[1].fromMs - tonesMs[1]).toBeGreaterThan(250);
    expect(scenes[1].fromMs - tonesMs[1]).toBeLessThan(450);
  });

  test('a recording to an audio format asks nothing of the camera', async () => {
    const phone = await dialVideo(await worldWith(), 'ivr', { colour: 'red' });
    const response = await phone.caller.ask('<playrecord recurl="a.wav" duration="500"/>');
    expect(response).toMatchObject({ code: '200', reason: 'max_duration' });
    expect(phone.requests).toEqual([]);
  });
});
