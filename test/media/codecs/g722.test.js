import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDecoder, createEncoder } from '../../../src/media/codecs/registry.js';
import { bytesOf, joined, noise, silence, tone } from '../../harness/audio.js';
import { needs, outputOf, scratchDirectory, seededRandom } from '../../harness/tools.js';

const rate = 16000;
const RAW = ['-f', 's16le', '-ar', rate, '-ac', 1];
const SOUND = joined(
  tone([300, 2100, 6500], 500, { rate }),
  silence(100, rate),
  ...[3, 100, 3000, 18000].map((level) => noise(300, level, { rate })),
  ...[50, 1000, 7900].map((hz) => tone(hz, 300, { rate }).map((x) => (x < 0 ? -32768 : 32767))),
  tone(440, 300, { rate, amplitude: 32767 }),
);

async function throughFfmpeg(bytes, inputFormat, outputFormat) {
  const file = join(scratchDirectory(), 'input');
  writeFileSync(file, bytes);
  return outputOf('ffmpeg', ['-v', 'error', ...inputFormat, '-i', file, ...outputFormat, '-']);
}

function encoded(pcm, samplesPerCall) {
  const encoder = createEncoder('G722');
  const bytes = Buffer.alloc(pcm.length / 2);
  for (let from = 0, at = 0; from < pcm.length; from += samplesPerCall) {
    at += encoder.encode(pcm, from, Math.min(samplesPerCall, pcm.length - from), bytes, at);
  }
  return bytes;
}

test('sound from silence to overload encodes to the same bytes as in ffmpeg', async (context) => {
  needs(context, 'ffmpeg');
  const expected = await throughFfmpeg(bytesOf(SOUND), RAW, ['-f', 'g722']);
  expect(encoded(SOUND, 320).equals(expected)).toBe(true);
});

test('real and random payloads decode to the same samples as in ffmpeg', async (context) => {
  needs(context, 'ffmpeg');
  const random = seededRandom(722);
  const junk = new Uint8Array(16000).map(() => random() * 256);
  const bytes = Buffer.concat([encoded(SOUND, 320), junk]);
  const decoder = createDecoder('G722');
  const pcm = new Int16Array(decoder.samplesIn(bytes, 0, bytes.length));
  for (let from = 0, at = 0; from < bytes.length; from += 160) {
    at += decoder.decode(bytes, from, 160, pcm, at);
  }
  expect(bytesOf(pcm).equals(await throughFfmpeg(bytes, ['-f', 'g722'], RAW))).toBe(true);
});

test.for([2, 14, 480])('packets of %i samples make the same stream as whole frames', (samples) => {
  expect(encoded(SOUND, samples).equals(encoded(SOUND, 320))).toBe(true);
});
