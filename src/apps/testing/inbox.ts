import { type Deferred, deferred } from '../../support/async.js';
import { Timer } from '../../support/timer.js';

const USUAL_PATIENCE_MS = 60_000;

/** A queue of received messages. `take` waits if it is empty. */
export class Inbox<T> {
  private readonly messages: T[] = [];
  private readonly takers = new Set<Deferred<T>>();
  private closedBecause: string | undefined;

  constructor(private readonly what: string) {}

  put(message: T): void {
    const [taker] = this.takers;
    if (this.takers.delete(taker)) taker.resolve(message);
    else this.messages.push(message);
  }

  async take(withinMs = USUAL_PATIENCE_MS): Promise<T> {
    if (this.messages.length > 0) return this.messages.shift()!;
    const taker = deferred<T>();
    const timer = new Timer();
    this.takers.add(taker);
    timer.set(withinMs, () =>
      taker.reject(new Error(`No ${this.what} came within ${withinMs} ms`)),
    );
    if (this.closedBecause) this.close(this.closedBecause);
    try {
      return await taker.promise;
    } finally {
      timer.clear();
      this.takers.delete(taker);
    }
  }

  close(because: string): void {
    this.closedBecause = because;
    for (const taker of this.takers) taker.reject(new Error(`No ${this.what} came: ${because}`));
  }
}
