import { KEYS } from '../../support/keys.js';
import { ANY_DIGIT, symbolOf, type Position } from './automaton.js';
import type { Alphabet } from './scanner.js';

/** The most keys that one collection holds. */
export const MAX_DIGITS = 512;
/** The most positions in a request's grammars. `x{10}` has ten, and one more for its end. */
export const MAX_POSITIONS = 4096;

export interface CollectTimers {
  firstDigitMs: number;
  interDigitMs: number;
  /** After a match, the wait for a key that could make a longer one. */
  criticalMs: number;
  /** After `maxDigits` keys, the wait for the return key. */
  extraDigitMs: number;
}

export interface Grammar {
  positions: Position[];
  /** Set by an H.248 digit map. They override the request's. */
  timers?: Partial<CollectTimers>;
}

/** The keys and `x`, which all three notations share, and a notation's own symbols. */
export function alphabetWith(extras: Record<string, number>): Alphabet {
  const keys = [...KEYS].map((key) => [key, symbolOf(key)] as const);
  return new Map([...keys, ['X', ANY_DIGIT], ...Object.entries(extras)]);
}
