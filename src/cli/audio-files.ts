import { writeFile } from 'node:fs/promises';
import type { Clip } from '../codecs/clip.js';
import type { SampleRate } from '../codecs/codec.js';
import { decodeClip } from '../content/formats/decode.js';
import { emptyFile } from '../content/recordings/layout.js';
import { Resampler } from '../dsp/resampler.js';
import type { Phone } from '../testing/phone.js';
import { EXIT, Failure } from './exit.js';
import { causeOf, readUpTo } from './files.js';
import { PROMPT_LIMITS } from './prompt-limits.js';

/** Takes whatever can be a prompt. */
export async function loadSound(name: string): Promise<Clip> {
  return decodeClip(await readUpTo(name, PROMPT_LIMITS.mib), { name }, PROMPT_LIMITS.seconds);
}

export function samplesAt(rate: SampleRate, { narrow, wide }: Clip): Int16Array {
  if (rate === 8000) return narrow;
  if (wide) return wide;
  const resampler = new Resampler(8000, rate);
  const toPcm = (block: Float32Array): Int16Array =>
    Int16Array.from(block, (sample) => Math.max(-32768, Math.min(32767, Math.round(sample))));
  const [most, last] = [
    toPcm(resampler.push(Float32Array.from(narrow))),
    toPcm(resampler.finish()),
  ];
  const whole = new Int16Array(most.length + last.length);
  whole.set(most);
  whole.set(last, most.length);
  return whole;
}

/** Returns the length in seconds. */
export async function saveHeard(path: string, phone: Phone): Promise<number> {
  const pcm = phone.heard();
  const { header } = emptyFile({ container: 'wav', encoding: 's16le' });
  header.writeUInt32LE(header.length - 8 + pcm.byteLength, 4);
  header.writeUInt32LE(phone.sampleRate, 24);
  header.writeUInt32LE(phone.sampleRate * 2, 28);
  header.writeUInt32LE(pcm.byteLength, header.length - 4);
  await writeFile(path, [header, Buffer.from(pcm.buffer)]).catch((error: unknown) => {
    throw new Failure(EXIT.failed, `Can't write ${path}: ${causeOf(error)}`);
  });
  return pcm.length / phone.sampleRate;
}
