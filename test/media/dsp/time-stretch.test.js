import { expect, test } from 'vitest';
import { TimeStretcher } from '../../../src/media/dsp/time-stretch.js';
import { amplitudeAt, joined, noise, rms, silence, tone } from '../../harness/audio.js';

const CASES = [8000, 16000].flatMap((rate) =>
  [0.25, 0.7, 1.1, 1.5, 4].map((speed) => ({ rate, speed })),
);

function stretched(source, speed, rate, samplesPerCall = rate / 50) {
  const stretcher = new TimeStretcher(rate);
  const out = new Int16Array(Math.floor(source.length / speed));
  for (let at = 0; at < out.length; at += samplesPerCall) {
    stretcher.render(source, at * speed, speed, out, at, Math.min(samplesPerCall, out.length - at));
  }
  return out;
}

function pitchOf(pcm, rate) {
  const rises = [...pcm.keys()].filter((i) => pcm[i - 1] < 0 && pcm[i] >= 0);
  return (rate * (rises.length - 1)) / (rises.at(-1) - rises[0]);
}

function steepestStep(pcm) {
  return pcm.reduce((most, sample, i) => Math.max(most, Math.abs(sample - (pcm[i - 1] ?? 0))), 0);
}

test.for(CASES)('at $speed times and $rate Hz, pitch and level hold', ({ rate, speed }) => {
  for (const hz of [70, 217, 1234]) {
    const source = tone(hz, 600 * speed, { rate });
    const heard = stretched(source, speed, rate).subarray(0, rate / 2);
    expect(Math.abs(pitchOf(heard, rate) / hz - 1)).toBeLessThan(0.01);
    expect(Math.abs(rms(heard) / rms(source) - 1)).toBeLessThan(0.03);
  }
});

test.for(CASES)('at $speed times and $rate Hz, a voice has no clicks', ({ rate, speed }) => {
  const source = tone([113, 226, 339], 600 * speed, { rate });
  const heard = stretched(source, speed, rate).subarray(0, rate / 2);
  expect(steepestStep(heard)).toBeLessThan(1.1 * steepestStep(source));
});

test.for([0.25, 0.5, 2, 4])('at %f times, each note comes when it is due', (speed) => {
  const notes = [300, 500, 800];
  const heard = stretched(joined(...notes.map((hz) => tone(hz, 400))), speed, 8000);
  const length = heard.length / 3;
  notes.forEach((hz, i) => {
    const note = heard.subarray((i + 0.1) * length, (i + 0.9) * length);
    expect(Math.abs(pitchOf(note, 8000) / hz - 1)).toBeLessThan(0.01);
  });
});

test('a beep that starts and stops abruptly does not rattle when slowed', () => {
  const source = tone(100, 205).subarray(20, -20);
  const heard = stretched(source, 0.25, 8000);
  const steps = Array.from(heard.subarray(1), (sample, i) => Math.abs(sample - heard[i]));
  expect(Math.max(...steps)).toBeLessThan(600);
});

test('at normal speed the prompt is untouched', () => {
  expect(stretched(noise(200, 9000), 1, 8000)).toEqual(noise(200, 9000));
});

test('parts of frames sound the same as whole frames', () => {
  const source = noise(300, 9000);
  expect(stretched(source, 1.5, 8000, 37)).toEqual(stretched(source, 1.5, 8000));
});

test('after a reset, play starts right at the new place, with nothing of the old', () => {
  const source = joined(tone(400, 200), tone(1500, 200));
  const stretcher = new TimeStretcher(8000);
  const out = silence(20);
  stretcher.render(source, 0, 2, out, 0, 130);
  stretcher.reset();
  stretcher.render(source, 2000.25, 2, out, 0, 160);
  expect(out.subarray(0, 80)).toEqual(source.subarray(2000, 2080));
  expect(amplitudeAt(out, 400)).toBeLessThan(30);
});

test.for([-2000, 1000])('position %i, outside the source, is silence', (position) => {
  const out = silence(20).fill(7);
  new TimeStretcher(8000).render(tone(400, 100), position, 4, out, 0, 160);
  expect(out).toEqual(silence(20));
});
