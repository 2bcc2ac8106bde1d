import { dbm0ToPower } from '../level.js';
import { BLOCK_SAMPLES, mayBeKey } from './dtmf-checks.js';
import { COLUMN_HZ, ROW_HZ } from './keypad.js';
import { ratioAt, ToneEstimate } from './tone-estimate.js';

const TAIL_SAMPLES = 24;
const MAX_CLEAN_NOISE = 0.002;
/** The fewest samples that give a usable `ToneEstimate`. */
const MIN_ESTIMATE_SAMPLES = 14;
/** The factor by which the power must jump. It is higher when there are few samples to judge by. */
const MIN_JUMP = 12;
const MIN_LATE_JUMP = 150;
const MIN_KEY_POWER = dbm0ToPower(-33);

const rangeAround = (hz: number): number[] => [ratioAt(hz * 1.03), ratioAt(hz * 0.97)];
const ROW_RANGES = Float64Array.from(ROW_HZ.flatMap(rangeAround));
const COLUMN_RANGES = Float64Array.from(COLUMN_HZ.flatMap(rangeAround));

const tail = new ToneEstimate();

/**
 * Whether a DTMF tone may have begun within the last block of `pcm`, too late for the Goertzel
 * filters to show it. `before` is the estimate for the previous block.
 */
export function keyMayBeStarting(pcm: Int16Array, before: ToneEstimate): boolean {
  tail.analyse(pcm, pcm.length - TAIL_SAMPLES, TAIL_SAMPLES);
  if (tail.pairNoise < MAX_CLEAN_NOISE && mayBeKey(tail) && tailIsInTune()) return true;

  // Otherwise look for a jump in level: a tone starts at full level, while a voice rises gradually.
  const start = startOfJump(pcm, before);
  const samples = pcm.length - start;
  if (samples === 0) return false;
  if (samples < MIN_ESTIMATE_SAMPLES) return isMidBand(pcm, start);
  tail.analyse(pcm, start, samples);
  return mayBeKey(tail);
}

function tailIsInTune(): boolean {
  let matches = 0;
  for (let i = 0; i < ROW_RANGES.length; i += 2) {
    if (tail.lowRatio > ROW_RANGES[i] && tail.lowRatio < ROW_RANGES[i + 1]) matches++;
    if (tail.highRatio > COLUMN_RANGES[i] && tail.highRatio < COLUMN_RANGES[i + 1]) matches++;
  }
  return matches === 2;
}

/** Where in the last block the level jumps and stays up; the end of `pcm` if it does not. */
function startOfJump(pcm: Int16Array, before: ToneEstimate): number {
  const end = pcm.length;
  const threshold = Math.max(MIN_JUMP * before.power, MIN_KEY_POWER);
  let start = end - BLOCK_SAMPLES;
  let energyBefore = before.power * BLOCK_SAMPLES;
  for (; start < end && pcm[start] * pcm[start] < threshold; start++) {
    energyBefore += pcm[start] * pcm[start];
  }
  if (start === end) return end;
  let energy = 0;
  for (let i = start; i < end; i++) energy += pcm[i] * pcm[i];
  const powerBefore = energyBefore / (start - end + 2 * BLOCK_SAMPLES);
  const jump = end - start < MIN_ESTIMATE_SAMPLES ? MIN_LATE_JUMP : MIN_JUMP;
  return energy / (end - start) > Math.max(jump * powerBefore, MIN_KEY_POWER) ? start : end;
}

/** Whether the samples from `start` on change at about the rate of DTMF frequencies. */
function isMidBand(pcm: Int16Array, start: number): boolean {
  let energy = 0;
  let change = 0;
  for (let i = start; i < pcm.length; i++) {
    energy += pcm[i] * pcm[i];
    change += (pcm[i] - pcm[i - 1]) ** 2;
  }
  return change > 0.2 * energy && change < 1.8 * energy;
}
