import fc from 'fast-check';
import { XMLParser } from 'fast-xml-parser';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readXml } from '../../src/languages/mscml/xml.js';
import { propertyRuns } from '../harness/tools.js';

function outcomeOf(text) {
  try {
    return readXml(Buffer.from(text));
  } catch {
    return 'refused';
  }
}

test('a usual request is read without the library', () => {
  const parse = vi.spyOn(XMLParser.prototype, 'parse');
  onTestFinished(() => parse.mockRestore());
  const root = outcomeOf('<?xml version="1.0"?>\r\n<A v="1">\r\n  <b URL="x>y"\r\n/></A>\r\n');
  const child = { name: 'b', attributes: { url: 'x>y' }, children: [], line: 3 };
  expect(root).toEqual({ name: 'a', attributes: { v: '1' }, children: [child], line: 2 });
  expect(parse).not.toHaveBeenCalled();
});

test('a body reads the same with and without the library (property)', () => {
  const space = fc.constantFrom(' ', '\n', '\t ', '\r\n');
  const gap = fc.oneof(fc.constant(''), space);
  const value = fc.constantFrom('', '1', ' a b ', 'é', '>', '/>', "'", '&amp;', 'a\nb', '=');
  const attribute = fc
    .tuple(space, fc.constantFrom('id', 'ID', 'url', 'xmlns:a'), value)
    .map(([before, name, text]) => `${before}${name}="${text}"`);
  const { element } = fc.letrec((tie) => ({
    element: fc
      .tuple(
        fc.constantFrom('play', 'Play', 'a_1'),
        fc.array(attribute, { maxLength: 2 }),
        gap,
        fc.option(fc.array(tie('element'), { maxLength: 2 }), { maxDepth: 3, freq: 3 }),
      )
      .map(([name, attributes, pad, children]) => {
        const end = children ? `>${pad}${children.join(pad)}</${name}>` : '/>';
        return `<${name}${attributes.join('')}${pad}${end}`;
      }),
  }));
  const declaration = fc.constantFrom('', '<?xml version="1.0" encoding="utf-8"?>\n');
  const damage = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', '', ...'<>/" x:&'));
  fc.assert(
    fc.property(declaration, element, damage, (start, root, [where, cut, insert]) => {
      const at = where % root.length;
      const text = start + root.slice(0, at) + insert + root.slice(at + cut);
      // A comment before the root sends it to the library.
      const commented = text.replace(/^(<\?xml.*\n)?/, '$&<!---->');
      expect(outcomeOf(text)).toEqual(outcomeOf(commented));
    }),
    propertyRuns(1000),
  );
});
