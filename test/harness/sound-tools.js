import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeClip } from '../../src/content/prompts/formats/decode.js';
import { samplesOf } from './audio.js';
import { needs, outputOf, scratchDirectory } from './tools.js';

const SPEECH = join(import.meta.dirname, '../../media/prompts/enter-pin.wav');
export const SPEECH_SAMPLES = 9600;

export const decode = (bytes, name = 'prompt', encoding = undefined) =>
  decodeClip(bytes, { name, encoding }, 600);

/** 1.2 s of speech at 8 kHz, as `command` saves it. One that ends in "-" writes to a pipe. */
export async function speechFile(context, name, command) {
  const [tool, ...options] = command.split(' ');
  needs(context, tool);
  const path = join(scratchDirectory(), name);
  const isPiped = options.at(-1) === '-';
  const output = isPiped ? options : [...options, path];
  const args =
    tool === 'sox'
      ? ['-R', SPEECH, '-r', 8000, ...output, 'trim', 0, 1.2]
      : ['-v', 'error', '-i', SPEECH, '-t', 1.2, '-ar', 8000, ...output];
  // Node's own pipes are sockets, in which sox tries to seek.
  const piped = await outputOf('sh', ['-c', '"$@" | cat', 'sh', tool, ...args]);
  if (isPiped) writeFileSync(path, piped);
  return { path, bytes: readFileSync(path) };
}

export async function speech(context) {
  return samplesOf((await speechFile(context, 'a.s16', 'sox -b 16 -e signed')).bytes);
}

/** Of two sounds that start together: 1 if they differ only in level, and near 0 for noise. */
export function likeness(one, other) {
  let [product, onePower, otherPower] = [0, 0, 0];
  for (let i = 0; i < Math.min(one.length, other.length); i++) {
    product += one[i] * other[i];
    onePower += one[i] ** 2;
    otherPower += other[i] ** 2;
  }
  return product / Math.sqrt(onePower * otherPower);
}
