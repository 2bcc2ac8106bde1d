import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Resampler } from '../../../src/media/dsp/resampler.js';
import { amplitudeAt, decibels, rms, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { needs, outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';

const CHANGES = [4000, 6000, 8000, 11025, 16000, 22050, 22254, 44100, 48000, 191999, 192000]
  .flatMap((from) => [8000, 16000].map((to) => ({ from, to })))
  .filter(({ from, to }) => from !== to);

function sine(hz, rate) {
  return new Float32Array(Math.round(rate / 10)).map((_, i) =>
    Math.sin((2 * Math.PI * hz * i) / rate),
  );
}

function resampled(chunks, from, to) {
  const resampler = new Resampler(from, to);
  return [...chunks.flatMap((chunk) => [...resampler.push(chunk)]), ...resampler.finish()];
}

test.for(CHANGES)('from $from to $to Hz, tones keep their level and timing', ({ from, to }) => {
  for (const hz of [300, 0.43 * Math.min(from, to)]) {
    const ideal = sine(hz, to);
    const error = resampled([sine(hz, from)], from, to).map((sample, i) => sample - ideal[i]);
    expect(decibels(rms(error.slice(200, -200)) / rms(ideal))).toBeLessThan(-70);
  }
});

test.for(CHANGES.filter(({ from, to }) => from > to))(
  'from $from to $to Hz, tones that no longer fit are 70 dB down',
  ({ from, to }) => {
    for (const hz of [to / 2 + 10, to / 2 + 60, 0.6 * to, 0.49 * from]) {
      const output = resampled([sine(hz, from)], from, to);
      expect(decibels(rms(output.slice(200, -200)) * Math.SQRT2)).toBeLessThan(-70);
    }
  },
);

test('a 44.1 kHz file comes out as it does from sox', async (context) => {
  needs(context, 'sox');
  const pcm = tone([220, 1370, 3300, 4500, 15000], 500, { rate: 44100 });
  const file = join(scratchDirectory(), 'a.wav');
  writeFileSync(file, wavFile(pcm, 44100));
  const expected = samplesOf(await outputOf('sox', ['-D', file, '-r', 8000, '-t', 's16', '-']));
  const output = resampled([Float32Array.from(pcm)], 44100, 8000);
  expect(output.length).toBe(expected.length);
  expect(amplitudeAt(output, 1370)).toBeCloseTo(6000, -1);
  expect(rms(output.map((sample, i) => sample - expected[i]).slice(200, -200))).toBeLessThan(3);
});

test('however the input is cut up, the output is the same and of due length (property)', () => {
  const rates = fc.oneof(fc.constantFrom(8000, 44100), fc.integer({ min: 4000, max: 192000 }));
  const sizes = fc.array(fc.oneof(fc.nat(2), fc.nat(1500)), { maxLength: 6 });
  const property = fc.property(rates, fc.constantFrom(8000, 16000), sizes, (from, to, lengths) => {
    const chunks = lengths.map((length) => new Float32Array(length).map((_, i) => Math.sin(i)));
    const whole = Float32Array.from(chunks.flatMap((chunk) => [...chunk]));
    const output = resampled(chunks, from, to);
    expect(output.length).toBe(Math.round((whole.length * to) / from));
    expect(output).toEqual(resampled([whole], from, to));
  });
  fc.assert(property, propertyRuns(25));
});

test.for([0, 3999, 192001, 8000.5, NaN])('a rate of %f Hz is refused by name', (hz) => {
  expect(() => new Resampler(hz, 8000)).toThrow(`The sample rate is ${hz} Hz`);
});
