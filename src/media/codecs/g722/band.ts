// The adaptive half of G.722's ADPCM. Encoder and decoder run the same code, so their states agree.
import type { BandTables } from './tables.js';

// One octave of step sizes, in 32 equal ratios.
const OCTAVE = Int16Array.from({ length: 32 }, (_, i) => Math.round(2048 * 2 ** (i / 32)));

// Constants of this file, which V8 inlines as they are. It checks an imported or declared function
// at every call, and that doubles the time of the loop below.
const clamp = (value: number, lowest: number, highest: number): number =>
  value > highest ? highest : value < lowest ? lowest : value;
const saturate = (value: number): number => clamp(value, -32768, 32767);

/** Leaks the coefficient, and moves it by `step` times the sign of `past`. */
const adaptZero = (zero: number, step: number, past: number): number =>
  ((Math.imul(zero, 255) >> 8) + Math.imul(step, (past >> 31) | 1)) | 0;

/** A band's part of a block of audio. */
export interface BandBlock {
  tables: BandTables;
  input: Int32Array;
  codes: Uint8Array;
  /** What a decoder makes of the codes. */
  output: Int32Array;
}

/** The size of a band's state: the variables that `runBand` begins by reading. All 0 at the start. */
export const BAND_WORDS = 20;

/**
 * Runs one band's quantiser and predictor (two poles, six zeros) over `count` samples, from and to
 * the state in `state` at `at`. If it `encodes`, it writes the codes; otherwise it reads them.
 *
 * The state is held in local variables and the zeros are unrolled, for speed.
 */
export function runBand(
  { tables, input, codes, output }: BandBlock,
  state: Int16Array,
  at: number,
  encodes: boolean,
  count: number,
): void {
  const { codeFor, levels, feedback, logSteps, octaves } = tables;
  const maxRatio = (codeFor.length >> 1) - 1;
  let estimate = state[at];
  let zeroEstimate = state[at + 1];
  let logScale = state[at + 2];
  let lastSample = state[at + 3];
  let pole1 = state[at + 4];
  let pole2 = state[at + 5];
  // The signs (0 or -1) of the last two samples as rebuilt from the zeros alone.
  let sign1 = state[at + 6];
  let sign2 = state[at + 7];
  let zero1 = state[at + 8];
  let zero2 = state[at + 9];
  let zero3 = state[at + 10];
  let zero4 = state[at + 11];
  let zero5 = state[at + 12];
  let zero6 = state[at + 13];
  // The last six differences.
  let past1 = state[at + 14];
  let past2 = state[at + 15];
  let past3 = state[at + 16];
  let past4 = state[at + 17];
  let past5 = state[at + 18];
  let past6 = state[at + 19];

  for (let i = 0; i < count; i++) {
    const scale = (OCTAVE[(logScale >> 6) & 31] << 1) >> (octaves - (logScale >> 11));
    if (encodes) {
      const error = saturate(input[i] - estimate);
      const ratio = ((((error ^ (error >> 31)) << 10) | 1023) / scale) | 0;
      codes[i] = codeFor[(Math.min(ratio, maxRatio) << 1) | (error >>> 31)];
    }
    const code = codes[i];
    output[i] = clamp(estimate + (Math.imul(scale, levels[code]) >> 10), -16384, 16383);
    const difference = Math.imul(scale, feedback[code]) >> 10;
    logScale = Math.min((Math.imul(logScale, 127) >> 7) + logSteps[code], octaves << 11);
    logScale &= ~(logScale >> 31);

    const sign = (zeroEstimate + difference) >> 31;
    const agrees1 = (sign ^ sign1) | 1;
    const agrees2 = (sign ^ sign2) | 1;
    sign2 = sign1;
    sign1 = sign;
    const coupling = Math.imul(-agrees1, clamp(pole1, -8191, 8191)) >> 5;
    pole2 = clamp(coupling + (agrees2 << 7) + (Math.imul(pole2, 127) >> 7), -12288, 12288);
    const stable = 15360 - pole2;
    pole1 = clamp(Math.imul(agrees1, 192) + (Math.imul(pole1, 255) >> 8), -stable | 0, stable);

    // 128 with the sign of the difference, or 0.
    const step = ((difference >> 31) | (-difference >>> 31)) << 7;
    zero1 = adaptZero(zero1, step, past1);
    zero2 = adaptZero(zero2, step, past2);
    zero3 = adaptZero(zero3, step, past3);
    zero4 = adaptZero(zero4, step, past4);
    zero5 = adaptZero(zero5, step, past5);
    zero6 = adaptZero(zero6, step, past6);
    zeroEstimate =
      (Math.imul((past6 = past5), zero6) >> 14) +
      (Math.imul((past5 = past4), zero5) >> 14) +
      (Math.imul((past4 = past3), zero4) >> 14) +
      (Math.imul((past3 = past2), zero3) >> 14) +
      (Math.imul((past2 = past1), zero2) >> 14) +
      (Math.imul((past1 = difference), zero1) >> 14);

    const sample = saturate((estimate + difference) << 1);
    estimate = saturate(
      zeroEstimate + (Math.imul(pole1, sample) >> 15) + (Math.imul(pole2, lastSample) >> 15),
    );
    lastSample = sample;
  }

  state[at] = estimate;
  // Only its sign after adding a difference is used, which saturating doesn't change.
  state[at + 1] = saturate(zeroEstimate);
  state[at + 2] = logScale;
  state[at + 3] = lastSample;
  state[at + 4] = pole1;
  state[at + 5] = pole2;
  state[at + 6] = sign1;
  state[at + 7] = sign2;
  state[at + 8] = zero1;
  state[at + 9] = zero2;
  state[at + 10] = zero3;
  state[at + 11] = zero4;
  state[at + 12] = zero5;
  state[at + 13] = zero6;
  state[at + 14] = past1;
  state[at + 15] = past2;
  state[at + 16] = past3;
  state[at + 17] = past4;
  state[at + 18] = past5;
  state[at + 19] = past6;
}
