import { Semaphore } from '../../support/semaphore.js';

/** Bounds how many files are decoded at once. A short file never queues behind a long one. */
export class DecodeLanes {
  private readonly lanes = [
    { maxBytes: 128 * 1024, places: new Semaphore(16) },
    { maxBytes: 2 * 1024 * 1024, places: new Semaphore(4) },
    { maxBytes: Infinity, places: new Semaphore(2) },
  ];

  run<T>(bytes: number, signal: AbortSignal, task: () => Promise<T>): Promise<T> {
    const { places } = this.lanes[this.lanes.findIndex(({ maxBytes }) => bytes <= maxBytes)];
    return places.run(() => {
      signal.throwIfAborted();
      return task();
    });
  }
}
