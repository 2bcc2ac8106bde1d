// Checks of whether a frame is a call-progress or fax tone, cheapest first.
import { NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import { dbm0ToPower } from '../level.js';
import { type Tone, TONES } from './tone-plan.js';
import { fit } from './sine-fit.js';
import { ratioAt, type ToneEstimate } from './tone-estimate.js';

const MIN_POWER = dbm0ToPower(-42);
const MAX_SPREAD = 0.12;
const MAX_RESIDUE = 0.025;
const MAX_PAIR_RESIDUE = 0.04;
const MAX_PAIR_TWIST = 4;
// Noise and beats move an estimate's `ratio` by up to this much.
const RATIO_SLACK = 0.08;
// Allows for measurement error on a tone at the very edge of its tolerance.
const TUNING_SLACK_HZ = 0.5;

const RATIO_RANGES = Float64Array.from(
  TONES.flatMap(({ lowHz, highHz, toleranceHz }) => {
    const ends = [ratioAt(lowHz - toleranceHz), ratioAt((highHz || lowHz) + toleranceHz)];
    return [Math.min(...ends) - RATIO_SLACK, Math.max(...ends) + RATIO_SLACK];
  }),
);

/** The tones that a frame may be, as one bit for each of `TONES`, from its two halves. */
export function possibleTones(first: ToneEstimate, second: ToneEstimate): number {
  const power = first.power + second.power;
  if (power < 2 * MIN_POWER) return 0;
  if (!(first.spread * first.power + second.spread * second.power < MAX_SPREAD * power)) return 0;
  const ratio = (first.ratio * first.power + second.ratio * second.power) / power;
  let bits = 0;
  for (let i = 0; i < TONES.length; i++) {
    if (ratio > RATIO_RANGES[2 * i] && ratio < RATIO_RANGES[2 * i + 1]) bits |= 1 << i;
  }
  return bits;
}

/**
 * Which of the `possible` tones is sounding at the end of `pcm` (two frames). Its measurements stay
 * in `fit`.
 */
export function toneIn(pcm: Int16Array, possible: number): Tone | undefined {
  for (let i = 0; i < TONES.length; i++) {
    if ((possible & (1 << i)) === 0) continue;
    const tone = TONES[i];
    fit.lowHz = tone.lowHz;
    fit.highHz = tone.highHz;
    if (tone.highHz === 0 ? isSingle(tone, pcm) : isPair(pcm)) return tone;
  }
  return undefined;
}

function isSingle(tone: Tone, pcm: Int16Array): boolean {
  fit.tune(pcm, NARROW_FRAME_SAMPLES, NARROW_FRAME_SAMPLES);
  if (Math.abs(fit.lowHz - tone.lowHz) > tone.toleranceHz + TUNING_SLACK_HZ) return false;
  fit.measure(pcm, NARROW_FRAME_SAMPLES, NARROW_FRAME_SAMPLES);
  return fit.residue < MAX_RESIDUE;
}

// Resolving two sines 40 Hz apart takes both frames.
function isPair(pcm: Int16Array): boolean {
  fit.measure(pcm, 0, pcm.length);
  return (
    fit.residue < MAX_PAIR_RESIDUE &&
    fit.lowPower < MAX_PAIR_TWIST * fit.highPower &&
    fit.highPower < MAX_PAIR_TWIST * fit.lowPower
  );
}
