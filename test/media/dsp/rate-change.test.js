import { expect, test } from 'vitest';
import { Downsampler, Upsampler } from '../../../src/media/dsp/rate-change.js';
import { amplitudeAt, decibels, joined, rms, tone } from '../../harness/audio.js';

function through(changer, pcm) {
  const [taken, given] = changer instanceof Upsampler ? [160, 320] : [320, 160];
  const frames = Array.from({ length: pcm.length / taken }, (_, i) => {
    const out = new Int16Array(given);
    changer.process(pcm.subarray(i * taken, (i + 1) * taken), out);
    return out;
  });
  return joined(...frames);
}

function differenceDb(output, delay, ideal) {
  const difference = Array.from(output.subarray(delay), (sample, i) => sample - ideal[i]);
  return decibels(rms(difference.slice(100)) / rms(ideal));
}

const narrowTone = (hz) => tone(hz, 200, { amplitude: 30000 });
const wideTone = (hz) => tone(hz, 200, { amplitude: 30000, rate: 16000 });

test.for([100, 1010, 3400])('%i Hz goes up with no image, under 2 ms late', (hz) => {
  const output = through(new Upsampler(), narrowTone(hz));
  expect(differenceDb(output, 31, wideTone(hz))).toBeLessThan(-65);
  expect(decibels(amplitudeAt(output, 8000 - hz, 16000) / 30000)).toBeLessThan(-70);
});

test.for([100, 1010, 3400])('%i Hz comes down unchanged, under 2 ms late', (hz) => {
  const output = through(new Downsampler(), wideTone(hz));
  expect(differenceDb(output, 15, narrowTone(hz))).toBeLessThan(-65);
});

test.for([4600, 4700, 6100, 7900])('%i Hz is not heard by a narrowband caller', (hz) => {
  const output = through(new Downsampler(), wideTone(hz));
  expect(decibels(rms(output.subarray(100)) / rms(wideTone(hz)))).toBeLessThan(-70);
});

test.for([Upsampler, Downsampler])('overshoot at full scale does not wrap round', (Changer) => {
  const output = through(new Changer(), new Int16Array(640).fill(32767));
  expect(Math.min(...output.subarray(output.findIndex((x) => x > 28000)))).toBeGreaterThan(28000);
  expect(Math.min(...output)).toBeGreaterThan(-6000);
});

test.for([Upsampler, Downsampler])('nothing from before a reset is heard after it', (Changer) => {
  const changer = new Changer();
  through(changer, narrowTone(500));
  changer.reset();
  expect(rms(through(changer, new Int16Array(320)))).toBe(0);
});
