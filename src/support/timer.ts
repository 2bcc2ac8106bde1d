// Node fires a longer timeout at once, so longer delays are split.
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** One timeout that can be set again or cleared at any time. `Infinity` never fires. */
export class Timer {
  private handle: NodeJS.Timeout | undefined;

  get running(): boolean {
    return this.handle !== undefined;
  }

  set(delayMs: number, action: () => void): void {
    this.clear();
    if (delayMs === Infinity) return;
    const stepMs = Math.min(delayMs, LONGEST_TIMEOUT_MS);
    this.handle = setTimeout(() => {
      this.handle = undefined;
      if (stepMs < delayMs) this.set(delayMs - stepMs, action);
      else action();
    }, stepMs);
  }

  clear(): void {
    clearTimeout(this.handle);
    this.handle = undefined;
  }
}
