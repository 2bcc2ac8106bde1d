import { setImmediate } from 'node:timers';

/**
 * Collects items until the end of this turn of the event loop, and handles them together. A batch
 * is cheaper: its code stays in the CPU cache, and a receiving thread is woken only once.
 */
export class TurnBatch<T> {
  private items: T[] = [];

  constructor(private readonly handle: (items: T[]) => void) {}

  add(item: T): void {
    if (this.items.push(item) === 1) setImmediate(this.flush);
  }

  readonly flush = (): void => {
    const { items } = this;
    this.items = [];
    if (items.length > 0) this.handle(items);
  };
}
