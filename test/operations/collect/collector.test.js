import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Collector } from '../../../src/operations/collect/collector.js';
import { collectRulesOf } from '../../../src/languages/digit-grammars/grammar.js';
import { compileH248Map, compileMgcpMap } from '../../../src/languages/digit-grammars/digit-map.js';
import { compileDregex } from '../../../src/languages/digit-grammars/dregex.js';
import { propertyRuns } from '../../harness/tools.js';

const [FIRST, INTER, CRITICAL, EXTRA] = [5000, 4000, 3000, 1000];
const DEFAULTS = {
  grammars: [],
  returnKey: { key: '#', explicit: false },
  escapeKey: { key: '*', explicit: false },
  firstDigitMs: FIRST,
  interDigitMs: INTER,
  criticalMs: CRITICAL,
  extraDigitMs: EXTRA,
};
const NO_KEYS = { returnKey: undefined, escapeKey: undefined };

/** Each grammar is named by its own text. */
const regex = (...texts) => ({ grammars: texts.map((text) => compileDregex(text, text)) });
const mgcp = (text) => ({ grammars: [compileMgcpMap(text)] });
const h248 = (text) => ({ grammars: [compileH248Map(text)] });
const collectorFor = (rules) => new Collector(collectRulesOf({ ...DEFAULTS, ...rules }));

/** In `script`, `_` lets the wait run out and `!` makes the key before it long. */
function run(rules, script) {
  const collector = collectorFor(rules);
  let step = collector.start();
  for (const [key, mark] of script.match(/.!?/g) ?? []) {
    expect(step).toHaveProperty('waitMs');
    step = key === '_' ? collector.timeout() : collector.key({ key, long: mark === '!' });
  }
  return 'waitMs' in step ? step.waitMs : { ...step, unused: textOf(step.unused) };
}
const textOf = (presses) => presses.map(({ key }) => key).join('');
const ends = (reason, digits, more) => ({ reason, digits, unused: '', ...more });
const cases = (rows) =>
  test.each(rows)('%s', (_, rules, script, end) => expect(run(rules, script)).toEqual(end));

describe('with no grammar', () => {
  const three = { maxDigits: 3 };
  cases([
    ['the first wait is the first-digit timer', {}, '', FIRST],
    ['nothing is typed', three, '_', ends('timeout', '')],
    ['a key starts the inter-digit timer', three, '1', INTER],
    ['a timeout keeps what was typed', three, '12_', ends('timeout', '12')],
    ['the return key is not a digit', {}, '12#', ends('returnkey', '12')],
    ['the escape key drops the digits', three, '12*', ends('escapekey', '')],
    ['the last digit starts the extra wait', three, '123', EXTRA],
    ['the return key ends the extra wait', three, '123#', ends('returnkey', '123')],
    ['the extra wait runs out', three, '123_', ends('match', '123')],
    ['one key too many stays buffered', three, '1234', ends('match', '123', { unused: '4' })],
    ['so does a late escape key', three, '123*', ends('match', '123', { unused: '*' })],
    ['keys switched off are digits', { ...three, ...NO_KEYS }, '*#1', ends('match', '*#1')],
    ['endless input ends at the limit', NO_KEYS, '1'.repeat(512), ends('match', '1'.repeat(512))],
  ]);
});

describe('with DRegex', () => {
  const nested = regex('12', '1234');
  const set = (role, key) => ({ [role]: { key, explicit: true } });
  const match = (digits, name, unused = '') => ends('match', digits, { name, unused });
  cases([
    ['a match that cannot grow ends at once', nested, '1234', match('1234', '1234')],
    ['a partial match waits the inter-digit timer', nested, '1', INTER],
    ['a match that can grow waits the critical timer', nested, '12', CRITICAL],
    ['keys past the match stay after a timeout', nested, '123_', match('12', '12', '3')],
    ['keys past the match stay after a wrong key', nested, '1239', match('12', '12', '39')],
    [
      'an immediate timer takes the shortest',
      { ...nested, criticalMs: 0 },
      '12',
      match('12', '12'),
    ],
    ['the first of equal matches wins', regex('2x', 'x1', 'xx'), '11', match('11', 'x1')],
    ['hopeless input waits', nested, '9', INTER],
    ['hopeless input times out whole', nested, '912_', ends('timeout', '912')],
    ['silence is no match for optional keys', regex('x{,3}'), '_', ends('timeout', '')],
    ['the return key names a match', nested, '12#', ends('returnkey', '12', { name: '12' })],
    ['the return key names no partial match', nested, '123#', ends('returnkey', '123')],
    ['the default escape key gives way', regex('*6x'), '*61', match('*61', '*6x')],
    ['but only where it can come next', regex('*6x'), '*6*', ends('escapekey', '')],
    ['the default return key gives way', regex('x{2}[1#]'), '12#', match('12#', 'x{2}[1#]')],
    ['no default gives way to a dot', regex('.{3}'), '1#', ends('returnkey', '1')],
    [
      'a set escape key wins',
      { ...regex('*6'), ...set('escapeKey', '*') },
      '*',
      ends('escapekey', ''),
    ],
    [
      'a set return key wins',
      { ...regex('x#'), ...set('returnKey', '#') },
      '1#',
      ends('returnkey', '1'),
    ],
    [
      'endless wrong input ends at the limit',
      nested,
      '9'.repeat(512),
      ends('timeout', '9'.repeat(512)),
    ],
    ['a held key is long', regex('*', 'L*'), '*!', match('*', 'L*')],
    ['a held key is ordinary where no L asks', regex('1', 'L*'), '1!', match('1', '1')],
    ['a double press is long', regex('*', 'L*'), '**', match('*', 'L*')],
    ['a short press waits two seconds for its double', regex('*', 'L*'), '*', 2000],
    ['a short press with no double is short', regex('*', 'L*'), '*_', match('*', '*')],
    ['another key rules out a double', regex('*', 'L*'), '*5', match('*', '*', '5')],
    ['the wait for a double counts toward the timer', regex('L1', '12'), '1_', INTER - 2000],
    ['a short star still escapes', regex('L*'), '*_', ends('escapekey', '')],
  ]);

  test('only a key that some grammar wants long needs its length', () => {
    const collector = collectorFor({ ...regex('1L[2#]', 'L3'), ...set('returnKey', '#') });
    const needed = () => [...'123#'].filter((key) => collector.needsLength(key));
    expect(needed()).toEqual(['3']);
    collector.key({ key: '1', long: false });
    expect(needed()).toEqual(['2']);
  });

  test('a stopped request has every digit so far', () => {
    const collector = collectorFor(regex('1L2'));
    for (const key of '12') collector.key({ key, long: false });
    expect(collector.digits).toBe('12');
  });
});

describe('with a digit map', () => {
  const plan = mgcp('(5T|55T|7xx|8x.T|9T1)');
  cases([
    ['a T that would complete it is the critical timer', plan, '5', CRITICAL],
    ['the expiry completes it', plan, '55_', ends('match', '55')],
    ['a key before the expiry spoils it', plan, '56_', ends('timeout', '56')],
    ['otherwise the inter-digit timer runs', plan, '7', INTER],
    ['a dot repeats', plan, '81234_', ends('match', '81234')],
    ['keys can follow a T', plan, '9_1', ends('match', '91')],
    ['a repeated T does not wait for ever', mgcp('1T.2'), '1__', ends('timeout', '1')],
    ['L follows a held key', mgcp('#L'), '#!', ends('match', '#')],
    ['E and F are the star and the hash', h248('ExF'), '*1#', ends('match', '*1#')],
    ['Z goes before a held key', h248('(Z1|12)'), '1!', ends('match', '1')],
    ['a double press is no Z', h248('Z1'), '11_', ends('timeout', '11')],
    ['S asks for the short timer', h248('(1S23|145)'), '1', CRITICAL],
    ['S lapses with its alternative', h248('(1S23|145)'), '14', INTER],
    ['L beats S', h248('(1S|1L2)'), '1', INTER],
    ['its own start timer wins', h248('T:9,S:8,L:7,(12|123)'), '', 9000],
    ['its own long timer wins', h248('T:9,S:8,L:7,(12|123)'), '1', 7000],
    ['its own short timer wins', h248('T:9,S:8,L:7,(12|123)'), '12', 8000],
    ['a start timer of 0 never fires', h248('T:0,1'), '', Infinity],
  ]);
});

test('the longest match is that of RegExp, and no key is lost (property)', () => {
  const atom = fc.constantFrom('1', '2', '[12]', '[23]', '1{1,2}', '2{0,}', '[13]{2,}');
  const text = fc.array(atom, { minLength: 1, maxLength: 3 }).map((atoms) => atoms.join(''));
  const typing = fc.string({ unit: fc.constantFrom(...'123'), maxLength: 7 });
  const agrees = (texts, typed) => {
    const collector = collectorFor(regex(...texts));
    const buffer = [...typed].map((key) => ({ key, long: false }));
    let step = collector.start();
    while ('waitMs' in step) step = buffer[0] ? collector.key(buffer.shift()) : collector.timeout();

    const nameOf = (keys) => texts.find((source) => new RegExp(`^${source}$`).test(keys));
    const longest = [...typed].map((_, at) => typed.slice(0, at + 1)).findLast(nameOf);
    expect([step.reason, step.digits, step.name]).toEqual(
      longest ? ['match', longest, nameOf(longest)] : ['timeout', typed, undefined],
    );
    expect(step.digits + textOf([...step.unused, ...buffer])).toBe(typed);
  };
  const grammars = fc.array(text, { minLength: 1, maxLength: 3 });
  fc.assert(fc.property(grammars, typing, agrees), propertyRuns(1000));
});
