// Blocking for longer than this would hold up the thread's messages.
const LONGEST_BLOCK_MS = 20;

/**
 * One pending wake-up. Node's timers are accurate to a millisecond at best, so the `exact` mode
 * blocks the thread for the last stretch. That suits only sockets that the event loop does not
 * serve.
 */
export class WakeTimer {
  private readonly neverSignalled = new Int32Array(new SharedArrayBuffer(4));
  private readonly blockMs: number;
  private immediate: NodeJS.Immediate | undefined;
  private timeout: NodeJS.Timeout | undefined;
  private timeMs = 0;
  private wake: (() => void) | undefined;

  constructor(precision: 'exact' | 'timer') {
    this.blockMs = precision === 'exact' ? LONGEST_BLOCK_MS : 0;
  }

  set(timeMs: number, wake: () => void): void {
    this.clear();
    this.timeMs = timeMs;
    this.wake = wake;
    this.arm();
  }

  clear(): void {
    clearImmediate(this.immediate);
    clearTimeout(this.timeout);
    this.immediate = this.timeout = this.wake = undefined;
  }

  private arm(): void {
    const leftMs = this.timeMs - performance.now() - this.blockMs;
    if (leftMs > 0) this.timeout = setTimeout(this.fire, Math.ceil(leftMs));
    else this.immediate = setImmediate(this.fire);
  }

  private readonly fire = (): void => {
    this.immediate = this.timeout = undefined;
    let leftMs = this.timeMs - performance.now();
    if (leftMs > this.blockMs) return this.arm();
    for (; leftMs > 0; leftMs = this.timeMs - performance.now()) {
      Atomics.wait(this.neverSignalled, 0, 0, leftMs);
    }
    const { wake } = this;
    this.wake = undefined;
    wake?.();
  };
}
