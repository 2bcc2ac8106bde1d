// Recordings in audio containers, as ffmpeg, sox and the server's own player find them.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Directories } from '../../../src/content/fetch/directories.js';
import { mimeTypeOf } from '../../../src/content/media-types.js';
import { queueEncoding } from '../../../src/content/recordings/encoder-queue.js';
import { vorbisHeaders } from '../../../src/content/containers/encoders/vorbis-coding.js';
import { workPath } from '../../../src/content/recordings/work-files.js';
import { RecordingStore } from '../../../src/content/recordings/recording-store.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { amplitudeAt, joined, samplesOf, silence, tone } from '../../harness/audio.js';
import { openLibrary } from '../../harness/library.js';
import {
  needs,
  outputOf,
  propertyRuns,
  scratchDirectory,
  seededRandom,
} from '../../harness/tools.js';
import { startOrigin } from '../../harness/web.js';

const CHILD = fileURLToPath(new URL('recording-child.js', import.meta.url));
/** One name for each way of writing. */
const KINDS = ['a.aiff', 'a.flac', 'a.m4a', 'a.mka', 'a.ogg', 'a.opus'];
const append = { append: true };

let directory, scratch, store, warnings;

beforeEach(async (context) => {
  needs(context, 'ffmpeg');
  needs(context, 'sox');
  [directory, scratch, warnings] = [scratchDirectory(), scratchDirectory(), []];
  const directories = await Directories.open({ mediaDirs: [], recordDir: directory, urlMaps: [] });
  const log = { ...SILENT_LOG, warn: (_, message) => warnings.push(message) };
  const made = (store = new RecordingStore(directories, log));
  onTestFinished(() => made.close());
});

const run = promisify(execFile);
const at = (name) => join(directory, name);
const files = () => readdirSync(directory).sort();
const near = (wanted, within) =>
  expect.toSatisfy((value) => Math.abs(value - wanted) <= within, `${wanted} ± ${within}`);
const loud = near(6000, 700);
const heardAt = (pcm, ms, hz) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 800), hz);

async function start(name, pcm, options) {
  const defaults = { encoding: 'ulaw', append: false, onError() {} };
  const recording = await store.open(name, { ...defaults, ...options });
  for (let from = 0; from < pcm.length; from += 700)
    recording.write(pcm.subarray(from, from + 700));
  return recording;
}

const record = async (...take) => (await start(...take)).finish();

/** As a server that died would have left it: its owner is this one, but for the time of starting. */
function leaveDraft(name, bytes) {
  writeFileSync(workPath('draft', at(name)).replace(/\.\d+(-\w+-a\.\w+)$/, '.1$1'), bytes);
}

/** Resolves once all audio that takes have been given is encoded. */
const encoded = () => queueEncoding([].values());

/** The bytes of a draft once its writes have ended. */
async function draftOf(name, pcm) {
  const recording = await start(name, pcm);
  const { draft } = recording;
  await encoded();
  await draft.draining;
  await draft.updatingHeader;
  const bytes = readFileSync(draft.path);
  await recording.discard();
  return bytes;
}

/** What ffmpeg hears in files that it has no complaint about, and which format and codec it names. */
async function byFfmpeg(names) {
  const inputs = names.flatMap((name) => ['-err_detect', 'crccheck', '-i', at(name)]);
  const raw = (i) => join(scratch, `${i}.raw`);
  const outputs = names.flatMap((_, i) => ['-map', i, '-ar', 8000, '-f', 's16le', raw(i)]);
  const { stderr } = await run('ffmpeg', ['-y', '-v', 'level+info', ...inputs, ...outputs]);
  expect(stderr.match(/.*\[(error|fatal|warning)\] (?!\s*Guessed).*/g)).toBeNull();
  return names.map((name, i) => {
    const described = `Input #${i}, ([\\w,]+), .*?Duration: (\\S+),.*?Audio: (\\w+)`;
    const [, format, duration, codec] = new RegExp(described, 's').exec(stderr);
    const lengthMs = Math.round(1000 * duration.split(':')[2]);
    return { name, format, codec, lengthMs, pcm: samplesOf(readFileSync(raw(i))) };
  });
}

async function bySox(name) {
  const { stdout, stderr } = await run('sox', [at(name), '-t', 's16', '-'], { encoding: 'buffer' });
  expect(String(stderr)).toBe('');
  return samplesOf(stdout);
}

describe('a recording', () => {
  const MP4 = 'mov,mp4,m4a,3gp,3g2,mj2';
  const FORMATS = [
    ['a.aiff', 'aiff', 'pcm_s16be', 'audio/x-aiff'],
    ['a.AIF', 'aiff', 'pcm_s16be', 'audio/x-aiff'],
    ['a.aifc', 'aiff', 'pcm_s16be', 'audio/x-aiff'],
    ['a.Flac', 'flac', 'flac', 'audio/flac'],
    ['a.ogg', 'ogg', 'vorbis', 'audio/ogg'],
    ['a.oga', 'ogg', 'vorbis', 'audio/ogg'],
    ['a.opus', 'ogg', 'opus', 'audio/ogg'],
    ['a.m4a', MP4, 'aac', 'audio/mp4'],
    ['a.m4b', MP4, 'aac', 'audio/mp4'],
    ['a.3g2', MP4, 'aac', 'video/3gpp2'],
    ['a.mka', 'matroska,webm', 'opus', 'audio/x-matroska'],
    ['a.mkv', 'matroska,webm', 'opus', 'video/x-matroska'],
    ['a.weba', 'matroska,webm', 'opus', 'audio/webm'],
  ];
  const SOUND = joined(silence(300), tone(400, 880), tone(1100, 1000));
  const onsetMs = (pcm) => pcm.findIndex((sample) => Math.abs(sample) > 3000) / 8;

  async function recordAll() {
    for (const [name] of FORMATS) {
      const result = await (await start(name, SOUND)).finish({ keepSamples: 8 * 1180 });
      expect(result).toEqual({ bytes: statSync(at(name)).size, durationMs: 1180 });
    }
  }

  test('has the format of its name, and ends where it is trimmed', async () => {
    await recordAll();
    const found = await byFfmpeg(FORMATS.map(([name]) => name));
    expect(found.map(({ name, format, codec }) => [name, format, codec])).toEqual(
      FORMATS.map((row) => row.slice(0, 3)),
    );
    for (const { name, codec, lengthMs, pcm } of found) {
      // ffmpeg plays a last packet whole, unless its container is Ogg.
      const slackMs = /m4|3g/.test(name) ? 64 : /mk|web/.test(name) ? 20 : 0;
      expect([name, lengthMs, pcm.length / 8]).toEqual([
        name,
        near(1180, codec === 'opus' ? 10 : 0),
        near(1180, slackMs),
      ]);
      expect([name, onsetMs(pcm), heardAt(pcm, 1080, 400)]).toEqual([name, near(300, 1), loud]);
    }
    for (const name of ['a.aiff', 'a.AIF', 'a.aifc', 'a.Flac']) {
      expect(await bySox(name)).toEqual(SOUND.subarray(0, 8 * 1180));
    }
    const vorbis = await bySox('a.ogg');
    expect([vorbis.length / 8, onsetMs(vorbis)]).toEqual([1180, near(300, 1)]);
    expect(warnings).toEqual([]);
  });

  test('is played back by the server, and has a type to be uploaded with', async () => {
    await recordAll();
    const { save, clipOf } = await openLibrary();
    for (const [name, , , type] of FORMATS) {
      const { narrow } = await clipOf(save(name, readFileSync(at(name))));
      expect([name, mimeTypeOf(name), narrow.length / 8]).toEqual([name, type, near(1180, 32)]);
      expect([name, onsetMs(narrow), heardAt(narrow, 1000, 400)]).toEqual([
        name,
        near(300, 3),
        loud,
      ]);
    }
  });

  test('of one frame is a whole file', async () => {
    for (const name of KINDS) await record(name, tone(400, 20));
    for (const { name, pcm } of await byFfmpeg(KINDS)) {
      expect([name, pcm.length / 8]).toEqual([name, near(20 + 32, 32)]);
    }
    expect((await bySox('a.ogg')).length).toBe(160);
  });

  test('in FLAC is lossless, with frame numbers of up to three bytes and false sync codes', async () => {
    const random = seededRandom(1);
    const noise = Int16Array.from({ length: 8000 }, () => 65536 * random());
    // Noise is stored as it is, so this is the start of a frame's header.
    for (let i = 100; i < noise.length; i += 500) noise.set([0xfff8, 0x6408], i);
    const first = joined(noise, silence(40_000));
    await record('a.flac', first);
    await record('a.flac', noise, append);
    expect(readFileSync(at('a.flac'), 'hex').split('fff86408').length - 1).toBe(2100 + 32);
    const wanted = Buffer.from(joined(first, noise).buffer);
    const [{ pcm }] = await byFfmpeg(['a.flac']);
    for (const heard of [pcm, await bySox('a.flac')]) {
      expect(Buffer.from(Int16Array.from(heard).buffer).equals(wanted)).toBe(true);
    }
  });

  test('in FLAC is lossless for any signal (property)', async () => {
    const stretch = fc.tuple(fc.nat(16), fc.nat(15), fc.nat(4), fc.nat());
    const stretches = fc.sample(stretch, propertyRuns(400)).map(([bits, wasted, order, seed]) => {
      const random = seededRandom(seed);
      // Noise that is summed `order` times, which the predictor of that order undoes.
      let values = Array.from({ length: 160 }, () => (random() - 0.5) * 2 ** bits);
      for (let i = 0, sum = 0; i < order; i++, sum = 0)
        values = values.map((value) => (sum += value));
      if (seed % 5 === 0) values[seed % 160] = -32768;
      return Int16Array.from(values, (value) => (value >> wasted) << wasted);
    });
    const sound = joined(...stretches);
    await record('a.flac', sound);
    expect(
      Buffer.from(Int16Array.from(await bySox('a.flac')).buffer).equals(Buffer.from(sound.buffer)),
    ).toBe(true);
  });

  test('in Vorbis has no seams between its fragments', async () => {
    const sound = tone(437, 3000);
    await record('a.ogg', sound);
    const errors = (await bySox('a.ogg')).map((sample, i) => Math.abs(sample - sound[i]));
    expect(Math.max(...errors.subarray(400, -400))).toBeLessThan(400);
  });

  test("in Vorbis doesn't keep the memory that the encoder leaks", async () => {
    const instantiate = vi.spyOn(WebAssembly, 'instantiate');
    onTestFinished(() => instantiate.mockRestore());
    const recording = await start('a.ogg', silence(500));
    await encoded();
    instantiate.mockClear();
    recording.write(silence(25_000));
    await encoded();
    expect(instantiate).toHaveBeenCalledOnce();
    await instantiate.mock.results[0].value;
    await setImmediate();
    recording.write(tone(400, 200));
    await recording.finish();
    expect(heardAt(await bySox('a.ogg'), 25_550, 400)).toEqual(loud);
  });

  test("in Vorbis has the codebooks of the stored format's version 1", async () => {
    const digest = createHash('sha256').update(Buffer.concat(await vorbisHeaders()));
    expect(digest.digest('hex').slice(0, 16)).toBe('a4d39f69e9527a1a');
  });

  test('under the name of a format that we lack is headerless, with a warning', async () => {
    expect(await record('a.WMA', silence(100))).toEqual({ bytes: 800, durationMs: 100 });
    await record('a.message', silence(100));
    expect(warnings).toEqual([expect.stringContaining('headerless')]);
  });
});

describe('appending', () => {
  test('keeps every take, and trims only the last', async () => {
    const results = [];
    for (const name of KINDS) {
      await record(name, tone(400, 700), append);
      await record(name, tone(700, 300), append);
      const last = await start(name, tone(1100, 900), append);
      results.push(await last.finish({ keepSamples: 8 * 400 }));
    }
    expect(files()).toEqual(KINDS);
    for (const [i, { name, lengthMs, pcm }] of (await byFfmpeg(KINDS)).entries()) {
      const { bytes, durationMs } = results[i];
      const gapsMs = /aiff|flac/.test(name) ? 0 : 130;
      expect([name, bytes, durationMs]).toEqual([
        name,
        statSync(at(name)).size,
        near(1400 + gapsMs, gapsMs),
      ]);
      const tones = [
        heardAt(pcm, 500, 400),
        heardAt(pcm, 850, 700),
        heardAt(pcm, durationMs - 120, 1100),
      ];
      expect([name, lengthMs, ...tones]).toEqual([name, near(durationMs, 10), loud, loud, loud]);
    }
    expect((await bySox('a.ogg')).length / 8).toBe(results[KINDS.indexOf('a.ogg')].durationMs);
  });

  test('brings back nothing that was trimmed from an earlier take', async () => {
    for (const name of KINDS) {
      for (const quietMs of [420, 440, 460, 480]) {
        const take = await start(name, joined(silence(quietMs), tone(1477, 60)), append);
        await take.finish({ keepSamples: 8 * quietMs });
      }
    }
    for (const { name, pcm } of await byFfmpeg(KINDS)) {
      expect([name, Math.max(...pcm)]).toEqual([name, near(0, 50)]);
    }
  });

  test('refuses a file that it cannot continue, and leaves it alone', async () => {
    const sine = ['-f', 'lavfi', '-i', 'sine=d=0.1'];
    await outputOf('ffmpeg', [...sine, ...KINDS.map((name) => join(scratch, name))]);
    const own = {};
    for (const name of KINDS) {
      await record(name, tone(400, 1000));
      own[name] = readFileSync(at(name), 'latin1');
    }
    const foreign = (name) => readFileSync(join(scratch, name), 'latin1');
    for (const [name, bytes, cause] of [
      ...KINDS.map((name) => [
        name,
        foreign(name),
        name === 'a.aiff' ? '8000 Hz' : 'did not record',
      ]),
      ...KINDS.map((name) => [
        name,
        own[name].replace('recording 1', 'recording 2'),
        'later version',
      ]),
      ...['a.flac', 'a.ogg', 'a.opus'].flatMap((name) => [
        [name, own[name].slice(0, -1), 'cut short'],
        [name, own[name] + foreign(name), 'changed'],
      ]),
      ['a.ogg', own['a.opus'], 'renamed'],
      ['a.opus', own['a.ogg'], 'renamed'],
      ['a.flac', own['a.ogg'], 'renamed'],
    ]) {
      writeFileSync(at(name), bytes, 'latin1');
      const refusal = { code: 415, message: expect.stringContaining(cause) };
      await expect(start(name, silence(20), append), name).rejects.toMatchObject(refusal);
      expect([readFileSync(at(name), 'latin1') === bytes, files()]).toEqual([true, KINDS]);
    }
  });

  test.for(['a.flac', 'a.ogg'])(
    'to %s with damaged audio sets the recording aside',
    async (name) => {
      await record(name, tone(400, 2000));
      const damaged = readFileSync(at(name));
      damaged[damaged.length - 600] ^= 1;
      writeFileSync(at(name), damaged);
      const { error } = await record(name, tone(700, 200), append);
      expect(error.message).toMatch(/damaged.*a\.recovered-/);
      expect(readFileSync(at(name)).equals(damaged)).toBe(true);
    },
  );
});

describe('trouble', () => {
  test('a draft plays, and is recovered less its torn tail', async () => {
    const drafts = [];
    for (const name of KINDS) drafts.push(await draftOf(name, tone(400, 2100)));
    KINDS.forEach((name, i) => writeFileSync(at(name), drafts[i]));
    const { stderr } = await run('ffmpeg', [
      ...['-v', 'error', ...KINDS.flatMap((name) => ['-i', at(name)])],
      ...KINDS.flatMap((name, i) => ['-map', i, '-ar', 8000, '-f', 's16le', join(scratch, name)]),
    ]);
    expect(stderr).toBe('');
    for (const [i, name] of KINDS.entries()) {
      expect(heardAt(samplesOf(readFileSync(join(scratch, name))), 800, 400), name).toEqual(loud);
      rmSync(at(name));
      leaveDraft(name, drafts[i].subarray(0, -9));
    }
    expect((await store.recover()).sort()).toEqual(KINDS.map(at));
    for (const { name, lengthMs, pcm } of await byFfmpeg(KINDS)) {
      const found = [name, lengthMs, heardAt(pcm, lengthMs - 120, 400)];
      expect(found).toEqual([name, near(1700, 400), loud]);
    }
  });

  test('a draft cut anywhere, or ending in zeros, is recovered or dropped (property)', async () => {
    const drafts = [];
    for (const name of KINDS) drafts.push({ name, bytes: await draftOf(name, tone(400, 1100)) });
    const cutAnywhere = async ({ name, bytes }, percent, zeros) => {
      const keptBytes = Math.max(700, Math.floor((bytes.length * percent) / 100));
      leaveDraft(name, Buffer.concat([bytes.subarray(0, keptBytes), Buffer.alloc(zeros)]));
      const recovered = await store.recover();
      if (percent > 90) expect(recovered).toEqual([at(name)]);
      const { error } = await record(name, silence(20), append);
      expect([error, files()]).toEqual([undefined, [name]]);
      rmSync(at(name));
    };
    const cuts = [fc.constantFrom(...drafts), fc.nat(100), fc.constantFrom(0, 4096)];
    await fc.assert(fc.asyncProperty(...cuts, cutAnywhere), propertyRuns(30));
  });

  test('a full disk keeps what was written, playable', async () => {
    const takes = KINDS.map((url) => ({ url, hz: 437, ms: 12_000 }));
    const limited = ['-c', 'ulimit -f 16 && exec "$@"', 'sh', process.execPath, CHILD, directory];
    const plan = JSON.stringify({ takes, finish: true });
    const results = JSON.parse(await outputOf('sh', [...limited, plan]));
    for (const [i, { name, pcm }] of (await byFfmpeg(KINDS)).entries()) {
      const { bytes, durationMs, error } = results[i];
      expect([name, error]).toEqual([name, expect.stringContaining('largest size')]);
      const found = [name, bytes, pcm.length / 8, heardAt(pcm, 300, 437)];
      expect(found).toEqual([name, statSync(at(name)).size, near(durationMs, 70), loud]);
    }
  });
});

// Version 0.1.0 stored files and drafts under these names as it did under a name with no extension.
test.for(['ulaw', 'alaw', 'msgsm'])(
  'headerless %s under these names is recovered, continued and played as such',
  async (encoding) => {
    await record('source', tone(400, 200), { encoding });
    const old = readFileSync(at('source'));
    const { clipOf, save } = await openLibrary();
    const names = [
      ...KINDS,
      'a.aif',
      'a.aifc',
      'a.oga',
      'a.mkv',
      'a.m4b',
      'a.3g2',
      'a.weba',
      'a.wave',
    ];
    const routes = {};
    const origin = await startOrigin(routes);
    for (const name of names) {
      leaveDraft(name, old);
      expect(await store.recover()).toEqual([at(name)]);
      await record(name, tone(700, 200), { encoding, append: true });
      const body = readFileSync(at(name));
      expect([body.length, body.subarray(0, old.length)]).toEqual([2 * old.length, old]);
      const type = mimeTypeOf(name) ?? 'application/octet-stream';
      routes[`/${name}`] = { body, headers: { 'content-type': type } };
      // mu-law is the default, so it needs no hint.
      const hint = encoding === 'ulaw' ? {} : { encoding };
      for (const url of [save(name, body), origin.url(`/${name}`)]) {
        const pcm = (await clipOf(url, hint)).narrow;
        const heard = [pcm.length, heardAt(pcm, 100, 400), heardAt(pcm, 300, 700)];
        expect([url, ...heard]).toEqual([url, 3200, near(6000, 1000), near(6000, 1000)]);
      }
    }
  },
);
