import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 2;

let lastTurn: Promise<void> = Promise.resolve();

/**
 * All jobs share one queue, so each turn of the event loop runs one slice, however many jobs there
 * are.
 */
function nextTurn(): Promise<void> {
  return (lastTurn = lastTurn.then(() => setImmediate()));
}

/** Runs a long computation without holding up the event loop. It may pause at any `yield`. */
export async function inSlices<T>(job: Generator<void, T>, signal?: AbortSignal): Promise<T> {
  for (;;) {
    await nextTurn();
    // Thrown inside the job, so that its `finally` blocks run.
    if (signal?.aborted) job.throw(signal.reason);
    const endMs = performance.now() + SLICE_MS;
    do {
      const step = job.next();
      if (step.done) return step.value;
    } while (performance.now() < endMs);
  }
}
