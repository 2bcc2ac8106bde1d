import type { Log } from '../../support/log.js';

const MAX_BYTES = 16 * 2 ** 20;
const WARNING_GAP_MS = 10_000;

/** The bounded queue of events for one sink, with a count of those dropped. */
export class EventQueue {
  dropped = 0;
  private events: string[] = [];
  private bytes = 0;
  private warnedAtMs = -Infinity;

  constructor(private readonly log: Log) {}

  get empty(): boolean {
    return this.events.length === 0;
  }

  add(event: string): void {
    const bytes = Buffer.byteLength(event);
    if (this.bytes + bytes > MAX_BYTES) return this.drop(1, 'too many are waiting');
    this.events.push(event);
    this.bytes += bytes;
  }

  /** Takes the oldest event, and as many more as fit in `maxBytes`. */
  take(maxBytes: number): string[] {
    let count = 0;
    let taken = 0;
    for (const event of this.events) {
      const bytes = Buffer.byteLength(event);
      if (count > 0 && taken + bytes > maxBytes) break;
      taken += bytes;
      count++;
    }
    this.bytes -= taken;
    return this.events.splice(0, count);
  }

  drop(count: number, cause: string): void {
    this.dropped += count;
    if (performance.now() - this.warnedAtMs < WARNING_GAP_MS) return;
    this.warnedAtMs = performance.now();
    this.log.warn({ cause, dropped: this.dropped }, 'Dropping call events');
  }

  /** Drops the queued events, and counts the `inFlight` ones as dropped too. */
  abandon(inFlight: number): void {
    const count = inFlight + this.take(Infinity).length;
    this.warnedAtMs = -Infinity;
    if (count > 0) this.drop(count, 'the server is stopping');
  }
}
