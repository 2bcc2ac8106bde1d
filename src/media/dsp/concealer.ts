import { WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import { clampSample } from './level.js';

// Lengths as fractions of a 20 ms frame, so that they hold at either sample rate.
const SHORTEST_PITCH = 1 / 8;
const LONGEST_PITCH = 7 / 8;
const JOIN = 1 / 4;
const FULL_LEVEL_FRAMES = 1;
const FADE_FRAMES = 3;
const COMPARED_POINTS = 80;

/** The last two frames and the start of the present one, in order. */
const recent = new Int16Array(3 * WIDE_FRAME_SAMPLES);

/** The pitch period: the lag at which the audio before `end` best matches itself. */
function pitchBefore(end: number, frameSamples: number): number {
  const step = frameSamples / COMPARED_POINTS;
  let best = frameSamples * LONGEST_PITCH;
  let leastError = Infinity;
  for (let lag = best; lag >= frameSamples * SHORTEST_PITCH; lag--) {
    let error = 0;
    for (let i = end - 1; i >= end - frameSamples && error < leastError; i -= step) {
      error += (recent[i] - recent[i - lag]) ** 2;
    }
    if (error < leastError) {
      leastError = error;
      best = lag;
    }
  }
  return best;
}

/**
 * Packet loss concealment. It repeats the last pitch period: at full level for 20 ms, then fading
 * to silence over 60 ms. Build each frame from left to right with `fill` and `join`, then pass it
 * to `remember`.
 */
export class Concealer {
  /** Samples of the repetition still to be blended into real audio. */
  private joinLeft = 0;
  private newestAt = 0;
  private hasHistory = false;
  /** The last two frames, overwritten alternately. */
  private readonly history: Int16Array;
  private cycle: Int16Array | undefined;
  private period = 0;
  private repeated = 0;

  constructor(private readonly frameSamples: number) {
    this.history = new Int16Array(2 * frameSamples);
  }

  /** Conceals `frame` from `from` to `to`. An empty range only smooths a splice at that point. */
  fill(frame: Int16Array, from: number, to: number): void {
    const joinSamples = (this.frameSamples * JOIN) | 0;
    if (!this.hasHistory && from === 0) {
      frame.fill(0, from, to);
      return;
    }
    if (this.joinLeft < joinSamples) this.takeCycle(frame, from);
    this.joinLeft = joinSamples;
    for (let i = from; i < to; i++) frame[i] = this.next();
  }

  /** Call it for real audio in `frame`. It cross-fades from any concealment into that audio. */
  join(frame: Int16Array, from: number, to: number): void {
    for (let i = from; i < to && this.joinLeft > 0; i++) {
      const share = this.joinLeft-- / (this.frameSamples * JOIN);
      frame[i] = share * this.next() + (1 - share) * frame[i];
    }
  }

  /** Fades the next real audio in from silence, if the concealment has faded out. */
  fadeIn(): void {
    if (this.hasHistory || this.joinLeft > 0) return;
    this.joinLeft = (this.frameSamples * JOIN) | 0;
    this.repeated = this.frameSamples * (FULL_LEVEL_FRAMES + FADE_FRAMES);
  }

  /** `frame` is exactly one frame long. */
  remember(frame: Int16Array): void {
    if (!this.hasHistory) this.history.fill(0);
    this.hasHistory = true;
    this.newestAt = this.frameSamples - this.newestAt;
    this.history.set(frame, this.newestAt);
  }

  /** Call it in place of `remember` when the frame was silence. */
  forget(): void {
    this.hasHistory = false;
    this.joinLeft = 0;
  }

  private takeCycle(frame: Int16Array, from: number): void {
    const { frameSamples, history, newestAt } = this;
    const kept = history.length;
    for (let i = 0; i < kept; i++) {
      recent[i] = this.hasHistory ? history[(newestAt + frameSamples + i) % kept] : 0;
    }
    for (let i = 0; i < from; i++) recent[kept + i] = frame[i];
    const end = kept + from;
    const period = pitchBefore(end, frameSamples);
    const cycle = (this.cycle ??= new Int16Array(frameSamples * LONGEST_PITCH));
    // The cycle's start is offset to meet its end, where the real audio stopped, so that the loop
    // doesn't click.
    const step = recent[end - 1] - recent[end - 1 - period];
    for (let i = 0; i < period; i++) {
      const bend = step * Math.max(0, 1 - (4 * (i + 1)) / period);
      cycle[i] = clampSample(recent[end - period + i] + bend);
    }
    this.period = period;
    this.repeated = 0;
  }

  private next(): number {
    const gain = 1 - (this.repeated / this.frameSamples - FULL_LEVEL_FRAMES) / FADE_FRAMES;
    if (gain <= 0 || !this.cycle) return 0;
    return (this.cycle[this.repeated++ % this.period] * Math.min(1, gain)) | 0;
  }
}
