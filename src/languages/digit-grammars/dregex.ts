// DRegex: RFC 5022 Appendix A.
import { MAX_DIGITS } from '../../operations/collect/matcher.js';
import { ANY_KEY, type Position } from './automaton.js';
import { alphabetWith, MAX_POSITIONS, type Grammar } from './grammar.js';
import { Scanner } from './scanner.js';

const ALPHABET = alphabetWith({});

function readInterval(scanner: Scanner): { least: number; most: number } {
  if (!scanner.accept('{')) return { least: 1, most: 1 };
  const first = scanner.number();
  const second = scanner.accept(',') ? scanner.number() : first;
  if (first === undefined && second === undefined) scanner.expected('a number');
  if (Math.max(first ?? 0, second ?? 0) > MAX_DIGITS) {
    scanner.refuse(`a count is above the limit of ${MAX_DIGITS}`);
  }
  const interval = { least: first ?? 0, most: second ?? Infinity };
  if (interval.least > interval.most) scanner.refuse('an interval must run upward');
  scanner.expect('}');
  return interval;
}

/** Throws a `GrammarError`. */
export function compileDregex(text: string, name?: string): Grammar {
  const scanner = new Scanner(text);
  const positions: Position[] = [];
  do {
    const long = scanner.accept('L') ? 'held-or-double' : undefined;
    const wildcard = scanner.accept('.');
    const position: Position = {
      symbols: wildcard ? ANY_KEY : scanner.symbols(ALPHABET),
      wildcard,
      long,
    };
    const { least, most } = readInterval(scanner);
    const optional = { ...position, optional: true, repeats: most === Infinity };
    const count = optional.repeats ? least + 1 : most;
    if (positions.length + count >= MAX_POSITIONS) {
      scanner.refuse(`the grammar passes the limit of ${MAX_POSITIONS} positions`);
    }
    for (let index = 0; index < count; index++) positions.push(index < least ? position : optional);
  } while (scanner.peek());
  positions.push({ symbols: 0, name });
  return { positions };
}
