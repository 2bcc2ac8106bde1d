import type { CollectRules, CollectTimers } from '../../operations/collect/collector.js';
import { KEYS } from '../../support/keys.js';
import { ANY_DIGIT, type Position, GrammarMatcher, symbolOf } from './automaton.js';
import type { Alphabet } from './scanner.js';

/** The most positions in a request's grammars. `x{10}` has ten, and one more for its end. */
export const MAX_POSITIONS = 4096;

export interface Grammar {
  positions: Position[];
  /** Set by an H.248 digit map. They override the request's. */
  timers?: Partial<CollectTimers>;
}

/** The rules of a collection as a request gives them. `grammars` may be empty. */
export interface GrammarRules extends Omit<CollectRules, 'matcher'> {
  grammars: Grammar[];
}

export function collectRulesOf({ grammars, ...rules }: GrammarRules): CollectRules {
  if (grammars.length === 0) return rules;
  const matcher = GrammarMatcher.start(grammars.flatMap(({ positions }) => positions));
  return { ...rules, ...grammars[0].timers, matcher };
}

/** The keys and `x`, which all three notations share, and a notation's own symbols. */
export function alphabetWith(extras: Record<string, number>): Alphabet {
  const keys = [...KEYS].map((key) => [key, symbolOf(key)] as const);
  return new Map([...keys, ['X', ANY_DIGIT], ...Object.entries(extras)]);
}
