// Checks of whether 8 kHz audio is a DTMF tone pair, cheapest first.
import { dbm0ToPower } from '../level.js';
import { COLUMN_HZ, NO_KEY, ROW_HZ } from './keypad.js';
import { fit, RADIANS_PER_HZ } from './sine-fit.js';
import { ratioAt, type ToneEstimate } from './tone-estimate.js';

export const BLOCK_SAMPLES = 80;
const MIN_TONE_POWER = dbm0ToPower(-36);

// Each limit lies between ITU-T Q.24's "must accept" and "must reject" values, or just past "must
// accept".
const MAX_DEVIATION = 0.022;
const MAX_NORMAL_TWIST = 10 ** (9.5 / 10);
const MAX_REVERSE_TWIST = 10 ** (5.5 / 10);
const MAX_RESIDUE = 0.07;

const MIN_BLOCK_PURITY = 0.62;
const LOWEST_ROW = ratioAt(600);
const HIGHEST_ROW = ratioAt(1020);
// Noise pulls the estimate of a weak column tone towards the row tone, so this bound is low.
const LOWEST_COLUMN = ratioAt(1030);
const HIGHEST_COLUMN = ratioAt(1720);
const ROW_FACTORS = Float64Array.from(ROW_HZ, (hz) => 2 * Math.cos(hz * RADIANS_PER_HZ));
const COLUMN_FACTORS = Float64Array.from(COLUMN_HZ, (hz) => 2 * Math.cos(hz * RADIANS_PER_HZ));

/** Whether the estimate shows about one sine in the row band and one in the column band. */
export function mayBeKey(estimate: ToneEstimate): boolean {
  return (
    estimate.pairNoise < 0.08 &&
    estimate.power > MIN_TONE_POWER &&
    estimate.lowRatio < LOWEST_ROW &&
    estimate.lowRatio > HIGHEST_ROW &&
    estimate.highRatio < LOWEST_COLUMN &&
    estimate.highRatio > HIGHEST_COLUMN &&
    estimate.lowShare > 0.15 &&
    estimate.lowShare < 0.95
  );
}

/** What `strongestKey` found in the last block that it was given. */
export const strongest = { power: 0.5, isDominant: false };

/** The `KEYPAD` index of the strongest row and column in one block, by Goertzel filters. */
export function strongestKey(pcm: Int16Array, from: number): number {
  let row = NO_KEY;
  let column = NO_KEY;
  let rowPeak = -1;
  let columnPeak = -1;
  let energy = 0;
  for (let index = 0; index < 4; index++) {
    const rowFactor = ROW_FACTORS[index];
    const columnFactor = COLUMN_FACTORS[index];
    let row1 = 0;
    let row2 = 0;
    let column1 = 0;
    let column2 = 0;
    energy = 0;
    for (let i = from; i < from + BLOCK_SAMPLES; i++) {
      const sample = pcm[i];
      const row0 = sample - row2 + rowFactor * row1;
      const column0 = sample - column2 + columnFactor * column1;
      row2 = row1;
      row1 = row0;
      column2 = column1;
      column1 = column0;
      energy += sample * sample;
    }
    const rowLevel = row1 * row1 + row2 * row2 - rowFactor * row1 * row2;
    const columnLevel = column1 * column1 + column2 * column2 - columnFactor * column1 * column2;
    if (rowLevel > rowPeak) row = index;
    if (columnLevel > columnPeak) column = index;
    rowPeak = Math.max(rowPeak, rowLevel);
    columnPeak = Math.max(columnPeak, columnLevel);
  }
  strongest.power = (2 * (rowPeak + columnPeak)) / BLOCK_SAMPLES ** 2;
  strongest.isDominant = strongest.power > (MIN_BLOCK_PURITY * energy) / BLOCK_SAMPLES;
  return 4 * row + column;
}

/** The exact test of frequency, level, twist and purity. It leaves its measurements in `fit`. */
export function isKey(keyIndex: number, pcm: Int16Array, from: number, samples: number): boolean {
  const rowHz = ROW_HZ[keyIndex >> 2];
  const columnHz = COLUMN_HZ[keyIndex & 3];
  // A single block gives a coarser frequency measurement, so it gets more tolerance.
  const slack = samples > BLOCK_SAMPLES ? 1 : 1.4;
  fit.lowHz = rowHz;
  fit.highHz = columnHz;
  fit.tune(pcm, from, samples);
  if (Math.abs(fit.lowHz / rowHz - 1) > MAX_DEVIATION * slack) return false;
  if (Math.abs(fit.highHz / columnHz - 1) > MAX_DEVIATION * slack) return false;
  fit.measure(pcm, from, samples);
  return (
    fit.residue < MAX_RESIDUE &&
    Math.min(fit.lowPower, fit.highPower) > MIN_TONE_POWER &&
    fit.lowPower < fit.highPower * MAX_NORMAL_TWIST &&
    fit.highPower < fit.lowPower * MAX_REVERSE_TWIST
  );
}
