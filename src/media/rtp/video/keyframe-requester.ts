import type { RtcpFeedback } from './feedback.js';
import type { VideoConfig } from './video-config.js';

/** The least time between two requests, and the first retry interval. */
export const MIN_REQUEST_INTERVAL_MS = 500;
const LONGEST_REPEAT_MS = 4000;

/** `start`: a viewer needs a first keyframe. `loss`: packet loss has broken the stream. */
export type KeyframeReason = 'start' | 'loss';

/** Decides when to ask the peer for a keyframe, and whether by PLI or FIR. Plain data. */
export class KeyframeRequester {
  reason: KeyframeReason | undefined = undefined;
  /** How many times the current request has been sent. */
  tries = 0;
  lastSentMs = -Infinity;
  firNumber = 0;
  firIsOutstanding = false;
  sent = 0;

  /** Starts a request unless one is pending. `start` replaces `loss`: a PLI may be ignored. */
  request(reason: KeyframeReason): void {
    if (this.reason === reason || this.reason === 'start') return;
    this.reason = reason;
    this.tries = 0;
  }

  /** RFC 5104 3.5.1.1: if the keyframe arrives damaged, only a new request gets another. */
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
    const waitMs = Math.min(
      MIN_REQUEST_INTERVAL_MS * 2 ** Math.max(0, this.tries - 1),
      LONGEST_REPEAT_MS,
    );
    return nowMs - this.lastSentMs >= waitMs;
  }

  /** Puts the request into `feedback`, and counts it as sent. */
  write(feedback: RtcpFeedback, { pli, fir }: VideoConfig['feedback'], nowMs: number): void {
    // RFC 5104 4.3.1.2: FIR is for a new viewer, and PLI for loss. If the peer negotiated neither,
    // send both: many still obey one.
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
