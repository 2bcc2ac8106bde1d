import type { KeyListener } from '../support/keys.js';

// A thread that takes a leg over has recognised a tone that is still sounding within this time.
const RECOGNITION_MS = 150;

/** Passes a leg's keys on, so that one held while the leg changes threads is pressed once. */
export class KeyHandover implements KeyListener {
  private down: { key: string; sinceMs: number } | undefined;
  private carried: { key: string; untilMs: number } | undefined;

  constructor(private readonly listener: KeyListener) {}

  keyDown(key: string): void {
    const { carried } = this;
    const nowMs = performance.now();
    this.carried = undefined;
    this.down = { key, sinceMs: nowMs };
    if (carried?.key !== key || nowMs > carried.untilMs) this.listener.keyDown(key);
  }

  keyUp(key: string, durationMs: number): void {
    if (this.down?.key === key) this.down = undefined;
    this.listener.keyUp(key, durationMs);
  }

  /** The new thread never saw the key go down, so it may never report its release. */
  threadChanged(): void {
    if (!this.down) return;
    const { key, sinceMs } = this.down;
    const nowMs = performance.now();
    this.carried = { key, untilMs: nowMs + RECOGNITION_MS };
    this.keyUp(key, Math.round(nowMs - sinceMs));
  }
}
