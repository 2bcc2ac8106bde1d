import type { SignalType } from '../../media/dsp/tones/tone-watcher.js';
import { DOUBLE_PRESS_MS } from './collector.js';
import type { ConfigureLegRequest, KeypressReport } from '../../languages/mscml/requests.js';
import type { KeypressNotification, MscmlNotification } from '../../languages/mscml/responses.js';
import { Timer } from '../../support/timer.js';
import type { Ivr } from '../operation-runner.js';
import type { BufferedKey } from './key-buffer.js';
import { RepeatedPresses } from './repeated-presses.js';

// RFC 5022 7.1.
const LONG_PRESS_MS = 1000;
// The release of a key held for just under a second may reach us a little after it.
const RELEASE_LAG_MS = 60;

/** Takes a leg's keys and tones to its running request and to its subscriptions (RFC 5022 7). */
export class LegEvents {
  private report: KeypressReport = 'none';
  private readonly signals = new Set<SignalType>();
  private readonly longTimer = new Timer();
  private readonly repeats = new RepeatedPresses();
  private last: { press: BufferedKey; atMs: number; gapMs: number; spent: boolean } | undefined;

  constructor(
    private readonly ivr: Ivr,
    private readonly notify: (notification: MscmlNotification) => void,
  ) {}

  get wantsSignals(): boolean {
    return this.signals.size > 0;
  }

  subscribe({ keypress, signals = [] }: ConfigureLegRequest): void {
    if (keypress) {
      this.report = keypress.report;
      if (keypress.maskDigits) this.ivr.surroundings.record.maskDigits();
    }
    for (const { type, report } of signals) {
      if (report) this.signals.add(type);
      else this.signals.delete(type);
    }
  }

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

  signal(signal: SignalType): void {
    if (this.signals.has(signal)) this.notify({ type: 'signal', signal });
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
    const double = before?.press.key === key && !before.spent && gapMs <= DOUBLE_PRESS_MS;
    this.last = { press: { key, long: false }, atMs, gapMs, spent: double };
    this.ivr.surroundings.record.keyPressed(key);
    this.announce('standard');
    if (double) this.announce('double');
    this.longTimer.set(LONG_PRESS_MS + RELEASE_LAG_MS, () => {
      this.becomeLong();
      this.ivr.keysChanged();
    });
    this.ivr.surroundings.keys.add(this.last.press);
    this.ivr.keysChanged();
  }

  private release(key: string, durationMs: number): void {
    if (this.last?.press.key !== key) return;
    this.longTimer.clear();
    this.last.press.releasedAtMs = performance.now();
    if (durationMs > LONG_PRESS_MS) this.becomeLong();
    this.ivr.keysChanged();
  }

  private becomeLong(): void {
    if (!this.last || this.last.press.long) return;
    this.last.press.long = true;
    if (!this.last.spent) this.announce('long');
    this.last.spent = true;
  }

  private announce(method: KeypressNotification['method']): void {
    const length = method === 'standard' ? 'standard' : 'long';
    if (!this.last || (this.report !== length && this.report !== 'both')) return;
    const { press, gapMs: interDigitMs } = this.last;
    const { status } = this.ivr;
    this.notify({ type: 'keypress', digit: press.key, length, method, interDigitMs, status });
  }
}
