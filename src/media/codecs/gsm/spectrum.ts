// A frame's spectral envelope: eight reflection coefficients, sent as log-area ratios.
import { clamp, saturate } from '../saturate.js';
import { magnitudeOf, multiply, multiplyRounded, peakOf, widthOf } from './arithmetic.js';
import { FRAME_SAMPLES, RATIO_BITS } from './frame.js';

export const ORDER = 8;

// Each ratio's quantiser is a straight line.
const SLOPES = [20480, 20480, 20480, 20480, 13964, 15360, 8534, 9036];
const INVERSE_SLOPES = [13107, 13107, 13107, 13107, 19223, 17476, 31454, 29708];
const OFFSETS = [0, 0, 2048, -2560, 94, -1792, -341, -1144];

// The two rows of the Schur recursion.
const upper = new Int16Array(ORDER + 1);
const lower = new Int16Array(ORDER + 1);

/** Starts both rows as the normalised autocorrelation. */
function correlate(frame: Int16Array): void {
  // The standard scales the frame in place, and goes on with the rounded samples.
  const excess = Math.max(0, widthOf(peakOf(frame, 0, FRAME_SAMPLES, 1)) - 11);
  const half = (1 << excess) >> 1;
  for (let i = 0; i < FRAME_SAMPLES; i++) frame[i] = (frame[i] + half) >> excess;
  let headroom = 0;
  for (let lag = 0; lag <= ORDER; lag++) {
    let sum = 0;
    for (let i = lag; i < FRAME_SAMPLES; i++) sum = (sum + Math.imul(frame[i], frame[i - lag])) | 0;
    if (lag === 0) headroom = 31 - widthOf(sum);
    upper[lag] = lower[lag] = (sum << headroom) >> 16;
  }
  for (let i = 0; i < FRAME_SAMPLES; i++) frame[i] <<= excess;
}

function codeOf(reflection: number, stage: number): number {
  const size = Math.abs(reflection);
  const ratio = size < 22118 ? size >> 1 : size < 31130 ? size - 11059 : (size - 26112) << 2;
  const line = multiply(SLOPES[stage], reflection < 0 ? -ratio : ratio) + OFFSETS[stage];
  const middle = 1 << (RATIO_BITS[stage] - 1);
  return clamp(((line + 256) >> 9) + middle, 0, 2 * middle - 1);
}

/** Writes the frame's eight coded ratios. A loud frame loses its lowest bits. */
export function analyseSpectrum(frame: Int16Array, parameters: Uint8Array): void {
  correlate(frame);
  let stage = 0;
  for (; stage < ORDER && upper[0] > 0 && magnitudeOf(upper[1]) <= upper[0]; stage++) {
    const size = saturate(((magnitudeOf(upper[1]) << 15) / upper[0]) | 0);
    const reflection = upper[1] > 0 ? -size | 0 : size;
    parameters[stage] = codeOf(reflection, stage);
    upper[0] = saturate(upper[0] + multiplyRounded(upper[1], reflection));
    for (let i = 1; i < ORDER - stage; i++) {
      upper[i] = saturate(upper[i + 1] + multiplyRounded(lower[i], reflection));
      lower[i] = saturate(lower[i] + multiplyRounded(upper[i + 1], reflection));
    }
  }
  for (; stage < ORDER; stage++) parameters[stage] = codeOf(0, stage);
}

export function ratioOf(code: number, stage: number): number {
  const line = ((code - (1 << (RATIO_BITS[stage] - 1))) << 10) - 2 * OFFSETS[stage];
  return saturate(2 * multiplyRounded(INVERSE_SLOPES[stage], saturate(line)));
}

export function reflectionOf(ratio: number): number {
  const size = magnitudeOf(ratio);
  const reflection =
    size < 11059 ? size << 1 : size < 20070 ? size + 11059 : saturate((size >> 2) + 26112);
  return ratio < 0 ? -reflection : reflection;
}
