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

const SCALES = [
  [1e9, 'billion'],
  [1e6, 'million'],
  [1000, 'thousand'],
  [100, 'hundred'],
] as const;

function cardinal(number: number): Word[] {
  for (const [scale, name] of SCALES) {
    if (number < scale) continue;
    return split(number, scale, (count) => [...cardinal(count), ...digits(name)], cardinal);
  }
  return number < 20 ? digits(number) : split(number, 10, (tens) => digits(tens * 10), cardinal);
}

function ordinal(number: number): Word[] {
  return withOrdinalEnding(cardinal(number));
}

/** The second half of a year or a time: "oh five", "thirty", "hundred". */
function secondPair(number: number): Word[] {
  if (number === 0) return digits('hundred');
  return number < 10 ? digits('oh', number) : cardinal(number);
}

function yearName(year: number): Word[] {
  if (year < 1000 || year % 1000 < 10) return cardinal(year);
  return [...cardinal(Math.floor(year / 100)), ...secondPair(year % 100)];
}

export function english(has: HasWord): Language {
  const units: Record<Unit, [one: Word, many: Word]> = {
    hour: ['hour', 'hours'],
    minute: [firstOf(has, 'minute', 'queue-minute', 'minutes'), 'minutes'],
    second: [firstOf(has, 'second', 'digits/h-2'), 'seconds'],
    dollar: [firstOf(has, 'letters/dollar', 'digits/dollars'), 'digits/dollars'],
    cent: [firstOf(has, 'cent', 'cents'), 'cents'],
  };
  return {
    usualDateOrder: 'mdy',
    usualClock: 't12',
    and: firstOf(has, 'vm-and', 'and'),
    hasOneHour: has('hour'),
    cardinal,
    ordinal,
    quantity: (number, unit) => [...cardinal(number), units[unit][number === 1 ? 0 : 1]],
    date({ year, month, day }, order) {
      const of = order === 'dmy' && has('of') ? ['of'] : [];
      return inOrder(order, {
        d: [...ordinal(day), ...of],
        m: monthName(month),
        y: yearName(year),
      });
    },
    time(hour, minute, clock) {
      if (clock === 't24') {
        return [...(hour === 0 ? digits(0) : secondPair(hour)), ...secondPair(minute), 'hours'];
      }
      const minutes = minute === 0 ? [] : secondPair(minute);
      return [...cardinal(hour % 12 || 12), ...minutes, ...halfOfDay(hour)];
    },
  };
}
