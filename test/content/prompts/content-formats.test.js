import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Unplayable } from '../../../src/content/unplayable.js';
import { decodeClip } from '../../../src/content/prompts/formats/decode.js';
import { makeClip } from '../../../src/content/prompts/make-clip.js';
import { amplitudeAt, bytesOf, noise, rms, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { failureOf, openLibrary } from '../../harness/library.js';
import { needs, outputOf, propertyRuns } from '../../harness/tools.js';

/** Has sox or ffmpeg save `source` as `name`, and returns the file's bytes. */
async function convert(context, command, name, source = wavFile(tone(700, 1000))) {
  const [tool, ...options] = command.split(' ');
  needs(context, tool);
  const { save, directory } = await openLibrary();
  const [input, output] = [save('source.wav', source), join(directory, name)];
  const start = tool === 'sox' ? ['-R', input] : ['-v', 'error', '-i', input];
  await outputOf(tool, [...start, ...options, output]);
  return readFileSync(output);
}

const decode = (bytes, name = 'prompt', encoding) =>
  decodeClip(Buffer.from(bytes), { name, encoding }, 600);

/** One second of 700 Hz at its own level, and little else. */
function expectTone(pcm, rate = 8000) {
  expect(pcm.length / rate).toBeGreaterThan(0.99);
  expect(pcm.length / rate).toBeLessThan(1.1);
  const middle = pcm.subarray(rate * 0.2, rate * 0.8);
  const amplitude = amplitudeAt(middle, 700, rate);
  expect(amplitude).toBeGreaterThan(5400);
  expect(amplitude).toBeLessThan(6400);
  expect((rms(middle) * Math.SQRT2) / amplitude).toBeLessThan(1.02);
}

function chunk(name, body, size = body.length) {
  const header = Buffer.from(`${name}    `);
  header.writeUInt32LE(size, 4);
  return Buffer.concat([header, body]);
}

describe('files as people save them', () => {
  test.for([
    ['a.wav', 'sox -b 8'],
    ['a.wav', 'sox -r 11025', 'wide'],
    ['a.wav', 'sox -r 6000'],
    ['a.wav', 'sox -b 24 -r 48000 -c 2', 'wide'],
    ['a.wav', 'sox -b 32 -r 16000', 'wide'],
    ['a.wav', 'sox -e float -b 32 -r 44100 -c 2', 'wide'],
    ['a.wav', 'sox -e float -b 64'],
    ['a.wav', 'sox -e u-law -r 22050', 'wide'],
    ['a.wav', 'sox -e a-law -c 2'],
    ['a.wav', 'sox -e gsm-full-rate'],
    ['a.wav', 'sox -B'],
    ['a.wav', 'ffmpeg -rf64 always'],
    ['a.wav', 'ffmpeg -c:a libmp3lame -ar 32000', 'wide'],
    ['a.au', 'sox -e u-law'],
    ['a.au', 'sox -e a-law'],
    ['a.au', 'sox -e signed -b 8'],
    ['a.au', 'sox -b 24 -c 2 -r 32000', 'wide'],
    ['a.au', 'sox -e float -b 32'],
    ['a.mp3', 'ffmpeg -ar 44100 -af pan=stereo|c0=c0|c1=c0', 'wide'],
    ['a.mp3', 'ffmpeg -ar 22050 -q:a 5', 'wide'],
    ['a.mp3', 'ffmpeg -id3v2_version 0'],
    ['a.mp2', 'ffmpeg -ar 48000', 'wide'],
  ])('%s from "%s" is known by its header', async ([name, command, wide], context) => {
    const clip = await decode(await convert(context, command, name), 'wrong.gsm', 'alaw');
    expectTone(clip.narrow);
    expect(clip.wide?.length).toBe(wide && clip.narrow.length * 2);
    if (wide) expectTone(clip.wide, 16000);
  });

  test.for([
    ['a.ulaw', 'sox -t ul'],
    ['a.ALAW', 'sox -t al'],
    ['a.gsm', 'sox -t gsm'],
    ['a.sln', 'sox -t s16'],
    ['a.sln16', 'sox -t s16 -r 16000'],
    ['a.raw', 'sox -t ul'],
    ['a.ulaw', 'sox -t al', 'alaw'],
  ])('headerless %s from "%s" goes by its hint, then its name', async (row, context) => {
    const [name, command, hint] = row;
    expectTone((await decode(await convert(context, command, name), name, hint)).narrow);
  });

  test('MS-GSM decodes as sox decodes it, with a header or without', async (context) => {
    const wav = await convert(context, 'sox -e gsm-full-rate', 'a.wav', wavFile(noise(400, 3000)));
    const expected = samplesOf(await convert(context, 'sox -t s16', 'a.raw', wav));
    expect((await decode(wav)).narrow).toEqual(expected);
    const raw = wav.subarray(wav.indexOf('data') + 8);
    expect((await decode(raw, 'a.msgsm')).narrow).toEqual(expected);
  });

  test.for([
    ['ulaw', 'PCMU'],
    ['alaw', 'PCMA'],
  ])('every %s byte plays back unchanged', async ([encoding, law]) => {
    const bytes = Uint8Array.from({ length: 256 }, (_, byte) => byte);
    expect((await decode(bytes, 'a', encoding))[law]).toEqual(bytes);
  });

  test('quiet G.711 is not mistaken for MP3 or text (property)', async () => {
    const quiet = fc.constantFrom(0xff, 0xff, 0xfe, 0xfb, 0xf3, 0xf1, 0x7e, 0x7b, 0x72, 0x55, 0xd5);
    const sounds = fc.oneof(
      fc.array(quiet, { minLength: 160, maxLength: 3000, size: 'max' }),
      quiet.map((byte) => Array(800).fill(byte)),
    );
    const playsAsItIs = async (bytes) => {
      expect(Buffer.from(bytes).equals((await decode(bytes)).PCMU)).toBe(true);
    };
    await fc.assert(fc.asyncProperty(sounds, playsAsItIs), propertyRuns(100));
  });

  test('A-law that opens with a run of printable silence is not mistaken for text', async () => {
    const bytes = Buffer.concat([Buffer.alloc(2040, 'U'), Buffer.from('< ', 'latin1')]);
    expect((await decode(bytes, 'a.alaw')).narrow).toHaveLength(2042);
  });

  test('treble is kept in the wide rendition and does not alias into either', async () => {
    const { narrow, wide } = await decode(
      wavFile(tone([5000, 10000], 500, { rate: 48000 }), 48000),
    );
    expect(rms(narrow.subarray(500, -500))).toBeLessThan(10);
    expect(amplitudeAt(wide, 5000, 16000)).toBeCloseTo(6000, -2);
    expect(amplitudeAt(wide, 6000, 16000)).toBeLessThan(10);
  });

  test('both sides of a stereo file are heard', async () => {
    const [left, right] = [tone(500, 500), tone(900, 500)];
    const file = wavFile(Int16Array.from({ length: 8000 }, (_, i) => [left, right][i % 2][i >> 1]));
    file.writeUInt16LE(2, 22);
    const { narrow } = await decode(file);
    for (const hz of [500, 900]) expect(amplitudeAt(narrow, hz)).toBeCloseTo(3000, -1);
  });

  const pcm = tone(700, 100);
  const plain = wavFile(pcm);
  const [riff, format, data] = [plain.subarray(0, 12), plain.subarray(12, 36), plain.subarray(36)];
  test.for([
    ['a size of zero', [format, chunk('data', bytesOf(pcm), 0)]],
    ['a size of all ones', [format, chunk('data', bytesOf(pcm), 0xffffffff)]],
    ['half a last sample', [format, chunk('data', bytesOf(pcm), 1e6), Buffer.of(1)]],
    ['an odd chunk', [chunk('bext', Buffer.alloc(4), 3), format, data]],
    ['an odd chunk with no padding', [format, chunk('bext', Buffer.alloc(3)), data]],
    ['tags after the audio', [format, data, chunk('LIST', Buffer.from('INFOsome words'))]],
    ['its format last', [data, format]],
  ])('a WAV file with %s gives exactly its samples', async ([, parts]) => {
    expect((await decode(Buffer.concat([riff, ...parts]))).narrow).toEqual(pcm);
  });

  test('an MP3 file plays on past junk in its middle', async (context) => {
    const mp3 = await convert(context, 'ffmpeg -write_xing 0', 'a.mp3');
    const { narrow } = await decode(Buffer.concat([mp3, bytesOf(noise(900, 9000)), mp3]));
    expectTone(narrow.subarray(-8000));
    expect(narrow.length).toBeGreaterThan(16000);
  });

  test('makeClip puts every rendition in one shared buffer', () => {
    const clip = makeClip(Int16Array.of(0, 32767), Int16Array.of(1, 2, 3));
    expect(Object.values(clip).map((part) => [...part])).toEqual([
      [0, 32767],
      [0xff, 0x80],
      [0xd5, 0xaa],
      [1, 2, 3, 0],
    ]);
    expect(clip.wide.buffer).toBeInstanceOf(SharedArrayBuffer);
    expect(clip.PCMA.buffer).toBe(clip.wide.buffer);
  });
});

describe('what cannot be played', () => {
  test.for([
    ['NIST SPHERE', 'a.sph', 'sox'],
    ['Creative VOC', 'a.voc', 'sox'],
    ['Psion', 'a.prc', 'sox'],
    ['AC-3', 'a.ac3', 'ffmpeg -ar 32000'],
  ])('%s is named, whatever the hint says', async ([format, name, command], context) => {
    const bytes = await convert(context, command, name);
    await expect(decode(bytes, 'a.ulaw', 'ulaw')).rejects.toThrow(format);
  });

  const random = bytesOf(noise(500, 18900));
  test.for([
    ['an HTML page', 'a.ulaw', '\n<!DOCTYPE html><title>Not found</title>'],
    ['text', 'a.ulaw', '{"error":"no such prompt"}'],
    ['text', 'a.alaw', 'Fichier non trouvé\n'],
    ['text', 'a.ulaw', 'Файл не найден'],
    ['UTF-16 text', 'a.ulaw', Buffer.from('\ufeffNot found', 'utf16le')],
    ['empty', 'a.wav', ''],
    ['no audio', 'a.wav', wavFile(new Int16Array(0))],
    ['no WAV header', 'a.wav', random],
    ['no MP3 frames', 'a.mp3', random],
    ['not GSM', 'a.gsm', random],
    ['G.729', 'a.g729', random],
    ['unknown format', 'a.bin', random],
    ['unknown format', 'a.raw', Buffer.alloc(4000)],
    ['16-bit PCM', 'a.raw', bytesOf(noise(500, 300))],
    ['16-bit PCM', 'a.raw', bytesOf(tone(440, 500))],
    ['gzip', 'a.ulaw', gzipSync(random)],
    ['not Dialogic ADPCM', 'a.vox', random],
    ['sample rate of 1 Hz', 'a.wav', wavFile(tone(700, 10), 1)],
  ])('the message says "%s" for %s', async ([words, name, bytes]) => {
    const { library, save } = await openLibrary();
    save(name, bytes);
    const error = await failureOf(library.load(name));
    expect(error).toMatchObject({ code: 415, url: name, message: expect.stringContaining(words) });
  });

  test.for([
    ['a.wav', 'sox -b 24', 80],
    ['a.wav', 'sox -e gsm-full-rate', 60],
    ['a.au', 'sox -e float -b 32', 24],
    ['a.mp3', 'ffmpeg -b:a 32k', 2000],
    ['a.wav', 'sox -e ima-adpcm -c 2', 70],
    ['a.wav', 'sox -e ms-adpcm', 100],
    ['a.w64', 'sox', 104],
    ['a.aifc', 'sox', 90],
    ['a.caf', 'ffmpeg -c:a adpcm_ima_qt', 140],
    ['a.aac', 'ffmpeg', 600],
  ])('a damaged %s from "%s" plays or is refused (property)', async (row, context) => {
    const [name, command, headerBytes] = row;
    const whole = await convert(context, command, name, wavFile(noise(300, 3000)));
    const edits = fc.array(fc.tuple(fc.nat(headerBytes), fc.nat(255)), { maxLength: 6 });
    const lengths = fc.oneof(fc.nat(headerBytes), fc.nat(whole.length), fc.constant(Infinity));
    const playsOrIsRefused = async (changes, length) => {
      const bytes = Buffer.from(whole.subarray(0, length));
      for (const [at, byte] of changes) bytes[at] = byte;
      const outcome = await decode(bytes, name).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(Unplayable);
      else expect(outcome.narrow.length).toBeGreaterThan(0);
    };
    const runs = propertyRuns(/mp3|aac/.test(name) ? 40 : 200);
    await fc.assert(fc.asyncProperty(edits, lengths, playsOrIsRefused), runs);
  });
});
