import {
  digits,
  firstOf,
  halfOfDay,
  inOrder,
  monthName,
  split,
  withOrdinalEnding,
  type HasWord,
  type Language,
  type Unit,
  type Word,
} from './language.js';

const UN = 'digits/1';

/** Each sounds the same in the singular. */
const UNITS: Record<Unit, Word> = {
  hour: 'hours',
  minute: 'minutes',
  second: 'seconds',
  dollar: 'digits/dollars',
  cent: 'cents',
};

export function french(has: HasWord): Language {
  const and = firstOf(has, 'digits/et', 'vm-and');
  const une = firstOf(has, 'digits/1F', UN);
  // Without "milliard", a thousand millions says the same.
  const milliard = has('digits/billion') ? [[1e9, 'billion'] as const] : [];
  const scales = [...milliard, [1e6, 'million'], [1000, 'thousand'], [100, 'hundred']] as const;

  function cardinal(number: number, one = UN): Word[] {
    const rest = (value: number): Word[] => cardinal(value, one);
    for (const [scale, name] of scales) {
      if (number < scale) continue;
      // "Cent" and "mille" take no "un"; "million" does.
      const times = (count: number): Word[] => (count === 1 && scale < 1e6 ? [] : cardinal(count));
      return split(number, scale, (count) => [...times(count), ...digits(name)], rest);
    }
    if (number === 1) return [one];
    if (number < 20 || number % 10 === 0) return digits(number);
    // From sixty on, the count runs in twenties: "soixante et onze", "quatre-vingt-un".
    const base = number - (number % (number < 60 ? 10 : 20));
    const link = number % 10 === 1 && base < 80 ? [and] : [];
    return [...digits(base), ...link, ...rest(number - base)];
  }

  function ordinal(number: number): Word[] {
    const words = cardinal(number);
    // Sound packs have "premier" but no "unième", so 21st is said as "vingt et un".
    if (number > 1 && words.at(-1) === UN) return words;
    // "Millionième" takes no "un".
    return withOrdinalEnding(words.length === 2 && words[0] === UN ? words.slice(1) : words);
  }

  return {
    usualDateOrder: 'dmy',
    usualClock: 't24',
    and,
    hasOneHour: une !== UN,
    cardinal,
    ordinal,
    quantity: (number, unit) => [
      ...cardinal(number, unit === 'dollar' || unit === 'cent' ? UN : une),
      UNITS[unit],
    ],
    date: ({ year, month, day }, order) =>
      inOrder(order, {
        d: day === 1 ? ordinal(1) : cardinal(day),
        m: monthName(month),
        y: cardinal(year),
      }),
    time: (hour, minute, clock) => [
      ...cardinal(clock === 't12' ? hour % 12 || 12 : hour, une),
      UNITS.hour,
      ...(minute === 0 ? [] : cardinal(minute, une)),
      ...(clock === 't12' ? halfOfDay(hour) : []),
    ],
  };
}
