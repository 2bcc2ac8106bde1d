import { detached } from '../sip/message/syntax.js';

const ENDED_PER_GENERATION = 50_000;

/** The Call-IDs that mask digits: those of live calls, and of the latest that have ended. */
export class MaskedCalls {
  /** Reference counts, since the legs of a forked INVITE share one Call-ID. */
  private readonly live = new Map<string, number>();
  private ended = new Set<string>();
  private endedEarlier = new Set<string>();

  has(callId: string): boolean {
    return this.live.has(callId) || this.ended.has(callId) || this.endedEarlier.has(callId);
  }

  add(callId: string): void {
    this.live.set(callId, (this.live.get(callId) ?? 0) + 1);
  }

  retire(callId: string): void {
    const others = (this.live.get(callId) ?? 1) - 1;
    if (others > 0) return void this.live.set(callId, others);
    this.live.delete(callId);
    if (this.ended.add(detached(callId)).size < ENDED_PER_GENERATION) return;
    this.endedEarlier = this.ended;
    this.ended = new Set();
  }
}
