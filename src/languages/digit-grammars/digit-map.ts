// The digit maps of MGCP (RFC 3435 2.1.5) and H.248.1 (RFC 3525 7.1.14).
import { symbolOf, TIMER_EXPIRY, type Position } from './automaton.js';
import { alphabetWith, MAX_POSITIONS, type Grammar } from './grammar.js';
import { Scanner } from './scanner.js';

const MGCP_ALPHABET = alphabetWith({ T: TIMER_EXPIRY });
// RFC 3525 E.6 spells the star and the hash as letters.
const H248_ALPHABET = alphabetWith({ E: symbolOf('*'), F: symbolOf('#') });
const H248_TIMERS = { 'T:': 'firstDigitMs', 'S:': 'criticalMs', 'L:': 'interDigitMs' } as const;

function endsAlternative(scanner: Scanner): boolean {
  return ['', '|', ')'].includes(scanner.peek());
}

function readRepetition(scanner: Scanner): Partial<Position> {
  return scanner.accept('.') ? { optional: true, repeats: true } : {};
}

function* mgcpAlternative(scanner: Scanner, name?: string): Generator<Position> {
  do {
    const symbols = scanner.symbols(MGCP_ALPHABET);
    // MGCP's long-duration event comes after the key that is held.
    const long = scanner.accept('L') ? 'held' : undefined;
    if (long && symbols & TIMER_EXPIRY) scanner.refuse('only a key can be long');
    yield { symbols, long, ...readRepetition(scanner) };
  } while (!endsAlternative(scanner));
  yield { symbols: 0, name };
}

function* h248Alternative(scanner: Scanner, name?: string): Generator<Position> {
  let timer: Position['timer'];
  const readTimers = (): void => {
    for (;;) {
      if (scanner.accept('S')) timer = 'short';
      else if (scanner.accept('L')) timer = 'long';
      else return;
    }
  };
  readTimers();
  do {
    const long = scanner.accept('Z') ? 'held' : undefined;
    yield { symbols: scanner.symbols(H248_ALPHABET), long, timer, ...readRepetition(scanner) };
    readTimers();
  } while (!endsAlternative(scanner));
  yield { symbols: 0, timer, name };
}

function readAlternatives(scanner: Scanner, alternative: () => Iterable<Position>): Position[] {
  const positions: Position[] = [];
  const bracketed = scanner.accept('(');
  do {
    for (const position of alternative()) {
      if (positions.push(position) > MAX_POSITIONS) {
        scanner.refuse(`the grammar passes the limit of ${MAX_POSITIONS} positions`);
      }
    }
  } while (scanner.accept('|'));
  if (bracketed) scanner.expect(')');
  if (scanner.peek()) scanner.expected('the end');
  return positions;
}

/** Throws a `GrammarError`. */
export function compileMgcpMap(text: string, name?: string): Grammar {
  const scanner = new Scanner(text);
  return { positions: readAlternatives(scanner, () => mgcpAlternative(scanner, name)) };
}

/** Throws a `GrammarError`. */
export function compileH248Map(text: string, name?: string): Grammar {
  const scanner = new Scanner(text);
  const timers: Grammar['timers'] = {};
  for (const [label, timer] of Object.entries(H248_TIMERS)) {
    if (!scanner.accept(label)) continue;
    const seconds = scanner.number() ?? scanner.expected('a number of seconds');
    if (seconds > 99) scanner.refuse('a timer is above the limit of 99 seconds');
    // A start timer of 0 is switched off (7.1.14.2).
    timers[timer] = seconds === 0 && timer === 'firstDigitMs' ? Infinity : seconds * 1000;
    scanner.expect(',');
  }
  return { positions: readAlternatives(scanner, () => h248Alternative(scanner, name)), timers };
}
