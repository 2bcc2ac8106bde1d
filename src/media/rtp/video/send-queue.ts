import type { Payload } from './payloads/index.js';

const MAX_BYTES = 2 * 1024 * 1024;
const LONGEST_WAIT_MS = 1000;

export interface QueuedFrame {
  payloads: Payload[];
  /** How many payloads have been sent. */
  sent: number;
  timestamp: number;
  bytes: number;
  isKeyframe: boolean;
  queuedMs: number;
}

/** The frames queued for one receiver. A partly sent frame is never dropped. */
export class SendQueue {
  private frames: QueuedFrame[] = [];
  private bytes = 0;

  get first(): QueuedFrame | undefined {
    return this.frames.at(0);
  }

  /** Returns false if the queue overflowed and has no keyframe left to resume from. */
  push(frame: QueuedFrame): boolean {
    this.frames.push(frame);
    this.bytes += frame.bytes;
    return this.trim(frame.queuedMs);
  }

  shift(): void {
    this.bytes -= this.frames.shift()?.bytes ?? 0;
  }

  /** Drops the oldest frames, up to a keyframe, until it is within bounds. Returns as `push`. */
  trim(nowMs: number): boolean {
    const { frames, begun } = this;
    while (frames.length > begun) {
      if (this.bytes <= MAX_BYTES && nowMs - frames[begun].queuedMs <= LONGEST_WAIT_MS) break;
      const next = frames.findIndex((frame, i) => i > begun && frame.isKeyframe);
      this.dropUpTo(next < 0 ? frames.length : next);
      if (next < 0) return false;
    }
    return true;
  }

  dropWaiting(): void {
    this.dropUpTo(this.frames.length);
  }

  private get begun(): number {
    return this.first?.sent ? 1 : 0;
  }

  private dropUpTo(end: number): void {
    for (const frame of this.frames.splice(this.begun, end - this.begun)) this.bytes -= frame.bytes;
  }
}
