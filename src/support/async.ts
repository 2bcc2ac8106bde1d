import { Timer } from './timer.js';

export interface Deferred<T> {
  promise: Promise<T>;
  resolve: (value: T) => void;
  reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((yes, no) => {
    resolve = yes;
    reject = no;
  });
  return { promise, resolve, reject };
}

/** Runs tasks one at a time, in order. A task that fails doesn't hold up the next. */
export class SerialQueue {
  private tail: Promise<unknown> = Promise.resolve();
  /** Tasks that are running or waiting. */
  length = 0;

  run<T>(task: () => T | Promise<T>): Promise<T> {
    this.length++;
    const result = this.tail.then(task);
    const done = (): void => void this.length--;
    this.tail = result.then(done, done);
    return result;
  }
}

/** Waits for `work`, but no longer than `limitMs`. */
export async function waitAtMost(work: Promise<void>, limitMs: number): Promise<void> {
  const timer = new Timer();
  await Promise.race([work, new Promise<void>((done) => timer.set(limitMs, done))]);
  timer.clear();
}
