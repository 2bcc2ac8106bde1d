// Encodes the audio of all recordings, oldest first. With the fixed time slices of `inSlices`,
// encoding would fall ever further behind on a busy event loop, and a crash loses queued audio. So
// each slice lasts as long as the other work since the previous one: each gets half the thread.
import { performance as loop } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';

const SHORTEST_SLICE_MS = 2;
const LONGEST_SLICE_MS = 250;

const jobs: { steps: Generator<void, void>; done: () => void }[] = [];
let busyMsAtLastSlice = 0;

const busyMs = (): number => loop.eventLoopUtilization().active;

async function run(): Promise<void> {
  while (jobs.length > 0) {
    await setImmediate();
    const otherWorkMs = busyMs() - busyMsAtLastSlice;
    const sliceMs = Math.min(Math.max(otherWorkMs, SHORTEST_SLICE_MS), LONGEST_SLICE_MS);
    const endMs = performance.now() + sliceMs;
    do {
      if (jobs[0].steps.next().done) jobs.shift()?.done();
    } while (jobs.length > 0 && performance.now() < endMs);
    busyMsAtLastSlice = busyMs();
  }
}

/** The job may be paused at any `yield`, and must not throw. */
export function queueEncoding(steps: Generator<void, void>): Promise<void> {
  return new Promise((done) => {
    if (jobs.push({ steps, done }) === 1) void run();
  });
}
