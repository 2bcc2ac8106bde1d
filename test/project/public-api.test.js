import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { describeApi, describePackage, SNAPSHOT_FILE } from '../../scripts/api-snapshot.js';
import { scratchDirectory } from '../harness/tools.js';

test('the public API is as its snapshot says', () => {
  const advice =
    'The public API has changed. If that is meant, run "npm run setup && node scripts/api-snapshot.js" and commit the result';
  expect(describePackage(), advice).toBe(readFileSync(SNAPSHOT_FILE, 'utf8'));
});

test('the snapshot shows a type that is only referred to, and no private member', () => {
  const file = join(scratchDirectory(), 'index.d.ts');
  writeFileSync(
    join(dirname(file), 'deep.d.ts'),
    'export type Deep = 1 | 2; export type Unused = 3;',
  );
  writeFileSync(
    file,
    "import { Deep } from './deep.js'; export class A { private secret; b: Deep[] }",
  );
  const text = describeApi({ sample: file });
  expect(text).toContain('// referenced Deep\ntype Deep = 1 | 2;');
  expect(text).not.toMatch(/secret|Unused/);
});

test("the client loads none of the server's heavy packages", () => {
  const files = new Set([
    fileURLToPath(new URL('../../dist/apps/client/index.js', import.meta.url)),
  ]);
  const packages = new Set();
  for (const file of files) {
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      if (fileName.startsWith('.')) files.add(join(dirname(file), fileName));
      else packages.add(fileName.split('/')[0]);
    }
  }
  expect(packages).toContain('fast-xml-parser');
  expect(['koffi', 'ajv', 'undici', 'pino'].filter((name) => packages.has(name))).toEqual([]);
});
