// None of the three notations has groups, so every grammar is a list of alternatives, each a row
// of positions. Matching tracks the set of positions that the next symbol could fill: one pass over
// that set for each symbol, and no backtracking.
import type { KeyMatcher, KeyPress, LongPress } from '../../operations/collect/matcher.js';
import { KEYS } from '../../support/keys.js';

/** Sets of symbols are bit masks: a bit for each of `KEYS`, then one for a timer's expiry. */
export const symbolOf = (key: string): number => 1 << KEYS.indexOf(key);
export const ANY_DIGIT = 0x3ff;
export const ANY_KEY = 0xffff;
export const TIMER_EXPIRY = 0x10000;

export interface Position {
  /** What fills it. Empty for the position that ends an alternative. */
  symbols: number;
  /** Written as DRegex's `.`, which names no key. */
  wildcard?: boolean;
  /** Takes only a long press: a held key, or in DRegex also the same key twice. */
  long?: LongPress;
  optional?: boolean;
  repeats?: boolean;
  /** The H.248 timer that runs while this position waits. */
  timer?: 'short' | 'long';
  /** On an end: the name of its grammar. */
  name?: string;
}

/** Where a match stands after some input. Each step makes a new one. */
export class GrammarMatcher implements KeyMatcher {
  private readonly open: Position[] = [];
  private readonly indexes: number[] = [];

  /** `entries` is in ascending order. */
  private constructor(
    private readonly positions: readonly Position[],
    entries: number[],
  ) {
    let reached = -1;
    for (const entry of entries) {
      if (entry <= reached) continue;
      reached = entry - 1;
      do {
        this.indexes.push(++reached);
        this.open.push(positions[reached]);
      } while (positions[reached].optional);
    }
  }

  static start(positions: readonly Position[]): GrammarMatcher {
    const starts = [...positions.keys()].filter((at) => at === 0 || !positions[at - 1].symbols);
    return new GrammarMatcher(positions, starts);
  }

  /** The end of the first alternative that the input so far matches in full. */
  get match(): Position | undefined {
    return this.open.find(({ symbols }) => symbols === 0);
  }

  get canGrow(): boolean {
    return this.open.some(({ symbols }) => symbols !== 0);
  }

  /** When alternatives disagree, the long timer runs (RFC 3525 7.1.14.3). */
  get timer(): Position['timer'] {
    const asked = (timer: Position['timer']): boolean => this.open.some((at) => at.timer === timer);
    return (['long', 'short'] as const).find(asked);
  }

  /** The kind of long press of `key` that some alternative is waiting for. */
  longPressOf(key: string): Position['long'] {
    const symbol = symbolOf(key);
    return this.open.find(({ symbols, long }) => long && symbols & symbol)?.long;
  }

  takesByName(press: KeyPress): boolean {
    const symbol = symbolOf(press.key);
    return this.open.some((at) => at.symbols & symbol && !at.wildcard && (press.long || !at.long));
  }

  /** A long press is an ordinary one unless an alternative asks for it (RFC 3525 7.1.14.5). */
  afterKey({ key, long }: KeyPress): GrammarMatcher {
    return this.after(symbolOf(key), long && this.longPressOf(key) !== undefined);
  }

  afterExpiry(): GrammarMatcher {
    return this.after(TIMER_EXPIRY, false);
  }

  private after(symbol: number, long: boolean): GrammarMatcher {
    const entries: number[] = [];
    for (const index of this.indexes) {
      const position = this.positions[index];
      if (position.symbols & symbol && Boolean(position.long) === long) {
        entries.push(position.repeats ? index : index + 1);
      }
    }
    return new GrammarMatcher(this.positions, entries);
  }
}
