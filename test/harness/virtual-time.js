import { setImmediate as nextTurn } from 'node:timers/promises';
import { vi } from 'vitest';

// While any of these is pending, time stands still: to the code under test, disks take no time.
const REAL_WORK = /^(FSReq|CloseReq|FileHandleCloseReq|ProcessWrap|Immediate|PipeConnect)/;

// Nor does code that is loaded on first use, though Node lists nothing for it.
let compiling = 0;
for (const name of ['compile', 'instantiate']) {
  const real = WebAssembly[name];
  WebAssembly[name] = (...args) => {
    compiling++;
    return real(...args).finally(() => compiling--);
  };
}
const loadingCode = () => compiling > 0 || globalThis.__vitest_worker__.resolvingModules.size > 0;

/**
 * Fakes the timers, and jumps to the next one whenever there is nothing else to do. So a test can
 * simply await things, and an hour passes as quickly as the work in it. Returns a function that
 * stops it and gives the number of timers left.
 */
export function startVirtualTime() {
  vi.useFakeTimers({
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'],
  });
  let running = true;
  const busy = () =>
    loadingCode() || process.getActiveResourcesInfo().some((name) => REAL_WORK.test(name));
  const pump = (async () => {
    while (running) {
      await nextTurn();
      if (running && !busy()) vi.advanceTimersToNextTimer();
    }
  })();
  return async () => {
    running = false;
    await pump;
    const timers = vi.getTimerCount();
    vi.useRealTimers();
    return timers;
  };
}

/** On virtual or real time, whichever is in force. */
export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Waits until `check` stops throwing, and returns what it returns. */
export async function eventually(check, withinMs = 45_000) {
  const deadline = performance.now() + withinMs;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(20);
  }
}
