import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Limiter } from '../../../src/media/dsp/limiter.js';
import { amplitudeAt, decibels, joined, noise, rms, tone } from '../../harness/audio.js';
import { propertyRuns } from '../../harness/tools.js';

function limited(mix, samples = 160) {
  const limiter = new Limiter();
  const out = new Int16Array(mix.length);
  for (let at = 0; at < mix.length; at += samples) {
    limiter.process(mix.subarray(at), samples, out.subarray(at));
  }
  return out;
}

const scaled = (pcm, factorAt) => Int32Array.from(pcm, (sample, i) => sample * factorAt(i));

test('a mix that fits, to the last value, is copied exactly', () => {
  const pcm = joined(noise(100, 18000), Int16Array.of(32767, -32768), new Int16Array(158));
  expect(limited(Int32Array.from(pcm))).toEqual(pcm);
});

test.for([8000, 16000])('four loud callers at %i Hz are heard without distortion', (rate) => {
  const voices = [310, 523, 877, 1409];
  const mix = scaled(tone(voices, 2000, { rate }), () => 4);
  const heard = limited(mix, rate / 50).subarray(rate);
  const levels = voices.map((hz) => amplitudeAt(heard, hz, rate));
  expect(Math.min(...levels)).toBeGreaterThan(8000);
  const ideal = tone(voices, 1000, { rate, amplitude: levels[0] });
  const distortion = Array.from(heard, (sample, i) => sample - ideal[i]);
  expect(decibels(rms(distortion) / rms(heard))).toBeLessThan(-40);
});

test('a shout makes no click, and a second after it the mix is exact again', () => {
  const swell = (i) => 1 + 11 * Math.max(0, Math.min(1, (i - 1000) / 80, (3000 - i) / 80));
  const mix = scaled(tone(210, 1600), swell);
  const heard = limited(mix);
  // No steeper than the input ever is, and once settled no steeper than a full-scale sine.
  const steps = (pcm) => Array.from(pcm.subarray(1), (sample, i) => Math.abs(sample - pcm[i]));
  expect(Math.max(...steps(heard))).toBeLessThan(Math.max(...steps(mix)));
  expect(Math.max(...steps(heard).slice(1120))).toBeLessThan((32767 * 2 * Math.PI * 210) / 8000);
  expect(heard.subarray(11000)).toEqual(Int16Array.from(mix.subarray(11000)));
});

test('the level comes back gradually after a peak', () => {
  const mix = new Int32Array(8000).fill(10000);
  mix[159] = 100000;
  const heard = limited(mix).subarray(160);
  expect(heard[0]).toBe(3277);
  expect(heard.at(-1)).toBe(10000);
  expect(Math.max(...heard.subarray(1).map((sample, i) => Math.abs(sample - heard[i])))).toBe(3);
});

test('no sample ever wraps round or grows (property)', () => {
  const sample = fc.oneof(fc.integer({ min: -40000, max: 40000 }), fc.integer());
  const property = fc.property(fc.array(sample, { minLength: 64, maxLength: 64 }), (mix) =>
    limited(Int32Array.from(mix), 8).every(
      (heard, i) => heard * mix[i] >= 0 && Math.abs(heard) <= Math.abs(mix[i]),
    ),
  );
  fc.assert(property, propertyRuns());
});
