import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { GrammarMatcher } from '../../src/languages/digit-grammars/automaton.js';
import { compileH248Map, compileMgcpMap } from '../../src/languages/digit-grammars/digit-map.js';
import { compileDregex } from '../../src/languages/digit-grammars/dregex.js';
import { GrammarError } from '../../src/languages/digit-grammars/scanner.js';
import { propertyRuns } from '../harness/tools.js';

/** In `input`, T is a timer's expiry. */
function after(grammar, input) {
  return [...input].reduce(
    (progress, key) =>
      key === 'T' ? progress.afterExpiry() : progress.afterKey({ key, long: false }),
    GrammarMatcher.start(grammar.positions),
  );
}
const matches = (grammar, input) => after(grammar, input).match !== undefined;

describe('against RegExp', () => {
  // Each part is a pair: how the notation writes it, and how JavaScript does.
  const SHARED = [
    ['1', '1'],
    ['2', '2'],
    ['a', 'A'],
    ['x', '\\d'],
    ['X', '\\d'],
    ['[2-9]', '[2-9]'],
    ['[1a-c]', '[1ABC]'],
  ];
  const SIGNS = [
    ['*', '\\*'],
    ['#', '#'],
    ['[x#]', '[\\d#]'],
  ];
  const ONCE = ['', ''];
  const INTERVALS = ['{0}', '{2}', '{0,}', '{2,}', '{1,3}'].map((same) => [same, same]);
  const DOT = [ONCE, ['.', '*']];
  const join = (pairs, between = '') => [0, 1].map((at) => pairs.map((it) => it[at]).join(between));
  const row = (atoms, counts) =>
    fc
      .array(fc.tuple(fc.constantFrom(...atoms), fc.constantFrom(...counts)), {
        minLength: 1,
        maxLength: 4,
      })
      .map((parts) => join(parts.flat()));
  const map = (atoms) =>
    fc
      .array(row(atoms, DOT), { minLength: 1, maxLength: 3 })
      .map((rows) => join(rows, '|').map((list) => `(${list})`));
  const everyInput = (keys, length) =>
    length === 0
      ? ['']
      : ['', ...everyInput(keys, length - 1).flatMap((rest) => [...keys].map((key) => key + rest))];

  const letters = [
    ['E', '\\*'],
    ['f', '#'],
  ];
  const timers = [
    ['T', 'T'],
    ['[1t]', '[1T]'],
  ];
  const dregex = row([...SHARED, ...SIGNS, ['.', '.']], [ONCE, ['{,2}', '{0,2}'], ...INTERVALS]);

  test.each([
    ['DRegex', compileDregex, dregex, '12A*#'],
    ['an MGCP map', compileMgcpMap, map([...SHARED, ...SIGNS, ...timers]), '12A#T'],
    ['an H.248 map', compileH248Map, map([...SHARED, ...letters]), '12A*#'],
  ])('%s takes the same inputs (property)', (_, compile, grammars, keys) => {
    const inputs = everyInput(keys, 4);
    const longer = fc.array(fc.string({ unit: fc.constantFrom(...keys, '1', '2'), maxLength: 10 }));
    const agrees = ([text, source], more) => {
      const [grammar, reference] = [compile(text), new RegExp(`^${source}$`)];
      const differs = (input) => matches(grammar, input) !== reference.test(input);
      expect([...inputs, ...more].filter(differs)).toEqual([]);
      for (const input of inputs.filter((it) => it && reference.test(it))) {
        if (!after(grammar, input.slice(0, -1)).canGrow) expect.fail(`gave up before ${input}`);
      }
    };
    fc.assert(fc.property(grammars, longer, agrees), propertyRuns(120));
  });
});

test('a grammar that would make a backtracking matcher explode is matched', () => {
  const grammar = compileDregex(`${'x{0,}'.repeat(200)}#`);
  expect(matches(grammar, '1'.repeat(500))).toBe(false);
  expect(matches(grammar, `${'1'.repeat(500)}#`)).toBe(true);
});

test('white space in a grammar means nothing', () => {
  expect(compileDregex(' 1 x{ 2, 3 } ')).toEqual(compileDregex('1x{2,3}'));
  expect(compileH248Map('T:3, ( 1 | [2-4] x )')).toEqual(compileH248Map('T:3,(1|[2-4]x)'));
});

test.each([
  [compileDregex, '', 'expected a key at position 1, but found the end'],
  [compileDregex, '12e', 'expected a key at position 3, but found "e"'],
  [compileDregex, '1|2', 'expected a key at position 2, but found "|"'],
  [compileDregex, '[12', 'expected a key or "]" at position 4, but found the end'],
  [compileDregex, '[]', 'expected a key at position 2, but found "]"'],
  [compileDregex, '[5-2]', 'a range must run upward within 0-9 or A-D at position 4'],
  [compileDregex, '[5-A]', 'a range must run upward within 0-9 or A-D at position 4'],
  [compileDregex, 'x{3,2}', 'an interval must run upward at position 5'],
  [compileDregex, 'x{,}', 'expected a number at position 4, but found "}"'],
  [compileDregex, 'x{2', 'expected "}" at position 4, but found the end'],
  [compileDregex, 'x{2}{2}', 'expected a key at position 5, but found "{"'],
  [compileDregex, '1L', 'expected a key at position 3, but found the end'],
  [compileDregex, 'x{513}', 'a count is above the limit of 512 at position 5'],
  [compileDregex, 'x{512}'.repeat(9), 'passes the limit of 4096 positions at position 48'],
  [compileMgcpMap, '(1|)', 'expected a key at position 4, but found ")"'],
  [compileMgcpMap, '(1|2', 'expected ")" at position 5, but found the end'],
  [compileMgcpMap, '(1)2', 'expected the end at position 4, but found "2"'],
  [compileMgcpMap, '.1', 'expected a key at position 1, but found "."'],
  [compileMgcpMap, '1TL', 'only a key can be long at position 3'],
  [compileH248Map, '1G', 'expected a key at position 2, but found "G"'],
  [compileH248Map, 'T:100,1', 'a timer is above the limit of 99 seconds at position 5'],
  [compileH248Map, '1'.repeat(5000), 'passes the limit of 4096 positions at position 4097'],
])('a bad grammar is refused with its position (%#)', (compile, text, message) => {
  expect(() => compile(text)).toThrow(message);
});

test('any text compiles or is refused with a position (property)', () => {
  const text = fc.string({ unit: fc.constantFrom(...'012xXLSZTEa*#.[]{}()|,-: ß'), maxLength: 9 });
  const compilers = fc.constantFrom(compileDregex, compileMgcpMap, compileH248Map);
  const settles = (compile, source) => {
    try {
      after(compile(source), '12T*');
    } catch (error) {
      expect(error).toBeInstanceOf(GrammarError);
      expect(error.message).toMatch(/at position [1-9]/);
    }
  };
  fc.assert(fc.property(compilers, text, settles), propertyRuns(2000));
});
