/**
 * A file of a sound pack, named as in Asterisk's core sounds with no extension, such as
 * `digits/20`.
 */
export type Word = string;

/** Tells which words a sound pack has, so that a grammar can work round those it lacks. */
export type HasWord = (word: Word) => boolean;

export type DateOrder = 'mdy' | 'dmy' | 'ymd';
export type TimeFormat = 't12' | 't24';
export type Unit = 'hour' | 'minute' | 'second' | 'dollar' | 'cent';

export interface CalendarDate {
  year: number;
  /** 1 is January. */
  month: number;
  day: number;
}

/** The grammar of one language, for one sound pack. Numbers are whole, from 0 to below 10^12. */
export interface Language {
  usualDateOrder: DateOrder;
  usualClock: TimeFormat;
  and: Word;
  cardinal(number: number): Word[];
  ordinal(number: number): Word[];
  /** A number that agrees with its unit, then the unit. */
  quantity(number: number, unit: Unit): Word[];
  /** Whether "one hour" can be said properly. */
  hasOneHour: boolean;
  date(date: CalendarDate, order: DateOrder): Word[];
  time(hour: number, minute: number, clock: TimeFormat): Word[];
}

export function digits(...names: (string | number)[]): Word[] {
  return names.map((name) => `digits/${name}`);
}

/**
 * The first word that the sound pack has. If it has none, the first, so that the error names it.
 */
export function firstOf(has: HasWord, ...words: Word[]): Word {
  return words.find(has) ?? words[0];
}

export function monthName(month: number): Word[] {
  return digits(`mon-${month - 1}`);
}

export function halfOfDay(hour: number): Word[] {
  return digits(hour < 12 ? 'a-m' : 'p-m');
}

export function inOrder(order: DateOrder, parts: Record<'d' | 'm' | 'y', Word[]>): Word[] {
  return [...order].flatMap((letter) => parts[letter as 'd' | 'm' | 'y']);
}

/** Says how many times `scale` goes into `number`, then the rest unless it is zero. */
export function split(
  number: number,
  scale: number,
  sayCount: (count: number) => Word[],
  sayRest: (rest: number) => Word[],
): Word[] {
  const rest = number % scale;
  return [...sayCount(Math.floor(number / scale)), ...(rest > 0 ? sayRest(rest) : [])];
}

/** "twenty one" becomes "twenty first". */
export function withOrdinalEnding(words: Word[]): Word[] {
  return words.map((word, i) => (i === words.length - 1 ? word.replace('/', '/h-') : word));
}
