import { readFile, writeFile } from 'node:fs/promises';
import type { Clip } from '../codecs/clip.js';
import type { SampleRate } from '../codecs/codec.js';
import { decodeClip } from '../content/formats/decode.js';
import { emptyFile } from '../content/recordings/layout.js';
import { clampSample } from '../dsp/level.js';
import { Resampler } from '../dsp/resampler.js';
import { messageOf } from '../support/errors.js';

const LONGEST_SOUND_SECONDS = 3600;

export function samplesAt(rate: SampleRate, { narrow, wide }: Clip): Int16Array {
  if (rate === 8000) return narrow;
  if (wide) return wide;
  const resampler = new Resampler(8000, rate);
  const [most, last] = [resampler.push(Float32Array.from(narrow)), resampler.finish()];
  return new Int16Array(most.length + last.length).map((_, at) => {
    const sample = at < most.length ? most[at] : last[at - most.length];
    return clampSample(Math.round(sample));
  });
}

/** Takes whatever can be a prompt. */
export async function readSound(path: string, rate: SampleRate): Promise<Int16Array> {
  const bytes = await readFile(path);
  try {
    return samplesAt(rate, await decodeClip(bytes, { name: path }, LONGEST_SOUND_SECONDS));
  } catch (cause) {
    throw new Error(`${path} ${messageOf(cause)}`, { cause });
  }
}

export function writeWav(path: string, pcm: Int16Array, rate: SampleRate): Promise<void> {
  const { header } = emptyFile({ container: 'wav', encoding: 's16le' });
  header.writeUInt32LE(header.length - 8 + pcm.byteLength, 4);
  header.writeUInt32LE(rate, 24);
  header.writeUInt32LE(rate * 2, 28);
  header.writeUInt32LE(pcm.byteLength, header.length - 4);
  return writeFile(path, [header, Buffer.from(pcm.buffer, pcm.byteOffset, pcm.byteLength)]);
}
