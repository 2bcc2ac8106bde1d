const UNKNOWN = 2 ** 30 - 1;
const WINDOW_TICKS = 50;
/** After a restart, ignore this many ticks, in which a burst may still arrive, and then measure. */
const BURST_TICKS = 15;
const FIRST_WINDOW_TICKS = 25;
const MIN_BACKOFF_WINDOWS = 2;
const MAX_BACKOFF_WINDOWS = 128;
/** Removing the last frame of delay counts as a success if no packet is late for this long. */
const PROBATION_WINDOWS = 60;

/**
 * Finds how much jitter buffer delay can be removed. A packet's slack is how many samples early it
 * arrived, so the least slack in a window is delay that no packet needed. All but one frame of that
 * is removed after two seconds. The last frame is removed after a wait that grows each time that
 * removing it makes a packet late. So a sender whose packets arrive close to the tick keeps one
 * frame of margin.
 */
export class DelayControl {
  /** Samples that should be dropped. */
  surplus = 0;
  private minSlack = UNKNOWN;
  private ticksLeft = 0;
  private settling = false;
  private previousMinSlack = 0;
  private stableMinSlack = UNKNOWN;
  private stableWindows = 0;
  private backoffWindows = MIN_BACKOFF_WINDOWS;
  private probationLeft = 0;

  constructor(private readonly frameSamples: number) {}

  noteSlack(slack: number): void {
    if (slack < this.minSlack) this.minSlack = slack;
    if (slack < this.surplus) this.surplus = slack;
  }

  noteGrowth(): void {
    if (this.probationLeft > 0) {
      this.backoffWindows = Math.min(MAX_BACKOFF_WINDOWS, 8 * this.backoffWindows);
    }
    this.probationLeft = 0;
    this.noteSlack(0);
  }

  noteDropped(samples: number): void {
    this.surplus -= samples;
    this.resetWindow(WINDOW_TICKS);
  }

  /** Call it when the stream begins or jumps: the delay then says nothing about the network. */
  restart(): void {
    this.surplus = 0;
    this.settling = true;
    this.probationLeft = 0;
    this.resetWindow(BURST_TICKS + FIRST_WINDOW_TICKS);
  }

  tick(): void {
    if (--this.ticksLeft === FIRST_WINDOW_TICKS && this.settling) this.minSlack = UNKNOWN;
    if (this.ticksLeft > 0) return;
    if (this.minSlack !== UNKNOWN && this.surplus === 0) this.evaluateWindow(this.minSlack);
    this.minSlack = UNKNOWN;
    this.ticksLeft = WINDOW_TICKS;
  }

  private evaluateWindow(minSlack: number): void {
    if (this.probationLeft > 0 && --this.probationLeft === 0) {
      this.backoffWindows = MIN_BACKOFF_WINDOWS;
    }
    this.stableWindows = minSlack > 0 ? this.stableWindows + 1 : 0;
    this.stableMinSlack = minSlack > 0 ? Math.min(minSlack, this.stableMinSlack) : UNKNOWN;
    if (this.settling) {
      this.surplus = minSlack;
    } else if (this.stableWindows >= this.backoffWindows) {
      this.surplus = this.stableMinSlack;
      this.probationLeft ||= PROBATION_WINDOWS;
    } else {
      this.surplus = Math.max(0, Math.min(minSlack, this.previousMinSlack) - this.frameSamples);
    }
    this.settling = false;
    this.previousMinSlack = minSlack;
  }

  private resetWindow(ticks: number): void {
    this.minSlack = this.stableMinSlack = UNKNOWN;
    this.previousMinSlack = this.stableWindows = 0;
    this.ticksLeft = ticks;
  }
}
