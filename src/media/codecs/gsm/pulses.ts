// Regular pulse excitation: what prediction misses in a subframe is sent as every third sample.
import { saturate } from '../saturate.js';
import { multiply, multiplyRounded, peakOf, widthOf } from './arithmetic.js';
import { FIRST_PULSE, GRID, PEAK, PULSES, SUBFRAME_SAMPLES } from './frame.js';

const LOW_PASS = Int16Array.of(-134, -374, 0, 2054, 5741, 8192, 5741, 2054, 0, -374, -134);
const MANTISSAS = [18431, 20479, 22527, 24575, 26623, 28671, 30719, 32767];
const INVERSE_MANTISSAS = [29128, 26215, 23832, 21846, 20165, 18725, 17476, 16384];

const smoothed = new Int16Array(SUBFRAME_SAMPLES);

// A coded peak is a small floating-point number; those under 8 aren't normalised.
function shiftOf(peak: number): number {
  return peak < 8 ? 10 - widthOf(peak) : 7 - (peak >> 3);
}

function mantissaOf(peak: number): number {
  return (peak < 8 ? ((peak + 1) << (4 - widthOf(peak))) - 1 : peak) & 7;
}

function smooth(error: Int16Array): void {
  for (let i = 0; i < SUBFRAME_SAMPLES; i++) {
    const last = Math.min(i + 5, SUBFRAME_SAMPLES - 1);
    let sum = 4096;
    for (let k = Math.max(i - 5, 0); k <= last; k++) {
      sum = (sum + Math.imul(error[k], LOW_PASS[k - i + 5])) | 0;
    }
    smoothed[i] = saturate(sum >> 13);
  }
}

function strongestGrid(): number {
  let strongest = 0;
  let most = 0;
  for (let grid = 0; grid < 4; grid++) {
    let energy = 0;
    for (let i = 0; i < PULSES; i++) {
      const quarter = smoothed[grid + 3 * i] >> 2;
      energy += Math.imul(quarter, quarter);
    }
    if (energy > most) {
      most = energy;
      strongest = grid;
    }
  }
  return strongest;
}

/** Writes the grid, peak and pulses of the subframe whose parameters begin at `start`. */
export function choosePulses(error: Int16Array, parameters: Uint8Array, start: number): void {
  smooth(error);
  const grid = strongestGrid();
  const largest = peakOf(smoothed, grid, PULSES, 3);
  const exponent = widthOf(largest >> 9);
  const peak = (largest >> (exponent + 5)) + (exponent << 3);
  parameters[start + GRID] = grid;
  parameters[start + PEAK] = peak;
  const shift = shiftOf(peak);
  const inverse = INVERSE_MANTISSAS[mantissaOf(peak)];
  for (let i = 0; i < PULSES; i++) {
    const pulse = multiply(smoothed[grid + 3 * i] << shift, inverse);
    parameters[start + FIRST_PULSE + i] = (pulse >> 12) + 4;
  }
}

export function addPulses(
  parameters: Uint8Array,
  start: number,
  out: Int16Array,
  at: number,
): void {
  const shift = shiftOf(parameters[start + PEAK]);
  const mantissa = MANTISSAS[mantissaOf(parameters[start + PEAK])];
  const half = (1 << shift) >> 1;
  for (let i = 0; i < PULSES; i++) {
    const pulse = multiplyRounded(mantissa, (2 * parameters[start + FIRST_PULSE + i] - 7) << 12);
    const place = at + parameters[start + GRID] + 3 * i;
    out[place] = saturate(out[place] + ((pulse + half) >> shift));
  }
}
