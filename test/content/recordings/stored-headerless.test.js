// Headerless recordings have nothing to show what they are, so no guess may refuse one.
import { expect, test } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { decodeClip } from '../../../src/content/prompts/formats/decode.js';

function sine(hz, peak, samples, phase) {
  return Int16Array.from({ length: samples }, (_, i) =>
    Math.max(-32768, Math.min(32767, peak * Math.sin(phase + (hz * i * Math.PI) / 4000))),
  );
}

async function expectWhole(bytes, law, labels) {
  const expected = new Int16Array(bytes.length);
  law.decode(bytes, 0, bytes.length, expected, 0);
  expect((await decodeClip(bytes, labels, 10)).narrow).toEqual(expected);
}

test.for([
  [1000, 27800, 160],
  [1000, 41000, 1600],
  [2000, 14300, 160],
  [3000, 42500, 1600],
])('unlabelled µ-law of %i Hz with a peak of %i plays', async ([hz, peak, samples]) => {
  for (let phase = 0; phase < Math.PI; phase += 0.05) {
    const bytes = Buffer.alloc(samples);
    ULAW.encode(sine(hz, peak, samples, phase), 0, samples, bytes, 0);
    await expectWhole(bytes, ULAW, { name: 'take.raw' });
  }
});

test.for([
  ['take.ulaw', ULAW],
  ['take.alaw', ALAW],
  ['take.m4a', ULAW],
])("%s plays though its tone spells AC-3's sync word", async ([name, law]) => {
  const period = Buffer.of(0x0b, 0x77, 0x8b, 0x81, 0x8b, 0xf7, 0x0b, 0x01);
  await expectWhole(Buffer.alloc(4000, period), law, { name });
});
