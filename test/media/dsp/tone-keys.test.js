import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { powerOf, powerToDbm0 } from '../../../src/media/dsp/level.js';
import { sineTone, writeKeyTone } from '../../../src/media/dsp/tones/tone-generator.js';
import { KEYS } from '../../../src/support/keys.js';
import { amplitudeAt, joined, keyFrequencies, samplesOf, silence } from '../../harness/audio.js';
import { needs, outputOf, propertyRuns } from '../../harness/tools.js';
import { coded, FRAME, placed, press, sines, watch, withNoise } from './tone-rig.js';

const radians = fc.integer({ min: 0, max: 359 }).map((degrees) => (degrees * Math.PI) / 180);
const smallError = fc.constantFrom(-0.015, 0, 0.015);
const anyPress = {
  key: fc.constantFrom(...KEYS),
  offset: fc.integer({ min: 0, max: FRAME - 1 }),
  phase: fc.tuple(radians, radians),
  codec: fc.constantFrom(ULAW, ALAW),
  error: fc.tuple(smallError, smallError),
  // The ends of the range of levels, and both limits of twist at each.
  dbm0: fc.constantFrom([0, 0], [0, -8], [-4, 0], [-10, -10], [-25, -25], [-17, -25], [-25, -21]),
};

function forAnyPress(check, changes = {}) {
  fc.assert(fc.property(fc.record({ ...anyPress, ...changes }), check), propertyRuns(400));
}

function watchCoded(pcm, { offset, codec }) {
  return watch(coded(placed(pcm, offset), codec));
}

describe('the limits of Q.24', () => {
  test('40 ms is a key, at the limits of frequency, level and twist (property)', () => {
    forAnyPress((p) => {
      expect(watchCoded(press(p.key, 40, p), p)).toMatchObject({ downs: p.key, ups: p.key });
    });
  });

  test('40 ms is a key with noise 15 dB below it (property)', () => {
    forAnyPress(
      (p) => {
        const pcm = press(p.key, 40, p);
        const noiseDbm0 = powerToDbm0(powerOf(pcm, 0, pcm.length)) - 15;
        const noisy = withNoise(placed(pcm, p.offset), noiseDbm0, p.seed);
        expect(watch(coded(noisy, p.codec))).toMatchObject({ downs: p.key, ups: p.key });
      },
      { seed: fc.nat(), dbm0: fc.constantFrom([-6, -6], [-25, -25], [-17, -25], [-25, -21]) },
    );
  });

  test('23 ms is no key (property)', () => {
    forAnyPress((p) => void expect(watchCoded(press(p.key, 23, p), p).downs).toBe(''));
  });

  test('either tone 3.5% off is no key (property)', () => {
    forAnyPress((p) => void expect(watchCoded(press(p.key, 100, p), p).downs).toBe(''), {
      error: fc.constantFrom([0.035, 0], [-0.035, 0], [0, 0.035], [0, -0.035], [0.035, 0.035]),
    });
  });

  test.each([[[-10, -24]], [[-20, -10]], [[-42, -42]]])('levels of %j dBm0 are no key', (dbm0) => {
    expect(watch(placed(press('5', 100, { dbm0 }))).downs).toBe('');
  });

  test('presses 40 ms apart are two (property)', () => {
    forAnyPress((p) => {
      const twice = joined(press(p.key, 40, p), silence(40), press(p.key, 40, p));
      expect(watchCoded(twice, p)).toMatchObject({ downs: p.key + p.key, ups: p.key + p.key });
    });
  });

  test('a drop-out of 10 ms leaves one press, of the right duration (property)', () => {
    forAnyPress(
      (p) => {
        const result = watchCoded(press(p.key, 200, p).fill(0, p.at, p.at + 80), p);
        expect(result.downs).toBe(p.key);
        expect(Math.abs(result.durationsMs[0] - 200)).toBeLessThanOrEqual(10);
      },
      { at: fc.integer({ min: 320, max: 1200 }) },
    );
  });
});

describe('a key that is held down', () => {
  test.each([...KEYS])('%s is one press across a missing frame and a repeated one', (key) => {
    const pcm = placed(press(key, 1200));
    pcm.fill(0, 10 * FRAME, 11 * FRAME).copyWithin(20 * FRAME, 19 * FRAME, 20 * FRAME);
    expect(watch(pcm)).toMatchObject({ downs: key, durationsMs: [1200] });
  });

  test('is one press when a loud sound covers part of it', () => {
    const shout = joined(silence(100), sines(200, { hz: 300, dbm0: -5 }), silence(100));
    const pcm = press('8', 400).map((sample, i) => sample + shout[i]);
    expect(watch(placed(pcm))).toMatchObject({ downs: '8', durationsMs: [400] });
  });

  test('ends when another follows with no pause', () => {
    const pcm = joined(press('1', 60), press('2', 60));
    expect(watch(placed(pcm))).toMatchObject({ downs: '12', ups: '12', durationsMs: [60, 60] });
  });
});

test('keys made by sox are found', async (context) => {
  needs(context, 'sox');
  const make = (key) => {
    const [row, column] = keyFrequencies(key);
    const effects = `synth 0.053 sin ${row} sin ${column} remix - gain -12 pad 0 0.05`;
    return outputOf('sox', `-R -n -r 8000 -b 16 -e signed -t raw - ${effects}`.split(' '));
  };
  const parts = await Promise.all([...KEYS].map(make));
  expect(watch(placed(joined(...parts.map(samplesOf)))).downs).toBe(KEYS);
});

describe('generated tones', () => {
  test.each([8000, 16000])('a key at %i Hz runs on from frame to frame, at -10 dBm0', (rate) => {
    for (const key of KEYS) {
      const pcm = silence(100, rate).fill(999);
      for (let at = 0; at < pcm.length; at += rate / 50) {
        writeKeyTone(key, rate, at, pcm.subarray(at, at + rate / 50));
      }
      expect(powerToDbm0(powerOf(pcm, 0, pcm.length))).toBeCloseTo(-10, 1);
      for (const hz of keyFrequencies(key)) {
        expect(powerToDbm0(amplitudeAt(pcm, hz, rate) ** 2 / 2)).toBeCloseTo(-13, 1);
      }
    }
  });

  test('what is not a key is refused by name', () => {
    expect(() => writeKeyTone('12', 8000, 0, silence(20))).toThrow('"12" is not a telephone key');
  });

  test('a beep has its length, pitch and level, and soft edges', () => {
    const beep = sineTone(1000, 200, -12, 16000);
    expect(beep).toHaveLength(3200);
    const peak = amplitudeAt(beep, 1000, 16000);
    expect(powerToDbm0(peak ** 2 / 2)).toBeCloseTo(-12, 1);
    const edges = joined(beep.subarray(0, 8), beep.subarray(-8));
    expect(Math.max(...edges.map(Math.abs))).toBeLessThan(peak / 20);
  });
});
