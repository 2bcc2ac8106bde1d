import { expect, test } from 'vitest';
import { Gain } from '../../../src/media/dsp/gain.js';
import { amplitudeAt, decibels, joined, noise, rms, samplesOf, tone } from '../../harness/audio.js';
import { needs, outputOf } from '../../harness/tools.js';

const SPEECH = '/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav';
const AUTO = { kind: 'auto', startDb: 0, targetDbm0: -18, silenceDbm0: -50 };
const RMS_AT_0_DBM0 = 16141;

function through(setting, pcm) {
  const gain = new Gain(setting);
  const out = pcm.slice();
  for (let at = 0; at + 160 <= out.length; at += 160) gain.process(out.subarray(at), 160);
  return out;
}

const dbm0Of = (pcm) => decibels(rms(pcm) / RMS_AT_0_DBM0);
const hum = (dbm0, ms) =>
  tone(400, ms, { amplitude: Math.SQRT2 * RMS_AT_0_DBM0 * 10 ** (dbm0 / 20) });

test('a fixed gain of 0 dB changes nothing', () => {
  expect(through({ kind: 'fixed', db: 0 }, noise(100, 18000))).toEqual(noise(100, 18000));
});

test.for([-20, -3, 12])('a fixed gain of %i dB is heard as that', (db) => {
  expect(dbm0Of(through({ kind: 'fixed', db }, hum(-20, 100)))).toBeCloseTo(db - 20, 1);
});

test.for([20, 1000])('a gain of %i dB on a loud tone is limited, not clipped', (db) => {
  const heard = through({ kind: 'fixed', db }, hum(-6, 400)).subarray(160);
  expect(amplitudeAt(heard, 400)).toBeGreaterThan(32000);
  expect(amplitudeAt(heard, 1200)).toBeLessThan(30);
});

test.for([-32, -3])('a talker at %i dBm0 is brought to the target smoothly', (dbm0) => {
  const heard = through(AUTO, hum(dbm0, 3000));
  const levels = Array.from({ length: 150 }, (_, i) => dbm0Of(heard.slice(160 * i, 160 * i + 160)));
  const changes = levels.map((level, i) => Math.abs(level - (levels[i - 1] ?? dbm0)));
  expect(Math.max(...changes)).toBeLessThan(0.7);
  expect(levels.at(-1)).toBeCloseTo(-18, 1);
});

test('the noise in a long pause stays at the gain that speech left', () => {
  const hiss = noise(5000, 25);
  const heard = through(AUTO, joined(hum(-24, 2000), hiss));
  expect(dbm0Of(heard.subarray(-8000)) - dbm0Of(hiss.subarray(-8000))).toBeCloseTo(6, 1);
});

test('the starting gain holds until someone speaks', () => {
  expect(dbm0Of(through({ ...AUTO, startDb: 9 }, hum(-55, 2000)))).toBeCloseTo(-46, 0);
});

test.for([0, 40])('from a start of %i dB, a whisper is lifted by 18 dB at most', (startDb) => {
  const heard = through({ ...AUTO, startDb }, hum(-45, 5000));
  expect(dbm0Of(heard.subarray(-800))).toBeCloseTo(-27, 0);
  expect(heard.every((sample) => Math.abs(sample) < 1050)).toBe(true);
});

test('real speech, quiet or loud, ends up near the target', async (context) => {
  needs(context, 'sox');
  needs(context, 'asterisk-core-sounds-en-wav', SPEECH);
  for (const peakDb of [-16, 0]) {
    const args = ['-D', SPEECH, '-t', 's16', '-', 'trim', 0, 15, 'norm', peakDb];
    const heard = through(AUTO, samplesOf(await outputOf('sox', args)));
    expect(Math.abs(dbm0Of(heard.subarray(40000)) + 18)).toBeLessThan(2);
  }
});
