import { execFileSync } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { joinUnits, unitsOf, unitType } from '../../../src/media/codecs/video/h264.js';
import { AvcSamples } from '../../../src/content/containers/avc.js';
import { Unplayable } from '../../../src/content/unplayable.js';
import { decodeClip } from '../../../src/content/prompts/formats/decode.js';
import { MediaLeg } from '../../../src/media/engine/media-leg.js';
import { PromptPlayback } from '../../../src/operations/play/prompt-playback.js';
import { deferred } from '../../../src/support/async.js';
import { amplitudeAt, rms } from '../../harness/audio.js';
import { runCommand } from '../../harness/command.js';
import { openLibrary } from '../../harness/library.js';
import { needs, propertyRuns } from '../../harness/tools.js';
import { decodeColours } from '../../harness/video.js';
import { startOrigin } from '../../harness/web.js';

const directory = mkdtempSync(join(tmpdir(), 'mscmld-'));
afterAll(() => rmSync(directory, { recursive: true }));
beforeEach((context) => {
  needs(context, 'ffmpeg');
  if (!existsSync(pathOf('usual.mp4'))) makeFiles();
});

const beep = (rate, left = '') =>
  `aevalsrc='${left}0.5*sin(2*PI*1000*t)*between(t,1,1.2)':s=${rate}:d=2`;
// All but the last are 2 s long, with a flash or a beep from 1 s to 1.2 s.
const SOURCES = [
  "color=black:128x96:25:2,drawbox=c=white:t=fill:enable='between(n,25,29)'",
  beep(16000),
  beep(48000, '0|'),
  'color=gray:128x96:25:0.2,noise=c0s=90',
];
const BOTH = '-map 0 -map 1';
const H264 = '-c:v libx264 -preset veryfast -x264-params scenecut=0:b-adapt=0:keyint=20';
const BASELINE = `${H264} -profile:v baseline`;
const VP8 = '-c:v libvpx -deadline realtime';
const ENCODED = {
  'usual.mp4': `${BOTH} ${H264} -c:a aac`,
  'mp3.mp4': `${BOTH} ${BASELINE} -c:a libmp3lame -ar 44100`,
  'avc3.mp4': `${BOTH} ${H264} -tag:v avc3 -c:a libopus`,
  'h263.3gp': `${BOTH} -c:v h263 -c:a aac`,
  'ulaw.mov': `${BOTH} -c:v h263 -c:a pcm_mulaw -ar 8000`,
  'opus.webm': `${BOTH} ${VP8} -c:a libopus`,
  'vorbis.webm': `${BOTH} ${VP8} -c:a libvorbis`,
  'gap.mka': "-map 1 -af aselect='not(between(t,0.2,0.7))' -c:a pcm_s16le",
  'right.webm': '-map 2 -c:a libopus',
  'open-gop.mp4': `-map 0 ${H264}:open-gop=1 -force_key_frames 1.2 -forced-idr 1`,
  'noisy.mkv': `-map 3 -map 1 ${BASELINE} -c:a alac`,
};
// Input 0 is usual.mp4, 1 is that half a second late, 2 is that from 0.6 s on, and 3 is AMR.
const COPIED = {
  'fragmented.mp4': '-map 0 -c copy -movflags frag_keyframe+empty_moov+delay_moov',
  'faststart.mp4': '-map 0 -c copy -movflags faststart',
  'pcm.mov': '-map 0 -c:v copy -c:a pcm_s24be -ac 2',
  'pcm.mkv': '-map 0 -c:v copy -c:a pcm_s16le',
  'alac.mkv': '-map 0 -c:v copy -c:a alac',
  'short.mov': '-map 0 -c:v copy -af atrim=0:0.5 -c:a pcm_alaw',
  'mute.mkv': '-map 0:v -c copy',
  'audio.m4a': '-map 0:a -c copy',
  'late-audio.mp4': '-map 0:v -map 1:a -c copy',
  'late-video.mp4': '-map 1:v -map 0:a -c copy',
  'edited.mp4': '-map 2 -c copy',
  'amr.3gp': '-map 3 -c copy',
};

/** ffmpeg is slow to start, so each run makes many files. */
function makeFiles() {
  const run = (inputs, files) => {
    const outputs = Object.entries(files).map(([name, args]) => `${args} -threads 1 ${name}`);
    execFileSync('ffmpeg', ['-v error', ...inputs, ...outputs].join(' ').split(' '), {
      cwd: directory,
    });
  };
  run(
    SOURCES.map((source) => `-f lavfi -i ${source}`),
    ENCODED,
  );
  // ffmpeg may have no AMR encoder, but any 31 bytes after this header are a frame of 20 ms.
  const frames = Array(25).fill(Buffer.alloc(32, 0x5a).fill(0x3c, 0, 1));
  writeFileSync(pathOf('a.amr'), Buffer.concat([Buffer.from('#!AMR\n'), ...frames]));
  run(['-i usual.mp4', '-itsoffset 0.5 -i usual.mp4', '-ss 0.6 -i usual.mp4', '-i a.amr'], COPIED);
}

const pathOf = (name) => join(directory, name);
const fileOf = (name) => readFileSync(pathOf(name));
const usual = () => fileOf('usual.mp4');
const webm = () => fileOf('opus.webm');
const fragmented = () => fileOf('fragmented.mp4');
const decode = (bytes, seconds = 60, signal) =>
  decodeClip(bytes, { name: 'a.ulaw' }, seconds, signal);
const lengthMs = (clip) => clip.narrow.length / 8;
const beepMs = (clip) => clip.narrow.findIndex((sample) => Math.abs(sample) > 3000) / 8;

function framesOf({ traits, data, bounds, keyframes }) {
  return [...keyframes].map((isRefresh, n) => ({
    codec: traits.codec,
    data: data.slice(bounds[n], bounds[n + 1]),
    keyframe: isRefresh ? traits : undefined,
  }));
}

const decoded = new Map();
/** Many of the files hold the same video, which is decoded once. */
function picturesOf(video) {
  const key = Buffer.from(video.data).toString('latin1');
  if (!decoded.has(key)) decoded.set(key, decodeColours(framesOf(video)));
  return decoded.get(key);
}

/** When the first white picture is shown, once ffmpeg has decoded them all without complaint. */
function flashMs(clip) {
  const { sendMs, showMs, keyframes } = clip.video;
  const { colours, errors } = picturesOf(clip.video);
  expect([errors, colours.length, keyframes[0]]).toEqual(['', showMs.length, 1]);
  expect(sendMs).toEqual(sendMs.toSorted());
  expect(sendMs.every((ms, n) => ms >= 0 && ms <= showMs[n])).toBe(true);
  expect(new Set(showMs).size).toBe(showMs.length);
  expect(Math.max(...showMs)).toBeLessThan(lengthMs(clip));
  return showMs.toSorted()[colours.indexOf('white')];
}

/** The limit on a file's reading time then comes only when the test says so. */
function stopTheClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** A copy with 32-bit words changed, at distances from the first box name of its kind. */
function patched(file, ...changes) {
  const copy = Buffer.from(file);
  for (const [box, distance, word] of changes) {
    copy.writeUInt32BE(word, copy.indexOf(box) + distance);
  }
  return copy;
}

describe('a flash and a beep at the same moment', () => {
  test.for([
    ['MP4 with B-frames, AAC and its index at the end', 'usual.mp4'],
    ['fragmented MP4', 'fragmented.mp4'],
    ['MP4 with MP3', 'mp3.mp4'],
    ['MP4 with avc3 and Opus', 'avc3.mp4'],
    ['3GP with H.263 and AAC', 'h263.3gp'],
    ['QuickTime with mu-law', 'ulaw.mov'],
    ['QuickTime with PCM', 'pcm.mov'],
    ['WebM with Opus', 'opus.webm'],
    ['WebM with Vorbis', 'vorbis.webm'],
    ['Matroska with H.264 and PCM', 'pcm.mkv'],
  ])('stay together in %s', async ([, name]) => {
    const clip = await decode(fileOf(name));
    expect(clip.leftOut).toBeUndefined();
    expect(Math.abs(flashMs(clip) - beepMs(clip))).toBeLessThan(10);
    expect(Math.abs(beepMs(clip) - 1000)).toBeLessThan(20);
    expect(amplitudeAt(clip.narrow.subarray(8400, 9200), 1000)).toBeGreaterThan(10_000);
  });

  test('stay together where an edit list starts between keyframes', async () => {
    const clip = await decode(fileOf('edited.mp4'));
    expect(flashMs(clip)).toBeCloseTo(400, 0);
    expect(beepMs(clip)).toBeCloseTo(400, -1);
  });

  test.for([
    ['audio', [1000, 1500]],
    ['video', [1500, 1000]],
  ])('part by as much as the %s starts late', async ([kind, [flash, sound]]) => {
    const clip = await decode(fileOf(`late-${kind}.mp4`));
    expect(flashMs(clip)).toBeCloseTo(flash, -1);
    expect(beepMs(clip)).toBeCloseTo(sound, -1);
  });

  test('a gap in the audio is silence', async () => {
    const clip = await decode(fileOf('gap.mka'));
    expect(beepMs(clip)).toBeCloseTo(1000, -1);
  });

  test('an edit list ends both tracks', async () => {
    const file = usual();
    for (const at of [file.indexOf('elst'), file.lastIndexOf('elst')]) {
      file.writeUInt32BE(800, at + 12);
    }
    const clip = await decode(file);
    expect([lengthMs(clip), clip.video.showMs.length]).toEqual([800, 20]);
  });
});

describe('tracks', () => {
  test('M4A is audio of exactly its length', async () => {
    const clip = await decode(fileOf('audio.m4a'));
    expect([lengthMs(clip), clip.video, clip.leftOut]).toEqual([2000, undefined, undefined]);
    expect(amplitudeAt(clip.wide.subarray(16800, 18400), 1000, 16000)).toBeGreaterThan(15_000);
  });

  test('AMR in 3GP is heard', async () => {
    const clip = await decode(fileOf('amr.3gp'));
    expect([lengthMs(clip), clip.wide]).toEqual([500, undefined]);
    expect(rms(clip.narrow)).toBeGreaterThan(20);
  });

  test('Opus that is in the right channel only is heard', async () => {
    const clip = await decode(fileOf('right.webm'));
    expect(amplitudeAt(clip.narrow.subarray(8400, 9200), 1000)).toBeCloseTo(8192, -3.3);
  });

  test.for([
    ['no audio', 'mute.mkv', undefined],
    ['ALAC', 'alac.mkv', { audio: "its ALAC audio is in a codec that can't be decoded" }],
  ])('video with %s plays over silence', async ([, name, leftOut]) => {
    const clip = await decode(fileOf(name));
    expect([clip.video.showMs.length, rms(clip.narrow), clip.leftOut]).toEqual([50, 0, leftOut]);
    expect(lengthMs(clip)).toBeCloseTo(2000, -1);
  });

  test('short audio is padded to the length of the video', async () => {
    expect(lengthMs(await decode(fileOf('short.mov')))).toBe(2000);
  });

  test('VP9 plays its audio, and with none is an error that says how to convert it', async () => {
    const vp9 = Buffer.from(webm().toString('latin1').replace('V_VP8', 'V_VP9'), 'latin1');
    const clip = await decode(vp9);
    expect([clip.video, clip.leftOut.video]).toEqual([undefined, expect.stringMatching('VP9')]);
    expect(beepMs(clip)).toBeCloseTo(1000, -1);
    vp9.write('A_ALAC', vp9.indexOf('A_OPUS'));
    await expect(decode(vp9)).rejects.toThrow(/^is WebM .*VP9 video.*ALAC audio.*ffmpeg -i/);
  });

  test('only IDR frames are keyframes, and each has its parameter sets', async () => {
    const frames = framesOf((await decode(fileOf('open-gop.mp4'))).video);
    const keyframes = frames.filter(({ keyframe }) => keyframe);
    const typesOf = ({ data }) =>
      unitsOf(data)
        .map(unitType)
        .filter((type) => type !== 6);
    expect(keyframes.map(typesOf)).toEqual([
      [7, 8, 5],
      [7, 8, 5],
    ]);
    const rest = frames.slice(frames.indexOf(keyframes[1]));
    expect(decodeColours(rest)).toEqual({ colours: Array(20).fill('black'), errors: '' });
  });

  test.for([1, 2, 3, 4])('NAL units may have lengths of %i bytes', async (size) => {
    const [first] = framesOf((await decode(usual())).video);
    const units = unitsOf(first.data).filter((unit) => unitType(unit) !== 6);
    const [sps, pps, slice] = units;
    const record = [
      1,
      66,
      0,
      11,
      0xfb + size,
      0xe1,
      0,
      sps.length,
      ...sps,
      1,
      0,
      pps.length,
      ...pps,
    ];
    const samples = new AvcSamples(Uint8Array.from(record));
    const sample = joinUnits([slice]).subarray(4 - size);
    expect(samples.unitsOf(sample)).toEqual(units);
    expect(samples.unitsOf(sample.subarray(0, -1))).toEqual([]);
  });
});

describe('damage and limits', () => {
  test.for([
    ['MP4 with its index first', () => fileOf('faststart.mp4')],
    ['fragmented MP4', fragmented],
    ['WebM', webm],
  ])('%s plays as far as it is whole', async ([, make]) => {
    const file = make();
    const clip = await decode(file.subarray(0, -600));
    expect(clip.video.showMs.length).toBeLessThan(50);
    expect(Math.abs(flashMs(clip) - beepMs(clip))).toBeLessThan(10);
  });

  test('MP4 that has lost its index says so', async () => {
    await expect(decode(usual().subarray(0, 1000))).rejects.toThrow(/incomplete.*moov/);
  });

  test('the limit on length holds for video too', async () => {
    const error = await decode(fileOf('mute.mkv'), 1).catch((error) => error);
    expect([error.code, error.message]).toEqual([413, 'is longer than the limit of 1 seconds']);
  });

  // No fields for each sample, and a default duration and size of zero.
  const withEmptyFrames = (count) =>
    patched(fragmented(), ['trun', 4, 1], ['trun', 8, count], ['tfhd', 20, 0], ['tfhd', 24, 0]);

  test('an index of countless empty frames is refused', async () => {
    await expect(decode(withEmptyFrames(30_000))).rejects.toThrow('lists more data than there is');
  });

  test('a file with too many frames is refused', async () => {
    stopTheClock();
    const file = Buffer.concat([withEmptyFrames(250_001), Buffer.alloc(250_000)]);
    const refusal = { code: 413, message: 'has more than 250000 video packets' };
    await expect(decode(file)).rejects.toMatchObject(refusal);
  });

  test('a file with any bytes changed plays or is refused (property)', async () => {
    const files = [usual(), fragmented(), webm()];
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 8 });
    const property = fc.asyncProperty(fc.nat(2), changes, async (which, changes) => {
      const file = Buffer.from(files[which]);
      for (const [at, byte] of changes) file[at % file.length] = byte;
      const outcome = await decode(file, 5).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(Unplayable);
      else expect(Math.max(0, ...(outcome.video?.showMs ?? []))).toBeLessThan(lengthMs(outcome));
    });
    await fc.assert(property, propertyRuns(15));
  });
});

describe('the process that reads containers', () => {
  const children = [];
  const onChild = ({ process: child }) => children.push(child);
  subscribe('child_process', onChild);
  afterAll(() => unsubscribe('child_process', onChild));
  const latest = () => children.findLast(({ spawnargs }) => /demux-main/.test(spawnargs.join()));

  /** Starts to read a file, and resolves once the process has been handed it and hangs. */
  async function hangOver(read) {
    await decode(usual());
    const child = latest();
    child.kill('SIGSTOP');
    onTestFinished(() => void child.kill('SIGKILL'));
    const sent = deferred();
    const { send } = child;
    child.send = (...args) => (sent.resolve(), send.apply(child, args));
    const outcome = read().catch((error) => error);
    await sent.promise;
    return { child, outcome };
  }

  test('a load that is aborted leaves the next one unharmed', async () => {
    const controller = new AbortController();
    const { outcome } = await hangOver(() => decode(usual(), 60, controller.signal));
    const next = decode(webm());
    controller.abort(new Error('Hung up'));
    expect((await outcome).message).toBe('Hung up');
    expect((await next).video.showMs).toHaveLength(50);
  });

  test('is replaced when a signal to all of the server ends it', async () => {
    const { child, outcome } = await hangOver(() => decode(usual()));
    child.kill('SIGTERM');
    child.kill('SIGCONT');
    expect(await outcome).toHaveProperty('video.showMs.length', 50);
  });

  test('has a limit on memory, and says when a file passes it', async () => {
    const { child, outcome } = await hangOver(() => decode(usual()));
    expect(child.spawnargs).toContain('--max-old-space-size=256');
    // How Node ends at that limit. A real one would leave a core file.
    child.emit('exit', null, 'SIGABRT');
    expect(await outcome).toMatchObject({ code: 413, message: expect.stringMatching('256 MB') });
  });

  test('is ended after 30 s on a file, and meanwhile holds up no other kind of prompt', async () => {
    const { library, save, clipOf } = await openLibrary();
    const { child, outcome } = await hangOver(() => {
      stopTheClock();
      return decode(usual());
    });
    const urls = Array.from({ length: 16 }, (_, i) => save(`${i}.mp4`, usual()));
    const waiting = Promise.allSettled(urls.map((url) => clipOf(url)));
    while (library.stats().misses < 16) await nextTurn();
    expect(lengthMs(await clipOf(save('a.ulaw', Buffer.alloc(800, 0xff))))).toBe(100);
    library.close();
    await waiting;
    vi.advanceTimersByTime(30_000);
    expect(await outcome).toMatchObject({
      code: 413,
      message: expect.stringMatching('30 seconds'),
    });
    expect(await once(child, 'exit')).toEqual([null, 'SIGKILL']);
  });
});

test('a fetched file is known by its bytes, and the cache counts its video', async () => {
  const { library, clipOf } = await openLibrary();
  const headers = { 'content-type': 'audio/basic', 'cache-control': 'max-age=60' };
  const origin = await startOrigin({ '/a': { body: usual(), headers } });
  const { narrow, video } = await clipOf(origin.url('/a'));
  expect(video.data.buffer).toBeInstanceOf(SharedArrayBuffer);
  const overhead = library.stats().bytes - narrow.buffer.byteLength - video.data.buffer.byteLength;
  expect(overhead).toBeGreaterThanOrEqual(2048);
});

describe('the log of a call', () => {
  async function causesLogged(clip, format) {
    const [finished, lines] = [deferred(), []];
    const append = (items, sequel) => sequel === 'end' && finished.resolve({ ending: 'finished' });
    const endpoint = Object.assign(Object.create(MediaLeg.prototype), {
      attachments: format && new Map([['video', { config: { format } }]]),
      play: () => ({ finished: finished.promise, append }),
    });
    const items = [{ kind: 'url', url: 'http://me:secret@127.0.0.1/a', loaded: { clip } }];
    const log = { warn: (fields) => lines.push(fields) };
    await new PromptPlayback(
      { rules: { offsetMs: 0 }, items },
      { endpoint, leg: endpoint, log, server: {} },
    ).finished;
    for (const { url } of lines) expect(url).toBe('http://127.0.0.1/a');
    return lines.map(({ cause }) => cause);
  }
  const h264 = (idc, packetizationMode = 1) => ({
    codec: 'H264',
    packetizationMode,
    profile: { idc, constraints: 0, level: 31 },
  });

  test('says why video does not fit, unless the call has none', async () => {
    const clip = await decode(usual());
    const video = 'its video is H.264 High level 1 128x96, and the call takes';
    expect(await causesLogged(clip, undefined)).toEqual([]);
    expect(await causesLogged(clip, h264(0x64))).toEqual([]);
    expect(await causesLogged(clip, h264(0x42))).toEqual([`${video} H.264 Baseline level 3.1`]);
    expect(await causesLogged(clip, { codec: 'VP8' })).toEqual([`${video} VP8`]);
    clip.video.largestUnitBytes = 9000;
    expect(await causesLogged(clip, h264(0x64, 0))).toEqual([
      expect.stringMatching(/9000.*mode 0/),
    ]);
  });

  test('says why a track of the file is unusable', async () => {
    const clip = await decode(fileOf('alac.mkv'));
    expect(await causesLogged(clip, undefined)).toEqual([clip.leftOut.audio]);
  });
});

test('mscmld check tells the tracks, and what a call must have', async () => {
  const { stdout } = await runCommand(['check', pathOf('usual.mp4'), pathOf('noisy.mkv')]);
  expect(stdout.replace(/^\S+ /gm, '').trimEnd().split('\n')).toEqual([
    'ok: MP4, 2.00 s; audio: AAC, 16000 Hz; video: H.264 High level 1 128x96, at most 0.80 s without a refresh frame, packetization mode 0 or 1',
    "warning: It plays without audio: its ALAC audio is in a codec that can't be decoded",
    expect.stringMatching(/^ok: Matroska, 0.20 s; no audio; .*Constrained Baseline.*mode 1 only/),
  ]);
});
