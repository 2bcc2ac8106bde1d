/** The most keys that one collection holds. */
export const MAX_DIGITS = 512;

export interface KeyPress {
  /** One character of `KEYS`. */
  key: string;
  /** Held for more than a second. */
  long: boolean;
}

/** A held key; or in some grammars, also the same key twice. */
export type LongPress = 'held' | 'held-or-double';

/** How far some keys have got in a grammar. It never changes: each step returns a new one. */
export interface KeyMatcher {
  /** Present if the keys so far are a complete match. `name` is that of the grammar. */
  readonly match: { name?: string } | undefined;
  /** Whether more keys could make a match. */
  readonly canGrow: boolean;
  /** Present if the grammar itself says which timer runs now. */
  readonly timer: 'short' | 'long' | undefined;
  /** The kind of long press of `key` that could come next, if any. */
  longPressOf(key: string): LongPress | undefined;
  /** Whether the grammar names this key as a possible next one, not through a wildcard. */
  takesByName(press: KeyPress): boolean;
  afterKey(press: KeyPress): KeyMatcher;
  /** A digit map can require a pause. */
  afterExpiry(): KeyMatcher;
}

/** Stands in where a collection has no grammar. */
export const NO_GRAMMAR: KeyMatcher = {
  match: undefined,
  canGrow: false,
  timer: undefined,
  longPressOf: () => undefined,
  takesByName: () => false,
  afterKey: () => NO_GRAMMAR,
  afterExpiry: () => NO_GRAMMAR,
};
