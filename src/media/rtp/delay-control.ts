const UNKNOWN = 2 ** 30 - 1;
const WINDOW_TICKS = 50;
/** After a restart: ticks in which a burst may still be coming in, then ticks of measuring. */
const BURST_TICKS = 15;
const FIRST_WINDOW_TICKS = 25;
const MIN_PATIENCE_WINDOWS = 2;
const MAX_PATIENCE_WINDOWS = 128;
/** Giving up the last frame was right if it was not needed again for this long. */
const PROBATION_WINDOWS = 60;

/**
 * Finds delay that can be given up. A packet's slack is how many samples before its turn it came,
 * and the least slack over a while is delay that no packet needed. All but one frame of that goes
 * after two seconds. The last frame goes after a wait that grows each time that this proves wrong,
 * so a sender whose packets land around the tick is left with one frame in hand.
 */
export class DelayControl {
  /** Samples that should be dropped. */
  surplus = 0;
  private least = UNKNOWN;
  private ticksLeft = 0;
  private settling = false;
  private leastBefore = 0;
  private calmLeast = UNKNOWN;
  private calmWindows = 0;
  private patienceWindows = MIN_PATIENCE_WINDOWS;
  private probationLeft = 0;

  constructor(private readonly frameSamples: number) {}

  noteSlack(slack: number): void {
    if (slack < this.least) this.least = slack;
    if (slack < this.surplus) this.surplus = slack;
  }

  noteGrowth(): void {
    if (this.probationLeft > 0) {
      this.patienceWindows = Math.min(MAX_PATIENCE_WINDOWS, 8 * this.patienceWindows);
    }
    this.probationLeft = 0;
    this.noteSlack(0);
  }

  noteDropped(samples: number): void {
    this.surplus -= samples;
    this.beginAgain(WINDOW_TICKS);
  }

  /** The stream began or jumped, so the present delay is an accident. */
  restart(): void {
    this.surplus = 0;
    this.settling = true;
    this.probationLeft = 0;
    this.beginAgain(BURST_TICKS + FIRST_WINDOW_TICKS);
  }

  tick(): void {
    if (--this.ticksLeft === FIRST_WINDOW_TICKS && this.settling) this.least = UNKNOWN;
    if (this.ticksLeft > 0) return;
    if (this.least !== UNKNOWN && this.surplus === 0) this.judgeWindow(this.least);
    this.least = UNKNOWN;
    this.ticksLeft = WINDOW_TICKS;
  }

  private judgeWindow(least: number): void {
    if (this.probationLeft > 0 && --this.probationLeft === 0) {
      this.patienceWindows = MIN_PATIENCE_WINDOWS;
    }
    this.calmWindows = least > 0 ? this.calmWindows + 1 : 0;
    this.calmLeast = least > 0 ? Math.min(least, this.calmLeast) : UNKNOWN;
    if (this.settling) {
      this.surplus = least;
    } else if (this.calmWindows >= this.patienceWindows) {
      this.surplus = this.calmLeast;
      this.probationLeft ||= PROBATION_WINDOWS;
    } else {
      this.surplus = Math.max(0, Math.min(least, this.leastBefore) - this.frameSamples);
    }
    this.settling = false;
    this.leastBefore = least;
  }

  private beginAgain(ticks: number): void {
    this.least = this.calmLeast = UNKNOWN;
    this.leastBefore = this.calmWindows = 0;
    this.ticksLeft = ticks;
  }
}
