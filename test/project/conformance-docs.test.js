import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseAst } from 'vitest/node';

const PAGE = new URL('../../docs/reference/conformance.md', import.meta.url);
const TEXT = readFileSync(PAGE, 'utf8');
const FILES = new Map(
  [...TEXT.matchAll(/^\[(.+)\]: (.+)$/gm)].map(([, label, path]) => [label, new URL(path, PAGE)]),
);
const ROWS = TEXT.slice(TEXT.indexOf('\n## RFC 5022'))
  .split('\n')
  .filter((line) => /^\| \d/.test(line))
  .map((line) => line.split('|').map((cell) => cell.trim()))
  .map(([, section, , requirement, server, tests]) => ({ section, requirement, server, tests }));

/** A cell is written as: [file] `name`, `name`; [file] `name`. */
function citationsIn(cell) {
  let label;
  return [...cell.matchAll(/`([^`]+)`|\[([^\]]+)\]/g)].flatMap(([, name, file]) => {
    label = file ?? label;
    return name ? [{ label, name }] : [];
  });
}

function nodesIn(tree) {
  if (typeof tree !== 'object' || tree === null) return [];
  return [tree, ...Object.values(tree).flatMap(nodesIn)];
}

/** Whether a callee is `test`, `describe.for(...)` or the like, and is not skipped. */
function declaresTests(callee) {
  if (callee.type === 'CallExpression') return declaresTests(callee.callee);
  if (callee.type !== 'MemberExpression') return ['test', 'it', 'describe'].includes(callee.name);
  return !['skip', 'todo', 'fails'].includes(callee.property.name) && declaresTests(callee.object);
}

/** The titles in a test file and the texts in their tables of cases, but nothing in a test's body. */
function namesIn(source) {
  return nodesIn(parseAst(source))
    .filter(({ type, callee }) => type === 'CallExpression' && declaresTests(callee))
    .flatMap((call) => nodesIn(call.arguments[0]))
    .filter(({ type, value }) => type === 'Literal' && typeof value === 'string')
    .map(({ value }) => value);
}

test('a comment, a skipped test and the body of a test give no name', () => {
  const source = `// note
    describe('group', () => test.for([['case', 1]])('title %s', () => run('body')));
    test.skip('skipped', () => {});`;
  expect(namesIn(source).sort()).toEqual(['case', 'group', 'title %s']);
});

test('each requirement cites a test, or is said not to be supported', () => {
  expect(ROWS.length).toBeGreaterThan(90);
  const isBacked = ({ server, tests }) =>
    citationsIn(tests).length > 0 || server.includes('Not supported');
  expect(ROWS.filter((row) => !isBacked(row))).toEqual([]);
});

test('each file that is cited exists, and has a test of that name', () => {
  const citations = ROWS.flatMap(({ tests }) => citationsIn(tests));
  expect(new Set(citations.map(({ label }) => label))).toEqual(new Set(FILES.keys()));
  expect([...FILES.values()].filter((file) => !existsSync(file)).map(String)).toEqual([]);
  const names = new Map(
    [...FILES].map(([label, file]) => [label, namesIn(readFileSync(file, 'utf8'))]),
  );
  const exists = ({ label, name }) => names.get(label).some((each) => each.includes(name));
  expect(citations.filter((citation) => !exists(citation))).toEqual([]);
});
