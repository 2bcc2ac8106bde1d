import { describe, expect, test } from 'vitest';
import { ULAW } from '../../../src/media/codecs/g711.js';
import { joined, rms, silence } from '../../harness/audio.js';
import { coded, FRAME, placed, sines, watch, withNoise } from './tone-rig.js';

const AMERICA = 'north-america';

/** `cycles` times over, the frequencies on and off for the times in `pattern`. */
function cadenced(frequencies, pattern, cycles = 1, dbm0 = -19) {
  const parts = frequencies.map((hz) => ({ hz, dbm0 }));
  const cycle = pattern.map((ms, i) => (i % 2 === 0 ? sines(ms, ...parts) : silence(ms)));
  return joined(...Array(cycles).fill(joined(...cycle)));
}

/** V.8's answer tone: modulated at 15 Hz, and reversed in phase every 450 ms. */
function modulatedAnswerTone() {
  return sines(3000, { hz: 2100, dbm0: -15 }).map((sample, i) => {
    const sign = Math.floor(i / 3600) % 2 === 0 ? 1 : -1;
    return sign * sample * (1 + 0.2 * Math.sin((2 * Math.PI * 15 * i) / 8000));
  });
}

const SIGNALS = [
  ['American busy', AMERICA, 'busy', cadenced([480, 620], [500, 500], 10)],
  ['American ring', AMERICA, 'ring', cadenced([440, 480], [2000, 4000], 2)],
  ['European busy', 'europe', 'busy', cadenced([425], [500, 500], 10)],
  ['European ring', 'europe', 'ring', cadenced([425], [1000, 4000], 2)],
  ['British busy', 'europe', 'busy', cadenced([400], [375, 375], 4)],
  ['British ring', 'europe', 'ring', cadenced([400, 450], [400, 200, 400, 2000], 2)],
  ['CNG', AMERICA, 'CNG', cadenced([1100], [500, 3000], 3)],
  ['CNG, short and 38 Hz low', 'europe', 'CNG', cadenced([1062], [425, 3000])],
  ['CNG, long and 38 Hz high', 'europe', 'CNG', cadenced([1138], [575, 3000])],
  ['CED, 15 Hz high', 'europe', 'CED', cadenced([2115], [2600])],
  ['a modulated CED', AMERICA, 'CED', modulatedAnswerTone()],
  ['400 Hz in America', AMERICA, '400', cadenced([400], [2000])],
  ['400 Hz in Europe', 'europe', '400', cadenced([400], [2000])],
];

describe.each(SIGNALS)('%s', (_, region, type, pcm) => {
  test('is reported once, at any alignment and on a noisy line', () => {
    for (const offset of [0, 53, 131]) {
      const line = coded(withNoise(placed(pcm, offset), -42), ULAW);
      expect(watch(line, { region, tones: false })).toMatchObject({ signals: [type], downs: '' });
    }
  });

  test('is reported again when it stops and resumes', () => {
    const twice = joined(pcm, silence(4000), pcm, silence(200));
    expect(watch(twice, { region }).signals).toEqual([type, type]);
  });

  test('is clamped after 120 ms, and not reported, when no region is set', () => {
    const { heard, signals } = watch(pcm);
    expect(signals).toEqual([]);
    expect(rms(heard.subarray(0, 120 * 8))).toBeGreaterThan(0);
    expect(rms(heard.subarray(120 * 8))).toBeLessThan(rms(pcm) / 3);
    expect(rms(heard.subarray(120 * 8, 370 * 8))).toBe(0);
  });
});

test.each([
  ['American busy in Europe', 'europe', cadenced([480, 620], [500, 500], 4)],
  ['European busy in America', AMERICA, cadenced([425], [500, 500], 4)],
  ['American dial tone', AMERICA, cadenced([350, 440], [3000, 2000])],
  ['European dial tone', 'europe', cadenced([425], [3000, 2000])],
  ['one burst of busy', AMERICA, cadenced([480, 620], [500, 2000])],
  ['busy frequencies at the cadence of ring', AMERICA, cadenced([480, 620], [2000, 4000], 2)],
  ['ring frequencies at the cadence of busy', AMERICA, cadenced([440, 480], [500, 500], 4)],
  ['a steady 1100 Hz', AMERICA, cadenced([1100], [2000, 500])],
  ['a blip of 2100 Hz', AMERICA, cadenced([2100], [200, 500])],
])('%s is no signal', (_, region, pcm) => {
  expect(watch(pcm, { region }).signals).toEqual([]);
});

test.each([
  ['busy', [388, 412, 413, 437], [500, 500, 500, 500]],
  ['CNG', [1060, 1140], [500, 500]],
  ['CED', [2080, 2120], [1000]],
])('%s is reported at the edges of its tolerance, %j Hz', (type, edges, pattern) => {
  for (const hz of edges) {
    const line = coded(cadenced([hz], pattern), ULAW);
    expect([hz, watch(line, { region: 'europe' }).signals]).toEqual([hz, [type]]);
  }
});

test('a missing frame does not split a signal in two', () => {
  const pcm = cadenced([2100], [3000]).fill(0, 70 * FRAME, 71 * FRAME);
  expect(watch(pcm, { region: AMERICA }).signals).toEqual(['CED']);
});

test.each([[[350, 440]], [[425]]])('dial tone of %j Hz is clamped only when asked', (hz) => {
  const pcm = cadenced(hz, [1000]);
  expect(rms(watch(pcm).heard.subarray(120 * 8))).toBe(0);
  expect(watch(pcm, { tones: false, region: 'europe' }).heard).toEqual(pcm);
});
