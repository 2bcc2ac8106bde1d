import { Semaphore } from '../../support/semaphore.js';

/**
 * Limits how many files are decoded at once, by size class, so a small file never waits behind a
 * large one.
 */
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
