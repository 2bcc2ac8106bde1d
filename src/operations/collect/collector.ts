// The rules of key collection (RFC 5022 6.4), with no clock: keys and expiries go in, and the next
// wait or the result comes out.
import { type KeyMatcher, type KeyPress, MAX_DIGITS, NO_GRAMMAR } from './matcher.js';

/** Two presses of a key this close together are one long press (section 7.1). */
export const DOUBLE_PRESS_MS = 2000;

export interface SpecialKey {
  key: string;
  /** Set by the request. A key left at its default gives way to a grammar that names it. */
  explicit: boolean;
}

export interface CollectTimers {
  firstDigitMs: number;
  interDigitMs: number;
  /** After a match, the wait for a key that could make a longer one. */
  criticalMs: number;
  /** After `maxDigits` keys, the wait for the return key. */
  extraDigitMs: number;
}

export interface CollectRules extends CollectTimers {
  /** The request's grammars, if it has any. Never together with `maxDigits`. */
  matcher?: KeyMatcher;
  maxDigits?: number;
  /** Absent when switched off. */
  returnKey?: SpecialKey;
  /** Absent when switched off. */
  escapeKey?: SpecialKey;
}

export type CollectReason = 'match' | 'timeout' | 'returnkey' | 'escapekey';

export interface CollectorResult<Press> {
  reason: CollectReason;
  digits: string;
  /** Of the grammar that matched. */
  name?: string;
  /** Keys to put back at the front of the type-ahead buffer. */
  unused: Press[];
}

/** A wait replaces the one before it; when it runs out, call `timeout()`. It may be 0 or Infinity. */
export type CollectStep<Press> = { waitMs: number } | CollectorResult<Press>;

/** One key of the input, and the press that made it, or the two of a double press. */
interface Input<Press> extends KeyPress {
  presses: Press[];
}

function inputOf<Press extends KeyPress>(...presses: Press[]): Input<Press> {
  const [{ key, long }] = presses;
  return { key, long: long || presses.length > 1, presses };
}

const textOf = (presses: KeyPress[]): string => presses.map(({ key }) => key).join('');

/** An MGCP map that lacks only its `T` counts too (RFC 3435 2.1.5). */
const matchOf = (matcher: KeyMatcher): KeyMatcher['match'] =>
  matcher.match ?? matcher.afterExpiry().match;

export class Collector<Press extends KeyPress> {
  private readonly input: Input<Press>[] = [];
  private matcher: KeyMatcher;
  private longest: { length: number; name?: string } | undefined;
  /** A short press that a second one would turn into the long press that a grammar wants. */
  private halfDouble: Press | undefined;
  private expiredSinceKey = false;

  constructor(private readonly rules: CollectRules) {
    this.matcher = rules.matcher ?? NO_GRAMMAR;
  }

  /** What has been gathered so far, for a request that is stopped. */
  get digits(): string {
    const undecided = this.halfDouble && !this.roleOf(this.halfDouble) ? this.halfDouble.key : '';
    return textOf(this.input) + undecided;
  }

  /** Whether it has `maxDigits` keys, and waits only for the return key. */
  get full(): boolean {
    return this.longest !== undefined && !this.rules.matcher;
  }

  /** The first wait. Give `key()` any buffered keys before letting it run out. */
  start(): { waitMs: number } {
    return { waitMs: this.rules.firstDigitMs };
  }

  /** Whether to wait for this key's release, because a long press would match differently. */
  needsLength(key: string): boolean {
    if (this.halfDouble?.key === key || this.roleOf({ key, long: true })) return false;
    const matcher = this.halfDouble ? this.matcher.afterKey(this.halfDouble) : this.matcher;
    return matcher.longPressOf(key) !== undefined;
  }

  /** The index of the first of the keys `ahead` that acts as the escape key, or -1. Takes none. */
  findEscape(ahead: readonly KeyPress[]): number {
    if (!ahead.some(({ key }) => key === this.rules.escapeKey?.key)) return -1;
    let { matcher } = this;
    return ahead.findIndex((press) => {
      // It may yet become the long press that a grammar names.
      const role = this.roleOf({ key: press.key, long: true }, matcher);
      matcher = matcher.afterKey(press);
      return role === 'escapekey';
    });
  }

  key(press: Press): CollectStep<Press> {
    const first = this.takeHalfDouble();
    if (first?.key === press.key) return this.take(inputOf(first, press));
    const step = first && this.take(inputOf(first));
    if (step && 'reason' in step) return { ...step, unused: [...step.unused, press] };
    if (!this.mayBeHalfDouble(press)) return this.take(inputOf(press));
    this.halfDouble = press;
    return { waitMs: this.doubleWaitMs(press) };
  }

  timeout(): CollectStep<Press> {
    const single = this.takeHalfDouble();
    if (!single) return this.expire();
    const waitedMs = this.doubleWaitMs(single);
    const step = this.take(inputOf(single));
    if ('reason' in step) return step;
    const waitMs = step.waitMs - waitedMs;
    return waitMs > 0 ? { waitMs } : this.expire();
  }

  /** The wait for a second press. It is the critical timer if the first alone could end the request. */
  private doubleWaitMs(single: KeyPress): number {
    const { criticalMs, interDigitMs } = this.rules;
    const couldEnd = this.roleOf(single) ?? this.matcher.afterKey(single).match;
    return Math.min(DOUBLE_PRESS_MS, couldEnd ? criticalMs : interDigitMs);
  }

  private mayBeHalfDouble(press: KeyPress): boolean {
    const { key, long } = press;
    if (long || !this.needsLength(key)) return false;
    return this.matcher.longPressOf(key) === 'held-or-double' && this.doubleWaitMs(press) > 0;
  }

  private takeHalfDouble(): Press | undefined {
    const press = this.halfDouble;
    this.halfDouble = undefined;
    return press;
  }

  private roleOf(press: KeyPress, matcher = this.matcher): 'returnkey' | 'escapekey' | undefined {
    const acts = (special?: SpecialKey): boolean =>
      special?.key === press.key && (special.explicit || !matcher.takesByName(press));
    if (acts(this.rules.returnKey)) return 'returnkey';
    return acts(this.rules.escapeKey) ? 'escapekey' : undefined;
  }

  private take(press: Input<Press>): CollectStep<Press> {
    const role = this.roleOf(press);
    if (role === 'returnkey') {
      const name = this.input.length > 0 ? matchOf(this.matcher)?.name : undefined;
      return { reason: role, digits: this.digits, name, unused: [] };
    }
    const { full } = this;
    if (role === 'escapekey' && !full) return { reason: role, digits: '', unused: [] };
    this.input.push(press);
    this.expiredSinceKey = false;
    if (full) return this.result();
    return this.rules.matcher ? this.matchGrammars(press) : this.count();
  }

  private count(): CollectStep<Press> {
    const { returnKey, interDigitMs, extraDigitMs } = this.rules;
    const maxDigits = Math.min(this.rules.maxDigits ?? Infinity, MAX_DIGITS);
    if (this.input.length < maxDigits) return { waitMs: interDigitMs };
    this.longest = { length: maxDigits };
    return returnKey ? { waitMs: extraDigitMs } : this.result();
  }

  private matchGrammars(press: KeyPress): CollectStep<Press> {
    this.advance(this.matcher.afterKey(press));
    if (this.input.length >= MAX_DIGITS) return this.expire();
    if (this.longest && !this.matcher.canGrow) return this.result();
    const waitMs = this.grammarWaitMs();
    // An immediate timer means the shortest match, even when more keys are already buffered.
    return waitMs === 0 && this.longest ? this.result() : { waitMs };
  }

  private grammarWaitMs(): number {
    const { timer } = this.matcher;
    const critical = timer ? timer === 'short' : matchOf(this.matcher);
    return critical ? this.rules.criticalMs : this.rules.interDigitMs;
  }

  private advance(matcher: KeyMatcher): void {
    this.matcher = matcher;
    const { match } = matcher;
    if (match) this.longest = { length: this.input.length, name: match.name };
  }

  /** An MGCP map can continue after its `T`, but two expiries with no key between always end it. */
  private expire(): CollectStep<Press> {
    if (this.input.length === 0) return this.result();
    this.advance(this.matcher.afterExpiry());
    const mayGoOn = !this.expiredSinceKey && this.input.length < MAX_DIGITS;
    this.expiredSinceKey = true;
    const goesOn = mayGoOn && this.matcher.canGrow && !this.matcher.match;
    return goesOn ? { waitMs: this.grammarWaitMs() } : this.result();
  }

  private result(): CollectorResult<Press> {
    if (!this.longest) return { reason: 'timeout', digits: this.digits, unused: [] };
    const { length, name } = this.longest;
    const digits = textOf(this.input.slice(0, length));
    const unused = this.input.slice(length).flatMap(({ presses }) => presses);
    return { reason: 'match', digits, name, unused };
  }
}
