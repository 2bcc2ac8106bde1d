import { readFile, writeFile } from 'node:fs/promises';
import type { Clip } from '../../media/codecs/clip.js';
import type { SampleRate } from '../../media/codecs/codec.js';
import type { VideoTrack } from '../../media/codecs/video/frame.js';
import { Unplayable } from '../../content/unplayable.js';
import { decodeClip } from '../../content/prompts/formats/decode.js';
import { emptyFile } from '../../content/containers/audio-file/audio-file.js';
import { clampSample } from '../../media/dsp/level.js';
import { Resampler } from '../../media/dsp/resampler.js';
import { messageOf } from '../../support/errors.js';

const LONGEST_SOUND_SECONDS = 3600;

export function samplesAt(rate: SampleRate, { narrow, wide }: Clip): Int16Array {
  return rate === 8000 ? narrow : (wide ?? resampled(narrow, 8000, rate));
}

export function resampled(pcm: Int16Array, from: SampleRate, to: SampleRate): Int16Array {
  const resampler = new Resampler(from, to);
  const [most, last] = [resampler.push(Float32Array.from(pcm)), resampler.finish()];
  return new Int16Array(most.length + last.length).map((_, at) => {
    const sample = at < most.length ? most[at] : last[at - most.length];
    return clampSample(Math.round(sample));
  });
}

/** Throws if there is none, with a message that is meant to follow the file's name. */
export function videoIn({ video, leftOut }: Clip): VideoTrack {
  if (video) return video;
  throw new Unplayable(leftOut?.video ? `has no usable video: ${leftOut.video}` : 'has no video');
}

/** Decodes a file in any prompt format, and returns what `pick` selects from it. */
export async function readClip<T>(path: string, pick: (clip: Clip) => T): Promise<T> {
  const bytes = await readFile(path);
  try {
    return pick(await decodeClip(bytes, { name: path }, LONGEST_SOUND_SECONDS));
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
