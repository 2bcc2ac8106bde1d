// "Power" everywhere is the mean square of 16-bit samples.

// G.711 puts a full-scale sine at +3.14 dBm0.
const POWER_AT_0_DBM0 = 32767 ** 2 / 2 / 10 ** 0.314;

export function dbm0ToPower(dbm0: number): number {
  return POWER_AT_0_DBM0 * 10 ** (dbm0 / 10);
}

export function powerToDbm0(power: number): number {
  return 10 * Math.log10(power / POWER_AT_0_DBM0);
}

/** What to multiply samples by for a gain in decibels. */
export function dbToFactor(db: number): number {
  return 10 ** (db / 20);
}

export function powerOf(pcm: Int16Array, from: number, samples: number): number {
  let sum = 0;
  for (let i = from; i < from + samples; i++) sum += pcm[i] * pcm[i];
  return sum / samples;
}

export { saturate as clampSample } from '../codecs/saturate.js';
