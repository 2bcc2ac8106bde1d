import type { Feedback } from './feedback.js';
import type { VideoConfig } from './video-config.js';

/** The least time between two requests, and the first between repeats. */
export const QUIET_MS = 500;
const LONGEST_REPEAT_MS = 4000;

/** `start`: someone has no picture to go on from. `loss`: the stream has been damaged. */
export type RefreshReason = 'start' | 'loss';

/** When and how we ask the peer for a refresh frame. Plain data. */
export class RefreshRequests {
  reason: RefreshReason | undefined = undefined;
  /** How often the present request has gone out. */
  tries = 0;
  lastSentMs = -Infinity;
  firNumber = 0;
  firIsOutstanding = false;
  sent = 0;

  /** One that is already under way will do, unless it is a PLI, which a sender may ignore. */
  ask(reason: RefreshReason): void {
    if (this.reason === reason || this.reason === 'start') return;
    this.reason = reason;
    this.tries = 0;
  }

  /** RFC 5104 3.5.1.1: once an answer has come damaged, it takes a new request to get another. */
  renew(): void {
    this.tries = 0;
    this.firIsOutstanding = false;
  }

  end(): void {
    this.reason = undefined;
    this.renew();
  }

  isDue(nowMs: number): boolean {
    if (!this.reason) return false;
    const waitMs = Math.min(QUIET_MS * 2 ** Math.max(0, this.tries - 1), LONGEST_REPEAT_MS);
    return nowMs - this.lastSentMs >= waitMs;
  }

  /** Puts the request into `feedback`, and counts it as sent. */
  write(feedback: Feedback, { pli, fir }: VideoConfig['feedback'], nowMs: number): void {
    // RFC 5104 4.3.1.2 keeps FIR for a start. Many peers that name neither still obey one of them.
    feedback.pictureLost = !fir || (pli && this.reason === 'loss');
    if (!pli || (fir && this.reason === 'start')) {
      if (!this.firIsOutstanding) this.firNumber = (this.firNumber + 1) & 0xff;
      this.firIsOutstanding = true;
      feedback.firNumber = this.firNumber;
    }
    this.lastSentMs = nowMs;
    this.tries++;
    this.sent++;
  }
}
