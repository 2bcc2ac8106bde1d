import {
  digits,
  firstOf,
  halfOfDay,
  inOrder,
  monthName,
  split,
  type HasWord,
  type Language,
  type Unit,
  type Word,
} from './language.js';

/** A final one is "uno" alone, "un" before a masculine noun, and "una" before a feminine one. */
type One = '1' | '1M' | '1F';

const OF = 'digits/es-de';
const ROUND_ORDINALS = new Map([
  [1000, 'h-thousand'],
  [1e6, 'h-million'],
]);

export function spanish(has: HasWord): Language {
  const hundred = firstOf(has, 'digits/100', 'digits/hundred');
  const units: Record<Unit, [one: Word, many: Word]> = {
    hour: ['hour', 'hours'],
    minute: [firstOf(has, 'minute', 'queue-minute', 'minutes'), 'minutes'],
    // "Segundo" is the ordinal too.
    second: [firstOf(has, 'second', 'digits/h-2'), 'seconds'],
    dollar: [firstOf(has, 'letters/dollar', 'digits/dollars'), 'digits/dollars'],
    cent: [firstOf(has, 'cent', 'cents'), 'cents'],
  };

  function cardinal(number: number, one: One = '1'): Word[] {
    const rest = (value: number): Word[] => cardinal(value, one);
    if (number >= 1e6) return split(number, 1e6, millions, rest);
    if (number >= 1000) return split(number, 1000, thousands, rest);
    if (number === 100) return [hundred];
    if (number > 100) return split(number, 100, (n) => digits(n > 1 ? n * 100 : '100-and'), rest);
    if (number > 30) {
      return split(
        number,
        10,
        (n) => digits(n * 10),
        (n) => [...digits('and'), ...rest(n)],
      );
    }
    if (number === 21 && one !== '1') return digits('20-and', one);
    return digits(number === 1 ? one : number);
  }

  function millions(count: number): Word[] {
    return [...cardinal(count, '1M'), ...digits(count === 1 ? 'million' : 'millions')];
  }

  function thousands(count: number): Word[] {
    return [...(count === 1 ? [] : cardinal(count, '1M')), ...digits('thousand')];
  }

  /** Sound packs have no "ducentésimo" and the like, and speakers use the cardinal there too. */
  function ordinal(number: number): Word[] {
    const round = ROUND_ORDINALS.get(number);
    if (round) return digits(round);
    if (number >= 200) return cardinal(number);
    if (number >= 100) return split(number, 100, () => digits('h-hundred'), ordinal);
    if (number > 20) return split(number, 10, (tens) => digits(`h-${tens * 10}`), ordinal);
    return digits(`h-${number}`);
  }

  function quantity(number: number, unit: Unit): Word[] {
    const of = number > 0 && number % 1e6 === 0 ? [OF] : [];
    const count = cardinal(number, unit === 'hour' ? '1F' : '1M');
    return [...count, ...of, units[unit][number === 1 ? 0 : 1]];
  }

  return {
    usualDateOrder: 'dmy',
    usualClock: 't24',
    and: firstOf(has, 'digits/and', 'vm-and'),
    hasOneHour: has('hour'),
    cardinal,
    ordinal,
    quantity,
    date: ({ year, month, day }, order) =>
      inOrder(order, {
        d: day === 1 ? ordinal(1) : cardinal(day),
        m: [...(order === 'dmy' ? [OF] : []), ...monthName(month)],
        y: [...(order === 'ymd' ? [] : [OF]), ...cardinal(year)],
      }),
    time(hour, minute, clock) {
      if (clock === 't12') {
        const minutes = minute === 0 ? [] : [...digits('and'), ...cardinal(minute)];
        return [...cardinal(hour % 12 || 12, '1F'), ...minutes, ...halfOfDay(hour)];
      }
      if (minute === 0) return hour === 1 ? digits('1F', 'oclock') : quantity(hour, 'hour');
      return [...cardinal(hour, '1F'), ...(minute < 10 ? digits(0) : []), ...cardinal(minute)];
    },
  };
}
