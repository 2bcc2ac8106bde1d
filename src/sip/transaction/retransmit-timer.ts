import { Timer } from '../../support/timer.js';
import { T1_MS, TRANSACTION_TIMEOUT_MS } from '../limits.js';

/**
 * Retransmits at doubling intervals, and times out after 64 × T1: timers A and B, E and F, G and H.
 */
export class RetransmitTimer {
  private readonly timer = new Timer();
  private intervalMs = T1_MS;
  private remainingMs = TRANSACTION_TIMEOUT_MS;

  /** Without `resend`, as on a reliable transport, only the timeout runs. */
  constructor(
    private readonly resend: (() => void) | undefined,
    private readonly longestIntervalMs: number,
    private readonly giveUp: () => void,
  ) {
    this.schedule();
  }

  /** After a provisional response, retransmits only at the longest interval. */
  slowDown(): void {
    this.intervalMs = this.longestIntervalMs;
  }

  stop(): void {
    this.timer.clear();
  }

  private schedule(): void {
    if (!this.resend || this.intervalMs >= this.remainingMs) {
      return this.timer.set(this.remainingMs, this.giveUp);
    }
    this.remainingMs -= this.intervalMs;
    this.timer.set(this.intervalMs, () => {
      this.intervalMs = Math.min(2 * this.intervalMs, this.longestIntervalMs);
      this.schedule();
      this.resend?.();
    });
  }
}
