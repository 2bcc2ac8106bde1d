import { Semaphore } from '../../support/semaphore.js';

/** Bounds how many files are decoded at once. A short file never queues behind a long one. */
export class DecodeLimiter {
  private readonly sizeClasses = [
    { maxBytes: 128 * 1024, semaphore: new Semaphore(16) },
    { maxBytes: 2 * 1024 * 1024, semaphore: new Semaphore(4) },
    { maxBytes: Infinity, semaphore: new Semaphore(2) },
  ];

  run<T>(bytes: number, signal: AbortSignal, task: () => Promise<T>): Promise<T> {
    const { semaphore } =
      this.sizeClasses[this.sizeClasses.findIndex(({ maxBytes }) => bytes <= maxBytes)];
    return semaphore.run(() => {
      signal.throwIfAborted();
      return task();
    });
  }
}
