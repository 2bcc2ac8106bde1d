import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readRequest } from '../../src/languages/mscml/read.js';
import { readXml } from '../../src/languages/mscml/xml.js';

const at = (path) => new URL(`../../${path}`, import.meta.url);
const textOf = (path) => readFileSync(at(path), 'utf8');
const SCHEMA = JSON.parse(textOf('schema/mscml-request.json'));
const PAGES = [
  'README.md',
  ...readdirSync(at('docs'), { recursive: true }).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md') && existsSync(at(path)));
const REQUEST = new RegExp(
  `<(${Object.keys(SCHEMA.properties).join('|')})\\b(?:[^>]*/>|[^]*?</\\1>)`,
  'g',
);

/** As bodies. A block holds a whole document, or any number of bare requests. */
function examplesIn(page) {
  return [...textOf(page).matchAll(/^ *```xml\n([^]*?)```/gm)].flatMap(([, block]) => {
    // Other XML, such as a SIPp scenario, may have a document inside it.
    const documents = block.match(/<MediaServerControl[^]*?<\/MediaServerControl>/g);
    const wrap = (bare) => `<MediaServerControl><request>${bare}</request></MediaServerControl>`;
    const bodies = documents ?? block.match(REQUEST)?.map(wrap) ?? [];
    return bodies.filter((body) => body.includes('<request')).map((body) => Buffer.from(body));
  });
}

/** Each `element` and `element@attribute` below a part of the schema. */
function namesInSchema(part, element) {
  const { properties = {} } = part.$ref ? SCHEMA.definitions[part.$ref.split('/').pop()] : part;
  return Object.entries(properties).flatMap(([name, { items }]) =>
    items ? [name, ...namesInSchema(items, name)] : [`${element}@${name}`],
  );
}

function namesInXml({ name, attributes, children }) {
  const own = Object.keys(attributes).map((attribute) => `${name}@${attribute}`);
  return [name, ...own, ...children.flatMap(namesInXml)];
}

test('the reference describes every element and attribute, and has an example of each', () => {
  const names = [...new Set(namesInSchema(SCHEMA))];
  expect(names).toContain('activetalkers@interval');
  const prose = textOf('docs/reference/mscml.md').replace(/```[^]*?```/g, '');
  const written = (name) => (name.includes('@') ? name.split('@')[1] : `<${name}>`);
  expect(names.filter((name) => !prose.includes(`\`${written(name)}\``))).toEqual([]);
  const shown = examplesIn('docs/reference/mscml.md').flatMap((body) => namesInXml(readXml(body)));
  expect(names.filter((name) => !shown.includes(name))).toEqual([]);
});

test('every request in the README and the docs is read without fault', () => {
  const readings = PAGES.flatMap((page) =>
    examplesIn(page).map((body) => ({ page, xml: String(body), ...readRequest(body) })),
  );
  expect(readings.length).toBeGreaterThan(15);
  expect(readings.filter(({ kind, ignored }) => kind !== 'request' || ignored.length > 0)).toEqual(
    [],
  );
});
