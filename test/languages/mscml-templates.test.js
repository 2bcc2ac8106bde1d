import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRequest } from '../../src/languages/mscml/read.js';
import { readRecurringRequest } from '../../src/languages/mscml/templates.js';
import { propertyRuns } from '../harness/tools.js';

const wrapped = (xml) => `<MediaServerControl><request>${xml}</request></MediaServerControl>`;
const play = (id) => `<play id="${id}"><prompt><audio url="a.wav"/></prompt></play>`;
const requestOf = (xml) => readRecurringRequest(Buffer.from(wrapped(xml))).request;

test('requests that differ only in their id are read once, and each keeps its own', () => {
  const [first, second] = [requestOf(play('one')), requestOf(play('two'))];
  expect([first.id, second.id]).toEqual(['one', 'two']);
  expect(second.prompt).toBe(first.prompt);
});

test('the same body twice gives two requests, which a call can tell apart', () => {
  expect(requestOf('<stop/>')).not.toBe(requestOf('<stop/>'));
});

test("an id that only looks like the request's own is not taken for it", () => {
  const utf16 = (decoy) => {
    const comment = Buffer.from(` id="${decoy}"`).toString('utf16le');
    return Buffer.from(`\ufeff${wrapped(`<!--${comment}--><stop id="aa"/>`)}`, 'utf16le');
  };
  const plain = (real) => (decoy) =>
    Buffer.from(wrapped(`<!-- id="${decoy}" --><stop id=${real}/>`));
  for (const bodyWith of [utf16, plain('"aa"'), plain("'aa'"), plain('"a&#97;"')]) {
    const ids = ['aa', 'bb'].map((decoy) => readRecurringRequest(bodyWith(decoy)).request.id);
    expect(ids).toEqual(['aa', 'aa']);
  }
});

test('whatever came before, a body reads as it does alone (property)', () => {
  const forms = [
    play,
    (a, b) => `<!-- id="${a}" -->${play(b)}`,
    (a, b) => `<stop note=' id="${a}"' id="${b}"/>`,
    (a, b) => `<stop ID="${b}" id="${a}"/>`,
    (a, b) => `<stop id="${a}" ID="${b}"/>`,
    (a, b) => `<play id="${a}" repeat="${b}"/>`,
    (a, b) => `<play id="${a}"><prompt><audio url="${b}"/></prompt></play>`,
    (a, b) =>
      `<configure_leg><configure_team action="add"><teammate id="${a}"/><teammate id="${b}"/>` +
      '</configure_team></configure_leg>',
    (a, b) => `<configure_leg id="${a}"><configure_team id="${b}" action="query"/></configure_leg>`,
    (a) => `<play id="${a}">`,
  ];
  const id = fc.constantFrom('1', '2', 'a.b@c', '', 'é', '&amp;', '$&', 'x'.repeat(65));
  const encoding = fc.constantFrom('utf8', 'latin1', 'utf16le');
  const charset = fc.constantFrom(undefined, 'iso-8859-7', 'undefined');
  const body = fc.tuple(fc.constantFrom(...forms), id, id, encoding, charset);
  fc.assert(
    fc.property(body, ([form, a, b, bytes, declared]) => {
      const content = Buffer.from(wrapped(form(a, b)), bytes);
      expect(readRecurringRequest(content, declared)).toEqual(readRequest(content, declared));
    }),
    propertyRuns(2000),
  );
});
