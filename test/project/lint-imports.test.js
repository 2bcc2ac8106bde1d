import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Linter } from 'eslint';
import { expect, test } from 'vitest';
import imports from '../../scripts/lint-imports.js';
import { scratchDirectory } from '../harness/tools.js';

/** The messages for the first of `files`. */
function lint(files) {
  const cwd = scratchDirectory();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  const rules = { 'imports/no-cycle': 2, 'imports/layers': [2, { src: ['upper', 'lower'] }] };
  const [[name, text]] = Object.entries(files);
  return new Linter({ cwd })
    .verify(text, { files: ['**/*.ts'], plugins: { imports }, rules }, join(cwd, name))
    .map(({ message }) => message);
}

test('a cycle is reported with its files, also when a type import closes it', () => {
  const files = {
    'src/upper/a.ts': "import './b.js';",
    'src/upper/b.ts': "export * from './c.js';",
    'src/upper/c.ts': "import type { A } from './a.js';",
  };
  expect(lint(files)).toEqual([
    'This import makes a cycle: src/upper/b.ts > src/upper/c.ts > src/upper/a.ts.',
  ]);
});

test('a folder may import from those below it, and not from those above', () => {
  expect(lint({ 'src/upper/a.ts': "import '../lower/b.js';", 'src/lower/b.ts': '' })).toEqual([]);
  expect(lint({ 'src/lower/b.ts': "import('../upper/a.js');", 'src/upper/a.ts': '' })).toEqual([
    'lower/ may not import upper/: see docs/architecture.md.',
  ]);
});
