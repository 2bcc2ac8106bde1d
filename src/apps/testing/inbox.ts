import { type Deferred, deferred } from '../../support/async.js';
import { Timer } from '../../support/timer.js';

const DEFAULT_TIMEOUT_MS = 60_000;

/** A queue of received messages. `take` waits if it is empty. */
export class Inbox<T> {
  private readonly messages: T[] = [];
  private readonly waiters = new Set<Deferred<T>>();
  private closedBecause: string | undefined;

  constructor(private readonly what: string) {}

  put(message: T): void {
    const [waiter] = this.waiters;
    if (this.waiters.delete(waiter)) waiter.resolve(message);
    else this.messages.push(message);
  }

  async take(withinMs = DEFAULT_TIMEOUT_MS): Promise<T> {
    if (this.messages.length > 0) return this.messages.shift()!;
    const waiter = deferred<T>();
    const timer = new Timer();
    this.waiters.add(waiter);
    timer.set(withinMs, () =>
      waiter.reject(new Error(`No ${this.what} came within ${withinMs} ms`)),
    );
    if (this.closedBecause) this.close(this.closedBecause);
    try {
      return await waiter.promise;
    } finally {
      timer.clear();
      this.waiters.delete(waiter);
    }
  }

  close(because: string): void {
    this.closedBecause = because;
    for (const waiter of this.waiters) waiter.reject(new Error(`No ${this.what} came: ${because}`));
  }
}
