import { symbolOf } from './automaton.js';

/** A grammar that can't be compiled. The message names the position, counted from 1. */
export class GrammarError extends Error {}

/** What each upper-case character of a notation stands for. */
export type Alphabet = ReadonlyMap<string, number>;

const RANGE_ORDERS = ['0123456789', 'ABCD'];

/** Reads a grammar's text a character at a time, without regard to case or white space. */
export class Scanner {
  private index = 0;

  constructor(private readonly text: string) {}

  /** The next character, or '' at the end. */
  peek(): string {
    while (/\s/.test(this.text.charAt(this.index))) this.index++;
    return this.text.charAt(this.index).toUpperCase();
  }

  /** Moves past `expected`, if all of it comes next. */
  accept(expected: string): boolean {
    const start = this.index;
    for (const character of expected) {
      if (this.peek() !== character) {
        this.index = start;
        return false;
      }
      this.index++;
    }
    return true;
  }

  expect(character: string): void {
    if (!this.accept(character)) this.expected(`"${character}"`);
  }

  number(): number | undefined {
    let digits = '';
    while (/\d/.test(this.peek())) digits += this.text[this.index++];
    return digits ? Number(digits) : undefined;
  }

  /** One symbol, or a set of them in brackets. */
  symbols(alphabet: Alphabet): number {
    if (!this.accept('[')) return this.symbol(alphabet, 'a key');
    let set = this.range(alphabet, 'a key');
    while (!this.accept(']')) set |= this.range(alphabet, 'a key or "]"');
    return set;
  }

  expected(what: string): never {
    const found = this.peek() ? JSON.stringify(this.text[this.index]) : 'the end';
    throw new GrammarError(`expected ${what} at position ${this.index + 1}, but found ${found}`);
  }

  /** Blames the character that was read last. */
  refuse(problem: string): never {
    const position = this.text.slice(0, this.index).trimEnd().length;
    throw new GrammarError(`${problem} at position ${position}`);
  }

  private symbol(alphabet: Alphabet, what: string): number {
    const symbols = alphabet.get(this.peek()) ?? this.expected(what);
    this.index++;
    return symbols;
  }

  private range(alphabet: Alphabet, what: string): number {
    const first = this.peek();
    const single = this.symbol(alphabet, what);
    if (!this.accept('-')) return single;
    const last = this.peek();
    this.symbol(alphabet, 'the end of the range');
    const order = RANGE_ORDERS.find((keys) => keys.includes(first) && keys.includes(last));
    if (!order || first > last) this.refuse('a range must run upward within 0-9 or A-D');
    const keys = order.slice(order.indexOf(first), order.indexOf(last) + 1);
    return [...keys].reduce((set, key) => set | symbolOf(key), 0);
  }
}
