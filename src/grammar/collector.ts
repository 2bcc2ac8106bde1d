// The collect phase of <playcollect> (RFC 5022 6.4), with no clock: keys and expiries go in, and
// the next wait or the result comes out.
import { Progress, type KeyPress } from './automaton.js';
import { MAX_DIGITS, type CollectTimers, type Grammar } from './grammar.js';

export type { KeyPress };

/** Two presses of a key this close together are one long press (section 7.1). */
export const DOUBLE_PRESS_MS = 2000;

export interface SpecialKey {
  key: string;
  /** Set by the request. A key left at its default gives way to a grammar that names it. */
  explicit: boolean;
}

export interface CollectRules extends CollectTimers {
  /** Empty when there are none. Never together with `maxDigits`. */
  grammars: Grammar[];
  maxDigits?: number;
  /** Absent when switched off. */
  returnKey?: SpecialKey;
  /** Absent when switched off. */
  escapeKey?: SpecialKey;
}

export type CollectReason = 'match' | 'timeout' | 'returnkey' | 'escapekey';

export interface CollectResult {
  reason: CollectReason;
  digits: string;
  /** Of the grammar that matched. */
  name?: string;
  /** Keys to put back at the front of the type-ahead buffer. */
  unused: KeyPress[];
}

/** A wait replaces the one before it; when it runs out, call `timeout()`. It may be 0 or Infinity. */
export type CollectStep = { waitMs: number } | CollectResult;

const textOf = (presses: KeyPress[]): string => presses.map(({ key }) => key).join('');

export class Collector {
  private readonly rules: CollectRules;
  private readonly presses: KeyPress[] = [];
  private progress: Progress;
  private longest: { length: number; name?: string } | undefined;
  /** A short press that a second one would turn into the long press that a grammar wants. */
  private halfDouble: KeyPress | undefined;
  private expiredSinceKey = false;

  constructor(rules: CollectRules) {
    this.rules = { ...rules, ...rules.grammars.at(0)?.timers };
    this.progress = Progress.start(rules.grammars.flatMap(({ positions }) => positions));
  }

  /** What has been gathered so far, for a request that is stopped. */
  get digits(): string {
    const undecided = this.halfDouble && !this.roleOf(this.halfDouble) ? this.halfDouble.key : '';
    return textOf(this.presses) + undecided;
  }

  /** The first wait. Give `key()` any buffered keys before letting it run out. */
  start(): { waitMs: number } {
    return { waitMs: this.rules.firstDigitMs };
  }

  /** Whether to wait for this key's release, because a long press would match differently. */
  needsLength(key: string): boolean {
    if (this.halfDouble?.key === key || this.roleOf({ key, long: true })) return false;
    const progress = this.halfDouble ? this.progress.afterKey(this.halfDouble) : this.progress;
    return progress.longPressOf(key) !== undefined;
  }

  key(press: KeyPress): CollectStep {
    const first = this.takeHalfDouble();
    if (first?.key === press.key) return this.take({ ...press, long: true });
    const step = first && this.take(first);
    if (step && 'reason' in step) return { ...step, unused: [...step.unused, press] };
    if (!this.mayBeHalfDouble(press)) return this.take(press);
    this.halfDouble = press;
    return { waitMs: this.doubleWaitMs };
  }

  timeout(): CollectStep {
    const single = this.takeHalfDouble();
    if (!single) return this.expire();
    const step = this.take(single);
    if ('reason' in step) return step;
    const waitMs = step.waitMs - this.doubleWaitMs;
    return waitMs > 0 ? { waitMs } : this.expire();
  }

  private get doubleWaitMs(): number {
    return Math.min(DOUBLE_PRESS_MS, this.rules.criticalMs);
  }

  private mayBeHalfDouble({ key, long }: KeyPress): boolean {
    if (long || this.doubleWaitMs === 0) return false;
    return this.needsLength(key) && this.progress.longPressOf(key) === 'held-or-double';
  }

  private takeHalfDouble(): KeyPress | undefined {
    const press = this.halfDouble;
    this.halfDouble = undefined;
    return press;
  }

  private roleOf(press: KeyPress): 'returnkey' | 'escapekey' | undefined {
    const acts = (special?: SpecialKey): boolean =>
      special?.key === press.key && (special.explicit || !this.progress.takesByName(press));
    if (acts(this.rules.returnKey)) return 'returnkey';
    return acts(this.rules.escapeKey) ? 'escapekey' : undefined;
  }

  private take(press: KeyPress): CollectStep {
    const role = this.roleOf(press);
    if (role === 'returnkey') {
      const match = this.progress.match ?? this.progress.afterExpiry().match;
      const name = this.presses.length > 0 ? match?.name : undefined;
      return { reason: role, digits: this.digits, name, unused: [] };
    }
    const full = this.presses.length === this.longest?.length && this.rules.grammars.length === 0;
    if (role === 'escapekey' && !full) return { reason: role, digits: '', unused: [] };
    this.presses.push(press);
    this.expiredSinceKey = false;
    if (full) return this.result();
    return this.rules.grammars.length > 0 ? this.matchGrammars(press) : this.count();
  }

  private count(): CollectStep {
    const { returnKey, interDigitMs, extraDigitMs } = this.rules;
    const maxDigits = Math.min(this.rules.maxDigits ?? Infinity, MAX_DIGITS);
    if (this.presses.length < maxDigits) return { waitMs: interDigitMs };
    this.longest = { length: maxDigits };
    return returnKey ? { waitMs: extraDigitMs } : this.result();
  }

  private matchGrammars(press: KeyPress): CollectStep {
    this.advance(this.progress.afterKey(press));
    if (this.presses.length >= MAX_DIGITS) return this.expire();
    if (this.longest && !this.progress.canGrow) return this.result();
    const waitMs = this.grammarWaitMs();
    // An immediate timer means the shortest match, even when more keys are already buffered.
    return waitMs === 0 && this.longest ? this.result() : { waitMs };
  }

  private grammarWaitMs(): number {
    const { timer } = this.progress;
    const critical = timer ? timer === 'short' : this.longest || this.progress.afterExpiry().match;
    return critical ? this.rules.criticalMs : this.rules.interDigitMs;
  }

  private advance(progress: Progress): void {
    this.progress = progress;
    const { match } = progress;
    if (match) this.longest = { length: this.presses.length, name: match.name };
  }

  /** An MGCP map can go on after its `T`, but a second silence in a row always ends it. */
  private expire(): CollectStep {
    if (this.presses.length === 0) return this.result();
    this.advance(this.progress.afterExpiry());
    const mayGoOn = !this.expiredSinceKey && this.presses.length < MAX_DIGITS;
    this.expiredSinceKey = true;
    const goesOn = mayGoOn && this.progress.canGrow && !this.progress.match;
    return goesOn ? { waitMs: this.grammarWaitMs() } : this.result();
  }

  private result(): CollectResult {
    if (!this.longest) return { reason: 'timeout', digits: this.digits, unused: [] };
    const { length, name } = this.longest;
    const digits = textOf(this.presses.slice(0, length));
    return { reason: 'match', digits, name, unused: this.presses.slice(length) };
  }
}
