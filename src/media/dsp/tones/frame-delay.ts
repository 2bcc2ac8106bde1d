import { dbm0ToPower } from '../level.js';

/** How long to wait for a quiet frame before the splice threshold starts to rise. */
const SPLICE_AFTER_FRAMES = 150;
const FIRST_SPLICE_POWER = dbm0ToPower(-48);
const SPLICE_POWER_GROWTH = 10 ** (0.2 / 10);
const NO_SAMPLES = new Int16Array(0);

/** A delay of one frame that can be switched on and off, so that the DTMF clamp can look ahead. */
export class FrameDelay {
  isHolding = false;
  private held = NO_SAMPLES;
  private released = NO_SAMPLES;
  private waitedFrames = 0;

  /** Keeps a copy of `frame`, and returns the frame that was held before it. */
  hold(frame: Int16Array): Int16Array | undefined {
    if (this.held.length !== frame.length) {
      this.held = new Int16Array(frame.length);
      this.released = new Int16Array(frame.length);
      this.isHolding = false;
    }
    const earlier = this.release();
    const free = this.released;
    this.released = this.held;
    this.held = free;
    this.held.set(frame);
    this.isHolding = true;
    if (!earlier) this.waitedFrames = 0;
    return earlier;
  }

  /** Ends the delay, and returns the frame that was held. */
  release(): Int16Array | undefined {
    const earlier = this.isHolding ? this.held : undefined;
    this.isHolding = false;
    return earlier;
  }

  /**
   * Passes a frame on, delayed if one is held. If the line never goes quiet, the delay ends with a
   * cross-fade between two frames; the power allowed for that rises with the wait.
   */
  pass(frame: Int16Array, power: number): Int16Array | undefined {
    if (!this.isHolding || this.held.length !== frame.length) {
      this.isHolding = false;
      return frame;
    }
    const overdue = ++this.waitedFrames - SPLICE_AFTER_FRAMES;
    if (overdue < 0 || power > FIRST_SPLICE_POWER * SPLICE_POWER_GROWTH ** overdue) {
      return this.hold(frame);
    }
    for (let i = 0; i < frame.length; i++) {
      this.held[i] += Math.round(((frame[i] - this.held[i]) * i) / frame.length);
    }
    return this.release();
  }

  /** Silences the second half of the frame that is held. */
  blankTail(): void {
    this.held.fill(0, this.held.length / 2);
  }
}
