import { dbToFactor } from './level.js';

const CEILING = 32767;
// The gain is held for 100 ms after the last peak near the ceiling, so that it doesn't pump with
// the beats between voices. Then it is released at 20 dB a second.
const NEAR_CEILING = CEILING * dbToFactor(-1);
const HOLD_FRAMES = 5;
const RELEASE_PER_FRAME = dbToFactor(0.4);

/** A peak limiter that fits a mix into 16 bits. It looks ahead within the frame only. */
export class Limiter {
  private gain = 1;
  /**
   * The gain at the end of the next ramp. A field, because V8 would allocate for a fractional
   * argument.
   */
  private nextGain = 1;
  private heldFrames = 0;

  reset(): void {
    this.gain = 1;
  }

  /** Copies the state of `other`. */
  copyStateFrom(other: Limiter): void {
    this.gain = other.gain;
    this.heldFrames = other.heldFrames;
  }

  /** Limits one frame of `mix` into `out`. */
  process(mix: Int32Array, samples: number, out: Int16Array): void {
    if (this.gain === 1) {
      let overflow = 0;
      for (let i = 0; i < samples; i++) {
        out[i] = mix[i];
        overflow |= (mix[i] + 32768) >> 16;
      }
      if (overflow === 0) return;
    }
    let peak = 1;
    for (let i = 0; i < samples; i++) peak = Math.max(peak, Math.abs(mix[i]));
    const allowed = Math.min(1, CEILING / peak);
    this.heldFrames = peak * this.gain > NEAR_CEILING ? 0 : this.heldFrames + 1;
    if (allowed < this.gain) {
      this.attack(mix, samples, out);
    } else {
      const released = this.heldFrames > HOLD_FRAMES ? this.gain * RELEASE_PER_FRAME : this.gain;
      this.nextGain = Math.min(allowed, released);
      this.ramp(mix, 0, samples, out);
    }
  }

  /** Lowers the gain along the gentlest straight lines that keep every sample under the ceiling. */
  private attack(mix: Int32Array, samples: number, out: Int16Array): void {
    for (let from = 0; from < samples;) {
      const { gain } = this;
      let steepest = 0;
      let end = samples;
      this.nextGain = gain;
      for (let i = from; i < samples; i++) {
        const size = Math.abs(mix[i]);
        if (size * gain <= CEILING) continue;
        const slope = (gain - CEILING / size) / (i + 1 - from);
        if (slope < steepest) continue;
        steepest = slope;
        end = i + 1;
        this.nextGain = CEILING / size;
      }
      this.ramp(mix, from, end, out);
      from = end;
    }
  }

  private ramp(mix: Int32Array, from: number, end: number, out: Int16Array): void {
    let { gain } = this;
    const step = (this.nextGain - gain) / (end - from);
    for (let i = from; i < end; i++) {
      gain += step;
      out[i] = Math.floor(mix[i] * gain + 0.5);
    }
    this.gain = this.nextGain;
  }
}
