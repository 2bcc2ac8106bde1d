import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Directories } from '../../../src/content/fetch/directories.js';
import { lockPath } from '../../../src/content/recordings/work-files.js';
import {
  ABANDONED_AFTER_MS,
  PROCESS_TAG,
} from '../../../src/content/recordings/process-liveness.js';
import { RecordingStore } from '../../../src/content/recordings/recording-store.js';
import { deferred } from '../../../src/support/async.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { amplitudeAt, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { needs, outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';

const CHILD = fileURLToPath(new URL('recording-child.js', import.meta.url));
const TONES_HZ = [400, 700, 1100];
const PATIENTLY = { timeout: 60_000, interval: 10 };

let directory, directories, store, warnings;

function newStore() {
  const log = { ...SILENT_LOG, warn: (fields) => warnings.push(fields) };
  const made = new RecordingStore(directories, log);
  onTestFinished(() => made.close());
  return made;
}

beforeEach(async (context) => {
  needs(context, 'sox');
  directory = scratchDirectory();
  directories = await Directories.open({ mediaDirs: [], recordDir: directory, urlMaps: [] });
  warnings = [];
  store = newStore();
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
});

const at = (name) => join(directory, name);
const files = () => readdirSync(directory).sort();
const sizeOf = (name) => statSync(at(name)).size;
const drafts = () => files().filter((name) => name.startsWith('.mscmld-draft'));

async function start(url, hz, ms, options = {}) {
  const recording = await store.open(url, {
    encoding: 'ulaw',
    append: false,
    onError() {},
    ...options,
  });
  const pcm = tone(hz, ms);
  // Pieces that don't line up with GSM's blocks.
  for (let from = 0; from < pcm.length; from += 1500)
    recording.write(pcm.subarray(from, from + 1500));
  return recording;
}

const record = async (...take) => (await start(...take)).finish();

async function decoded(name, type) {
  const format = type ? ['-t', type, '-r', 8000, '-c', 1] : [];
  return samplesOf(await outputOf('sox', [...format, at(name), '-t', 's16', '-']));
}

/** The tone that sox finds in each 200 ms of a file. */
async function heard(name, type) {
  const pcm = await decoded(name, type);
  return Array.from({ length: Math.ceil(pcm.length / 1600) }, (_, i) =>
    TONES_HZ.find((hz) => amplitudeAt(pcm.subarray(i * 1600, (i + 1) * 1600), hz) > 3500),
  );
}

const soxMakes = (name, ...format) =>
  outputOf('sox', [
    '-r',
    8000,
    '-n',
    '-c',
    1,
    ...format,
    at(name),
    'synth',
    0.4,
    'sine',
    400,
    'vol',
    0.2,
  ]);
const soxEncoding = async (name) => String(await outputOf('sox', ['--i', '-e', at(name)])).trim();

async function fileHandlePrototype() {
  const file = await open(CHILD);
  await file.close();
  return Object.getPrototypeOf(file);
}

describe('formats', () => {
  test.for([
    ['a.wav', 'ulaw', 'u-law'],
    ['a.WAV', 'alaw', 'A-law'],
    ['a.wav', 'msgsm', 'GSM'],
    ['a.wave', 'alaw', 'A-law'],
    ['a.au', 'alaw', 'A-law'],
    ['a.au', 'msgsm', 'u-law'],
  ])('sox reads %s recorded as %s', async ([name, encoding, described]) => {
    const result = await record(name, 700, 600, { encoding });
    expect(result).toEqual({ bytes: sizeOf(name), durationMs: 600 });
    expect(await soxEncoding(name)).toBe(described);
    expect(await heard(name)).toEqual([700, 700, 700]);
    expect([files(), store.usage()]).toEqual([[name], { recordings: 0 }]);
  });

  test.for([
    ['a.ulaw', 'alaw', 'ul'],
    ['a.alaw', 'ulaw', 'al'],
    ['a.gsm', 'ulaw', 'gsm'],
    ['a.sln', 'ulaw', 's16'],
    ['a', 'alaw', 'al'],
  ])('%s asked for as %s is headerless %s, and can be added to', async ([name, encoding, type]) => {
    await record(name, 400, 200, { encoding, append: true });
    await record(name, 700, 200, { encoding, append: true });
    expect(await heard(name, type)).toEqual([400, 700]);
  });

  test('headerless MS-GSM is the audio of the same WAV, with its last block filled', async () => {
    await record('a.wav', 400, 90, { encoding: 'msgsm' });
    expect(await record('a.msgsm', 400, 90)).toEqual({ bytes: 195, durationMs: 120 });
    expect(readFileSync(at('a.wav')).subarray(60, -1)).toEqual(readFileSync(at('a.msgsm')));
  });

  test.for(['a.mp3', 'a.sln16'])('%s, which would not play back, is refused', async (name) => {
    await expect(start(name, 400, 200)).rejects.toMatchObject({ code: 415 });
    expect(files()).toEqual([]);
  });

  test('a name as long as the file system allows can be recorded to', async () => {
    const name = `${'é'.repeat(125)}.wav`;
    await record(name, 400, 200);
    expect(await heard(name)).toEqual([400]);
  });
});

describe('appending', () => {
  test.for([
    ['a.wav', '-e u-law'],
    ['a.wav', '-e a-law'],
    ['a.wav', '-b 16'],
    ['a.wav', '-e gsm-full-rate'],
    ['a.au', '-e u-law'],
    ['a.au', '-b 16'],
    ['a.aiff', '-b 16'],
    ['a.aifc', '-b 16'],
  ])('%s that sox wrote with %s keeps its encoding', async ([name, format]) => {
    await soxMakes(name, ...format.split(' '));
    const encoding = await soxEncoding(name);
    await record(name, 700, 200, { append: true, encoding: 'alaw' });
    const result = await record(name, 1100, 200, { append: true });
    expect(result).toEqual({ bytes: sizeOf(name), durationMs: 800 });
    expect(await heard(name)).toEqual([400, 400, 700, 1100]);
    expect([await soxEncoding(name), files()]).toEqual([encoding, [name]]);
  });

  test.for([
    ['-r 16000 -b 16', '16000 Hz'],
    ['-c 2 -b 16', '2 channel'],
    ['-b 24', 'encoding'],
  ])('a file made with %s is refused and untouched', async ([format, cause]) => {
    await soxMakes('a.wav', ...format.split(' '));
    const before = readFileSync(at('a.wav'));
    const refusal = { code: 415, message: expect.stringContaining(cause) };
    await expect(start('a.wav', 700, 200, { append: true })).rejects.toMatchObject(refusal);
    expect([readFileSync(at('a.wav')), files()]).toEqual([before, ['a.wav']]);
  });

  test('a chunk after the audio stays after it', async () => {
    const note = Buffer.from('LIST\x04\0\0\0INFO');
    const original = Buffer.concat([wavFile(tone(400, 200)), note]);
    original.writeUInt32LE(original.length - 8, 4);
    writeFileSync(at('a.wav'), original);
    await record('a.wav', 700, 200, { append: true });
    const bytes = readFileSync(at('a.wav'));
    expect([bytes.subarray(-12), bytes.readUInt32LE(4)]).toEqual([note, bytes.length - 8]);
    expect(await heard('a.wav')).toEqual([400, 700]);
  });

  test.for([0, 0xffffffff])('a WAV whose sizes were left at %i loses nothing', async (size) => {
    const original = Buffer.from(wavFile(tone(400, 200)));
    for (const offset of [4, 40]) original.writeUInt32LE(size, offset);
    writeFileSync(at('a.wav'), original);
    await record('a.wav', 700, 200, { append: true });
    expect(await heard('a.wav')).toEqual([400, 700]);
  });

  test('trimming cuts only this recording, and padding never gets into the audio', async () => {
    await (await start('a.wav', 400, 200)).finish({ keepSamples: 801 });
    await (await start('a.wav', 700, 200, { append: true })).finish({ keepSamples: 3 });
    const pcm = await decoded('a.wav');
    expect(pcm.length).toBe(804);
    expect(Math.max(...pcm.map(Math.abs))).toBeLessThan(7000);
  });

  test.for(['a.wav', 'a.aifc'])(
    '%s with a damaged header is added to or refused (property)',
    async (name) => {
      await record(name, 400, 10);
      const whole = name === 'a.wav' ? wavFile(tone(400, 10)) : readFileSync(at(name));
      const damage = fc.array(fc.tuple(fc.nat(whole.length - 161), fc.nat(255)), { maxLength: 3 });
      const addsOrRefuses = async (changes, length) => {
        const original = Buffer.from(whole);
        for (const [offset, byte] of changes) original[offset] = byte;
        writeFileSync(at(name), original.subarray(0, length));
        const outcome = await record(name, 700, 10, { append: true }).catch((error) => error);
        if (outcome instanceof Error) expect(outcome.code).toBe(415);
        else expect(outcome).toEqual({ bytes: sizeOf(name), durationMs: expect.any(Number) });
        expect(files()).toEqual([name]);
      };
      await fc.assert(fc.asyncProperty(damage, fc.nat(210), addsOrRefuses), propertyRuns(60));
    },
  );
});

describe('several users of one file', () => {
  test('a recording is out of reach until it ends, and a discarded one changes nothing', async () => {
    await record('a.wav', 400, 200);
    const recording = await start('a.wav', 700, 200);
    const [draft] = drafts();
    for (const attempt of [
      () => directories.forReading(draft),
      () => store.remove(draft),
      () => start(draft, 400, 20),
    ]) {
      await expect(attempt()).rejects.toMatchObject({ code: 403 });
    }
    await recording.discard();
    expect([await heard('a.wav'), files()]).toEqual([[400], ['a.wav']]);
  });

  test('the overwrite that ends last wins, and the file keeps its mode', async () => {
    await record('a.wav', 1100, 200);
    chmodSync(at('a.wav'), 0o600);
    const [short, long] = [await start('a.wav', 400, 200), await start('a.wav', 700, 20_000)];
    await Promise.all([long.finish(), short.finish()]);
    expect([await heard('a.wav'), statSync(at('a.wav')).mode & 0o777]).toEqual([[400], 0o600]);
  });

  test('appends that overlap all end up whole, even in different encodings', async () => {
    const takes = [];
    for (const [i, encoding] of ['alaw', 'msgsm', 'ulaw'].entries()) {
      takes.push(await start('a.wav', TONES_HZ[i], 400, { encoding, append: true }));
    }
    await Promise.all(takes.map((take) => take.finish()));
    expect(await heard('a.wav')).toEqual([400, 400, 700, 700, 1100, 1100]);
  });

  test('appends from two processes all end up whole', async () => {
    const plan = (hz) => ({
      finish: true,
      takes: Array(25).fill({ url: 'a.wav', hz, ms: 200, append: true }),
    });
    await Promise.all(
      [400, 700].map((hz) =>
        outputOf(process.execPath, [CHILD, directory, JSON.stringify(plan(hz))]),
      ),
    );
    expect((await heard('a.wav')).sort()).toEqual([...Array(25).fill(400), ...Array(25).fill(700)]);
    expect(files()).toEqual(['a.wav']);
  });

  test('a remove takes what ended before it and spares what ends after it', async () => {
    const [before, after] = [
      await start('a.wav', 400, 200),
      await start('a.wav', 700, 200, { append: true }),
    ];
    await Promise.all([before.finish(), store.remove('a.wav'), after.finish()]);
    expect(await heard('a.wav')).toEqual([700]);
    await expect(store.remove('no/such.wav')).rejects.toMatchObject({ code: 404 });
    expect(files()).toEqual(['a.wav']);
  });

  test('a move deletes its source only once it has been sent', async () => {
    await record('a.wav', 400, 200);
    const refusal = new Error('refused');
    await expect(store.move('a.wav', () => Promise.reject(refusal))).rejects.toBe(refusal);
    let sentBytes;
    await store.move('a.wav', async (path) => void (sentBytes = readFileSync(path).length));
    expect([sentBytes, files()]).toEqual([1658, []]);
  });

  test('a recording that ends during a move is kept', async () => {
    await record('a.wav', 400, 200);
    await store.move('a.wav', () => record('a.wav', 700, 200));
    expect(await heard('a.wav')).toEqual([700]);
  });

  test('closing the store keeps takes that have audio, and opens no more', async () => {
    await record('b.wav', 700, 200);
    await Promise.all([start('a.wav', 400, 200), start('b.wav', 400, 0)]);
    await store.close();
    await expect(start('c.wav', 400, 200)).rejects.toThrow('stopping');
    expect([await heard('a.wav'), await heard('b.wav'), files()]).toEqual([
      [400],
      [700],
      ['a.wav', 'b.wav'],
    ]);
  });
});

describe('a disk in trouble', () => {
  // 16 blocks of 512 bytes.
  const LIMIT_BYTES = 8192;

  async function recordOnSmallDisk(take) {
    const plan = JSON.stringify({ finish: true, takes: [take] });
    const command = [
      '-c',
      'ulimit -f 16 && exec "$@"',
      'sh',
      process.execPath,
      CHILD,
      directory,
      plan,
    ];
    return JSON.parse(await outputOf('sh', command))[0];
  }

  test.for(['ulaw', 'msgsm'])('a full disk keeps the %s that was written', async (encoding) => {
    const result = await recordOnSmallDisk({ url: 'a.wav', hz: 700, ms: 8000, encoding });
    expect(result.error).toContain('largest size');
    expect(result.bytes).toBeGreaterThan(LIMIT_BYTES - 65);
    expect([result.bytes, files()]).toEqual([sizeOf('a.wav'), ['a.wav']]);
    expect(Math.round((await decoded('a.wav')).length / 8)).toBe(result.durationMs);
  });

  test.for([
    ['an overwrite', false, 2000],
    ['an append', true, 600],
  ])(
    '%s that does not fit leaves the old file, and the recording beside it',
    async ([, append, ms]) => {
      await record('a.wav', 400, 600);
      const { error } = await recordOnSmallDisk({ url: 'a.wav', hz: 700, ms, append });
      expect(files()).toEqual([expect.stringMatching(/^a\.recovered-\w+\.wav$/), 'a.wav']);
      expect(error).toContain(files()[0]);
      expect(await heard('a.wav')).toEqual([400, 400, 400]);
      expect((await heard(files()[0])).slice(0, 3)).toEqual([700, 700, 700]);
    },
  );

  test('a disk that stalls ends the recording after a minute of audio, which is kept', async () => {
    const onError = vi.fn();
    const recording = await start('a.wav', 400, 0, { onError });
    const prototype = await fileHandlePrototype();
    const { write } = prototype;
    const stall = deferred();
    vi.spyOn(prototype, 'write').mockImplementationOnce(function (...args) {
      return stall.promise.then(() => write.apply(this, args));
    });
    const second = tone(400, 1000);
    for (let i = 0; i < 300; i++) recording.write(second);
    await Promise.resolve();
    expect(onError.mock.calls).toEqual([
      [expect.objectContaining({ message: expect.stringContaining('behind') })],
    ]);
    stall.resolve();
    expect(await recording.finish()).toMatchObject({ durationMs: 61_000, error: { code: 500 } });
  });
});

describe('after a crash', () => {
  test('kill -9 loses no audio and no earlier file; a live server is left alone', async () => {
    await record('old.wav', 400, 200);
    await record('added.wav', 400, 200);
    const takes = [
      { url: 'new.wav', hz: 700, ms: 1200, encoding: 'msgsm' },
      { url: 'old.wav', hz: 700, ms: 400 },
      { url: 'added.wav', hz: 1100, ms: 400, append: true },
      { url: 'silent.wav', hz: 700, ms: 0 },
    ];
    const child = spawn(process.execPath, [CHILD, directory, JSON.stringify({ takes })]);
    onTestFinished(() => void child.kill('SIGKILL'));
    const sizes = () =>
      drafts()
        .map(sizeOf)
        .sort((a, b) => a - b);
    await vi.waitFor(() => expect(sizes()).toEqual([58, 2010, 3258, 3258]), PATIENTLY);
    expect([await store.recover(), drafts().length]).toEqual([[], 4]);

    child.kill('SIGKILL');
    await once(child, 'exit');
    const recovered = (await Promise.all([store.recover(), newStore().recover()])).flat().sort();
    expect(warnings.map(({ path }) => path).sort()).toEqual(recovered);
    expect(files()).toEqual(
      [...recovered.map((path) => basename(path)), 'added.wav', 'old.wav'].sort(),
    );
    expect(await Promise.all(files().map((name) => heard(name)))).toEqual([
      [1100, 1100],
      [400],
      Array(6).fill(700),
      [700, 700],
      [400],
    ]);
    expect(files()[2]).toBe('new.wav');
  });

  test('a draft is playable while it grows', async () => {
    await start('a.wav', 400, 2000);
    const playedSlots = async () => (await heard(drafts()[0])).length;
    await vi.waitFor(async () => expect(await playedSlots()).toBeGreaterThanOrEqual(5), PATIENTLY);
  });

  /** Makes a draft as `owner` would have left it. */
  async function draftOf(owner, name) {
    await record(name, 400, 200);
    const draft = `.mscmld-draft-${owner}-0123abcd-${name}`;
    renameSync(at(name), at(draft));
    return draft;
  }

  test.runIf(process.platform === 'linux')(
    'a reused process ID does not hold up recovery',
    async () => {
      const earlierProcess = PROCESS_TAG.replace(/\d+$/, '1');
      await draftOf(earlierProcess, 'a.wav');
      writeFileSync(lockPath(at('a.wav')), earlierProcess);
      expect([await store.recover(), files()]).toEqual([[at('a.wav')], ['a.wav']]);
    },
  );

  test("another host's draft is recovered only if its heartbeat has stopped", async () => {
    await draftOf('elsewhere.1.1', 'dead.wav');
    const live = await draftOf('elsewhere.2.1', 'live.wav');
    vi.useFakeTimers();
    expect(await store.recover()).toEqual([]);
    utimesSync(at(live), 1000, 1000);
    await vi.advanceTimersByTimeAsync(ABANDONED_AFTER_MS);
    await store.close();
    expect([files(), await heard('dead.wav')]).toEqual([[live, 'dead.wav'], [400]]);
  });

  test('an idle draft shows a heartbeat', async () => {
    vi.useFakeTimers();
    await start('a.wav', 400, 0);
    const path = at(drafts()[0]);
    utimesSync(path, 1000, 1000);
    await vi.advanceTimersByTimeAsync(ABANDONED_AFTER_MS / 3);
    vi.useRealTimers();
    await vi.waitFor(() => expect(statSync(path).mtimeMs).toBeGreaterThan(1e6), PATIENTLY);
  });
});
