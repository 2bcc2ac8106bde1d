import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  GsmDecoder,
  GsmEncoder,
  MsGsmDecoder,
  MsGsmEncoder,
} from '../../../src/media/codecs/gsm/gsm.js';
import { bytesOf, joined, noise, samplesOf, silence, tone, wavFile } from '../../harness/audio.js';
import { needs, outputOf, scratchDirectory, seededRandom } from '../../harness/tools.js';

const SPEECH = '/usr/share/asterisk/sounds/en_US_f_Allison/agent-alreadyon.wav';
const RAW = ['-t', 's16', '-L', '-'];
const HARD_SOUNDS = joined(
  silence(200),
  ...[2, 10, 100, 3000, 18000].map((level) => noise(400, level)),
  ...[3, 200, 3990].map((hz) => tone(hz, 400).map((x) => (x < 0 ? -32768 : 32767))),
  ...[60, 1000, 3900].map((hz) => tone(hz, 400, { amplitude: 32767 })),
  silence(1600).fill(-32768),
  silence(200).fill(32767),
  silence(400),
);

async function testSound(context) {
  needs(context, 'sox');
  needs(context, 'asterisk-core-sounds-en-wav', SPEECH);
  return joined(samplesOf(await outputOf('sox', [SPEECH, ...RAW])).subarray(0, 32000), HARD_SOUNDS);
}

describe.for([
  { name: 'a.gsm', Encoder: GsmEncoder, Decoder: GsmDecoder, samples: 160, bytes: 33 },
  { name: 'a.wav', Encoder: MsGsmEncoder, Decoder: MsGsmDecoder, samples: 320, bytes: 65 },
])('blocks of $bytes bytes', ({ name, Encoder, Decoder, samples, bytes }) => {
  /** Has sox encode `pcm`. `blocks` is a view of the audio within the file's `content`. */
  async function encodedBySox(pcm) {
    const directory = scratchDirectory();
    const [input, path] = [join(directory, 'input.wav'), join(directory, name)];
    writeFileSync(input, wavFile(pcm));
    await outputOf('sox', ['-D', input, '-e', 'gsm-full-rate', path]);
    const content = readFileSync(path);
    const start = name.endsWith('.wav') ? content.indexOf('data') + 8 : 0;
    const blocks = content.subarray(start, start + (pcm.length / samples) * bytes);
    return { path, content, blocks };
  }

  test('speech and extreme sounds encode to the same bytes as in sox', async (context) => {
    const pcm = await testSound(context);
    const encoder = new Encoder();
    const out = Buffer.alloc((pcm.length / samples) * bytes);
    expect(encoder.encode(pcm, 0, samples, out, 0)).toBe(bytes);
    expect(encoder.encode(pcm, samples, pcm.length - samples, out, bytes)).toBe(out.length - bytes);
    const { blocks } = await encodedBySox(pcm);
    expect(out.findIndex((byte, i) => byte !== blocks[i])).toBe(-1);
  });

  test('real and random blocks decode to the same samples as in sox', async (context) => {
    const pcm = joined(await testSound(context), silence(4000));
    const { path, content, blocks } = await encodedBySox(pcm);
    const random = seededRandom(610);
    for (let i = blocks.length - (32000 / samples) * bytes; i < blocks.length; i++) {
      blocks[i] = i % bytes === 0 ? 0xd0 | (random() * 16) : random() * 256;
    }
    writeFileSync(path, content);
    const decoder = new Decoder();
    const out = new Int16Array(pcm.length);
    expect(decoder.decode(blocks, 0, bytes, out, 0)).toBe(samples);
    decoder.decode(blocks, bytes, blocks.length - bytes, out, samples);
    expect(bytesOf(out).equals(await outputOf('sox', ['-D', path, ...RAW]))).toBe(true);
  });

  test('part of a block is refused in both directions', () => {
    const payload = new Uint8Array(bytes + 1).fill(0xd0);
    expect(new Decoder().decode(payload, 0, payload.length, silence(100), 0)).toBe(0);
    expect(() => new Encoder().encode(silence(10), 0, 80, payload, 0)).toThrow(/not 80/);
  });
});

test('a frame without the signature is malformed, wherever it is in the payload', () => {
  const payload = new Uint8Array(66).fill(0xd0, 0, 33);
  expect(new GsmDecoder().samplesIn(payload, 0, 33)).toBe(160);
  expect(new GsmDecoder().samplesIn(payload, 0, 66)).toBe(0);
});
