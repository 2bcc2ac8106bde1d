// Checks a spoken variable and puts it into words (RFC 5022 6.1.1.1, RFC 2897 section 8).
import { Refusal } from '../../../support/errors.js';
import {
  digits,
  monthName,
  type TimeFormat,
  type DateOrder,
  type HasWord,
  type Language,
  type Word,
} from './language.js';

export type VariableType =
  'dat' | 'tme' | 'dur' | 'sil' | 'mny' | 'mth' | 'wkd' | 'dig' | 'num' | 'str';

export interface Variable {
  type: VariableType;
  subtype?: string;
  value: string;
}

export type Phrase = (Word | { silenceMs: number })[];

const LARGEST_NUMBER = 999_999_999_999;
const LONGEST_SILENCE_TENTHS = 36_000;
const MAX_CHARACTERS = 256;
const GROUP_PAUSE = { silenceMs: 300 };

// RFC 5022 gives all four to "digits", which clients take to mean either type.
const NUMBER_SUBTYPES = ['gen', 'ndn', 'crd', 'ord'];
const SUBTYPES: Partial<Record<VariableType, string[]>> = {
  dat: ['mdy', 'dmy', 'ymd'],
  tme: ['t12', 't24'],
  mny: ['usd'],
  dig: NUMBER_SUBTYPES,
  num: NUMBER_SUBTYPES,
};

export function phraseFor(variable: Variable, language: Language, has: HasWord): Phrase {
  const subtype = checkedSubtype(variable);
  const value = new Value(variable);
  switch (variable.type) {
    case 'dat':
      return date(value, language, (subtype ?? language.usualDateOrder) as DateOrder);
    case 'tme': {
      const [hour, minute] = value.fields(/^([01]\d|2[0-3])([0-5]\d)$/, 'a time as HHMM');
      return language.time(+hour, +minute, (subtype ?? language.usualClock) as TimeFormat);
    }
    case 'dur':
      return duration(value.integer(0, LARGEST_NUMBER), language);
    case 'sil': {
      const silenceMs = value.integer(0, LONGEST_SILENCE_TENTHS) * 100;
      return silenceMs === 0 ? [] : [{ silenceMs }];
    }
    case 'mny':
      return signed(value, (cents) => money(cents, language, has));
    case 'mth':
      return monthName(value.integer(1, 12));
    case 'wkd':
      return digits(`day-${value.integer(1, 7) - 1}`);
    case 'dig':
      return number(value, language, subtype ?? 'gen');
    case 'num':
      if (subtype === 'gen') return signedDigits(value);
      return number(value, language, subtype ?? 'crd');
    case 'str':
      return spell(value.characters(/^[a-z\d*#]+$/i, 'letters, digits, * and #'));
  }
}

function quoted(text: string): string {
  return `"${text.length > 40 ? `${text.slice(0, 40)}...` : text}"`;
}

function checkedSubtype({ type, subtype = '' }: Variable): string | undefined {
  const name = subtype.trim().toLowerCase();
  // RFC 2897 writes an absent subtype as "null".
  if (name === '' || name === 'null') return undefined;
  const allowed = SUBTYPES[type];
  if (allowed?.includes(name)) return name;
  const advice = allowed ? `use ${allowed.join(', ')}` : 'it takes none';
  throw new Refusal(400, `A ${type} variable has no subtype ${quoted(subtype)}: ${advice}`);
}

/** Reads a variable's value in one of several ways, or refuses it. */
class Value {
  readonly text: string;

  constructor(private readonly variable: Variable) {
    this.text = variable.value.trim();
  }

  refuse(wanted: string): never {
    const { type, value } = this.variable;
    throw new Refusal(400, `A ${type} variable needs ${wanted}, not ${quoted(value)}`);
  }

  fields(pattern: RegExp, wanted: string, text = this.text): string[] {
    return pattern.exec(text)?.slice(1) ?? this.refuse(wanted);
  }

  integer(least: number, most: number): number {
    const number = /^[+-]?\d+$/.test(this.text) ? Number(this.text) : NaN;
    if (number >= least && number <= most) return number;
    return this.refuse(`a whole number from ${least} to ${most}`);
  }

  characters(pattern: RegExp, kinds: string): string {
    if (this.text.length <= MAX_CHARACTERS && pattern.test(this.text)) return this.text;
    return this.refuse(`1 to ${MAX_CHARACTERS} ${kinds}`);
  }
}

function date(value: Value, language: Language, order: DateOrder): Phrase {
  const wanted = 'a real date as YYYYMMDD';
  const [year, month, day] = value.fields(/^(\d{4})(\d\d)(\d\d)$/, wanted).map(Number);
  const calendar = new Date(0);
  calendar.setUTCFullYear(year, month - 1, day);
  if (year === 0 || calendar.getUTCMonth() !== month - 1) value.refuse(wanted);
  return language.date({ year, month, day }, order);
}

function signed(value: Value, say: (size: number) => Word[]): Phrase {
  const number = value.integer(-LARGEST_NUMBER, LARGEST_NUMBER);
  return [...(number < 0 ? digits('minus') : []), ...say(Math.abs(number))];
}

function signedDigits(value: Value): Phrase {
  const isNegative = value.text.startsWith('-');
  const text = value.characters(/^[+-]?\d+$/, 'digits, with or without a sign');
  return [...(isNegative ? digits('minus') : []), ...spell(text.replace(/^[+-]/, ''))];
}

function number(value: Value, language: Language, subtype: string): Phrase {
  if (subtype === 'crd') return signed(value, (size) => language.cardinal(size));
  if (subtype === 'ord') return language.ordinal(value.integer(1, LARGEST_NUMBER));
  if (subtype === 'gen') return spell(value.characters(/^\d+$/, 'digits'));
  const groups = value.fields(
    /^(?:\+?(1)(?=\d{10}))?(\d{3})?(\d{3})(\d{4})$/,
    'a North American number of 7 or 10 digits, or 1 and 10 digits',
    value.text.replace(/[ ().-]/g, ''),
  );
  return groups
    .filter(Boolean)
    .flatMap((group) => [GROUP_PAUSE, ...spell(group)])
    .slice(1);
}

function spell(text: string): Word[] {
  return [...text.toLowerCase()].flatMap((character) => {
    if (character === '*') return digits('star');
    if (character === '#') return digits('pound');
    return /\d/.test(character) ? digits(character) : `letters/${character}`;
  });
}

function listed(parts: Word[][], { and }: Language): Word[] {
  return parts.flatMap((part, i) => (i > 0 && i === parts.length - 1 ? [and, ...part] : part));
}

function duration(total: number, language: Language): Word[] {
  const wholeHours = Math.floor(total / 3600);
  // "Ninety minutes" is better than "one hours and thirty minutes".
  const hours = wholeHours === 1 && !language.hasOneHour ? 0 : wholeHours;
  const minutes = Math.floor(total / 60) - hours * 60;
  const seconds = total % 60;
  const parts: Word[][] = [];
  if (hours > 0) parts.push(language.quantity(hours, 'hour'));
  if (minutes > 0) parts.push(language.quantity(minutes, 'minute'));
  if (seconds > 0 || total === 0) parts.push(language.quantity(seconds, 'second'));
  return listed(parts, language);
}

/**
 * A sound pack with no "cents" always says the dollars, so that the bare number after them is
 * clear.
 */
function money(total: number, language: Language, has: HasWord): Word[] {
  const dollars = Math.floor(total / 100);
  const cents = total % 100;
  const hasCents = has('cents');
  const parts: Word[][] = [];
  if (dollars > 0 || cents === 0 || !hasCents) parts.push(language.quantity(dollars, 'dollar'));
  if (cents > 0) parts.push(hasCents ? language.quantity(cents, 'cent') : language.cardinal(cents));
  return listed(parts, language);
}
