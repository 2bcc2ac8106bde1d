import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { KEYS } from '../../../src/support/keys.js';
import { bytesOf, joined, keyFrequencies, samplesOf, silence, tone } from '../../harness/audio.js';
import { needs } from '../../harness/tools.js';
import { coded, FRAME, framesOf, isQuiet, placed, press, sines, watch } from './tone-rig.js';

const hum = (hz, ms) => sines(ms, { hz, dbm0: -12 });
const isSilent = (pcm) => pcm.every((sample) => sample === 0);
const same = (one, other) => bytesOf(one).equals(bytesOf(other));
const audibleFrames = (pcm) => joined(...framesOf(pcm).filter((frame) => !isQuiet(frame)));

describe('a clamped key', () => {
  test.each([...KEYS])('%s leaves no sample behind, wherever in a frame it starts', (key) => {
    for (let offset = 0; offset < FRAME; offset++) {
      const { heard, downs } = watch(coded(placed(press(key, 40), offset), ULAW));
      expect({ offset, downs, silent: isSilent(heard) }).toEqual({
        offset,
        downs: key,
        silent: true,
      });
    }
  });

  test('leaks less than 3 ms when it cuts into another sound, which then goes on in time', () => {
    for (let offset = 0; offset < FRAME; offset++) {
      const before = hum(300, 100 + offset / 8);
      const pcm = joined(before, press(KEYS[offset % 16], 60), hum(300, 200 - offset / 8));
      const { heard } = watch(pcm);
      const lastStray = heard
        .subarray(0, before.length + 60 * 8)
        .findLastIndex((sample, i) => sample !== 0 && sample !== before[i - FRAME]);
      expect(lastStray - before.length, `at offset ${offset}`).toBeLessThan(3 * 8);
      expect(same(heard.subarray(-800), pcm.subarray(-800))).toBe(true);
    }
  });

  test('is taken out of wideband audio too', () => {
    const at = (rate) =>
      joined(
        silence(35, rate),
        tone(keyFrequencies('7'), 65, { rate }),
        silence(100, rate),
        tone(300, 100, { rate }),
      );
    const wide = at(16000);
    const { heard } = watch(at(8000), { wide });
    expect(same(heard, joined(silence(200, 16000), wide.subarray(3200)))).toBe(true);
    expect(same(wide, at(16000))).toBe(true);
  });

  test('passes at once when the clamp is off, and is still reported', () => {
    const pcm = placed(press('3', 60));
    expect(watch(pcm, { keys: false })).toMatchObject({ heard: pcm, downs: '3' });
  });
});

test('a hum away from the signal tones passes untouched and on time', () => {
  const bands = [250, 330, 520, 590, 700, 1000, 1300, 1900];
  for (let band = 0; band < bands.length; band += 2) {
    for (let hz = bands[band]; hz <= bands[band + 1]; hz += 5) {
      const pcm = coded(hum(hz, 400), hz % 2 === 0 ? ULAW : ALAW);
      expect({ hz, untouched: same(watch(pcm).heard, pcm) }).toEqual({ hz, untouched: true });
    }
  }
});

describe('after a false suspicion', () => {
  const falseStart = joined(silence(15), press('5', 5));

  test('nothing is lost, and the delay ends at the next quiet frame', () => {
    const word = joined(falseStart, hum(300, 200));
    const { heard } = watch(joined(word, silence(40), hum(300, 100)));
    expect(same(heard, joined(silence(20), word, silence(20), hum(300, 100)))).toBe(true);
  });

  test('a line that is never quiet loses the delay with no click', () => {
    const pcm = joined(falseStart, hum(310, 8000));
    const { heard } = watch(pcm);
    expect(same(heard.subarray(FRAME, 8000 + FRAME), pcm.subarray(0, 8000))).toBe(true);
    expect(same(heard.subarray(-800), pcm.subarray(-800))).toBe(true);
    const steepest = (samples) =>
      samples.reduce(
        (most, sample, i) => Math.max(most, Math.abs(sample - samples.at(i && i - 1))),
        0,
      );
    expect(steepest(heard.subarray(800))).toBeLessThan(1.05 * steepest(pcm.subarray(800)));
  });
});

test.for([
  ['en', 'en_US_f_Allison'],
  ['es', 'es_MX_f_Allison'],
  ['fr', 'fr_CA_f_June'],
])(
  'speech (%s) holds no key or signal, and passes sample for sample',
  ([language, voice], context) => {
    const folder = join('/usr/share/asterisk/sounds', voice);
    needs(context, `asterisk-core-sounds-${language}-wav`, folder);
    const names = readdirSync(folder).filter((name) => /^vm-.*\.wav$/.test(name));
    expect(names.length).toBeGreaterThan(50);
    for (const name of names) {
      const pcm = joined(samplesOf(readFileSync(join(folder, name)).subarray(44)), silence(60));
      const { downs, signals, heard } = watch(pcm, { region: 'europe' });
      const untouched = same(audibleFrames(heard), audibleFrames(pcm));
      expect({ name, downs, signals, untouched }).toEqual({
        name,
        downs: '',
        signals: [],
        untouched: true,
      });
    }
  },
);
