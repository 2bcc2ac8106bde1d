import type { CallReporter } from '../../events/call-reporter.js';
import { Timer } from '../../support/timer.js';
import { DOUBLE_PRESS_MS } from './collector.js';
import type { BufferedKey, KeyBuffer } from './key-buffer.js';
import { RepeatedPresses } from './repeated-presses.js';

// RFC 5022 7.1.
const LONG_PRESS_MS = 1000;
// The release of a key held for just under a second may reach us a little after it.
const RELEASE_LAG_MS = 60;

/** Every press is reported as `standard`, and again if it turns out to be `long` or `double`. */
export interface PressReport {
  key: string;
  method: 'standard' | 'long' | 'double';
  /** Since the press before it; 0 for the first. */
  gapMs: number;
}

/** Turns a call's key events, from its media and from INFO, into presses in its key buffer. */
export class KeyInput {
  onPress: ((report: PressReport) => void) | undefined;
  private readonly longTimer = new Timer();
  private readonly repeats = new RepeatedPresses();
  /** `reportedLong`: the press has been part of a long or double event. */
  private last:
    { press: BufferedKey; atMs: number; gapMs: number; reportedLong: boolean } | undefined;

  constructor(
    private readonly keys: KeyBuffer,
    private readonly reporter: CallReporter,
    private readonly onChange: () => void,
  ) {}

  keyDown(key: string): void {
    if (!this.repeats.isRepeat(key, 'media')) this.press(key);
  }

  keyUp(key: string, durationMs: number): void {
    this.repeats.released();
    this.release(key, durationMs);
  }

  /** A whole press, from an INFO. */
  keyRelayed(key: string, durationMs: number): void {
    if (this.repeats.isRepeat(key, 'info')) return;
    this.press(key);
    this.release(key, durationMs);
  }

  close(): void {
    this.longTimer.clear();
  }

  private press(key: string): void {
    const before = this.last;
    const atMs = performance.now();
    if (before) before.press.releasedAtMs ??= atMs;
    const gapMs = before ? Math.round(atMs - before.atMs) : 0;
    // A press that was part of one long event can't be part of another.
    const double = before?.press.key === key && !before.reportedLong && gapMs <= DOUBLE_PRESS_MS;
    this.last = { press: { key, long: false }, atMs, gapMs, reportedLong: double };
    this.reporter.keyPressed(key);
    this.announce('standard');
    if (double) this.announce('double');
    this.longTimer.set(LONG_PRESS_MS + RELEASE_LAG_MS, () => {
      this.becomeLong();
      this.onChange();
    });
    this.keys.add(this.last.press);
    this.onChange();
  }

  private release(key: string, durationMs: number): void {
    if (this.last?.press.key !== key) return;
    this.longTimer.clear();
    this.last.press.releasedAtMs = performance.now();
    if (durationMs > LONG_PRESS_MS) this.becomeLong();
    this.onChange();
  }

  private becomeLong(): void {
    if (!this.last || this.last.press.long) return;
    this.last.press.long = true;
    if (!this.last.reportedLong) this.announce('long');
    this.last.reportedLong = true;
  }

  private announce(method: PressReport['method']): void {
    if (this.last) this.onPress?.({ key: this.last.press.key, method, gapMs: this.last.gapMs });
  }
}
