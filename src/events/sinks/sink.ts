import { type Deferred, deferred, waitAtMost } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { EventQueue } from './event-queue.js';

// How long events are batched before delivery, so that a busy server makes few system calls.
const BATCH_DELAY_MS = 50;
// How long a closing server waits for its last events to be delivered.
const CLOSE_TIMEOUT_MS = 1000;

/** Delivers events in order, one batch at a time, and never makes the caller wait. */
export abstract class Sink {
  protected readonly queue: EventQueue;
  /** Set when `close` has stopped waiting for delivery. */
  protected abandoned = false;
  private readonly timer = new Timer();
  private pausing: Deferred<void> | undefined;
  private working: Promise<void> | undefined;
  private inFlight = 0;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly batchBytes: number,
    protected readonly log: Log,
  ) {
    this.queue = new EventQueue(log);
  }

  get dropped(): number {
    return this.queue.dropped;
  }

  add(event: string): void {
    this.queue.add(event);
    this.working ??= this.work();
  }

  close(): Promise<void> {
    return (this.closed ??= (async () => {
      this.wake();
      if (this.working) await waitAtMost(this.working, CLOSE_TIMEOUT_MS);
      this.abandoned = true;
      this.queue.abandon(this.inFlight);
      this.wake();
      await this.release();
    })());
  }

  /** Resolves with what could not be delivered, if anything. Never rejects. */
  protected abstract deliver(batch: string[]): Promise<{ lost: number; cause: string } | undefined>;

  protected abstract release(): Promise<void>;

  /** Waits for `delayMs`, or until `close`. */
  protected pause(delayMs: number): Promise<void> {
    if (this.abandoned) return Promise.resolve();
    this.timer.set(delayMs, () => this.wake());
    return (this.pausing = deferred()).promise;
  }

  private wake(): void {
    this.timer.clear();
    this.pausing?.resolve();
  }

  private async work(): Promise<void> {
    await this.pause(BATCH_DELAY_MS);
    while (!this.queue.empty) {
      const batch = this.queue.take(this.batchBytes);
      this.inFlight = batch.length;
      const failure = await this.deliver(batch);
      this.inFlight = 0;
      if (failure && !this.abandoned) this.queue.drop(failure.lost, failure.cause);
    }
    this.working = undefined;
  }
}
