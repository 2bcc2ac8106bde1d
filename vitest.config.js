import { dirname, resolve } from 'node:path';
import { defineConfig } from 'vitest/config';

const SOURCE = resolve(import.meta.dirname, 'src');
const BUILT = resolve(import.meta.dirname, 'dist');

// These replace or reload a module, which works only on code that Vitest loads itself.
const NEED_SOURCE = ['test/content/fetch/proxies.test.js', 'test/media/codecs/opus.test.js'];

/** Node loads and runs dist/ in much less time than Vitest takes over src/. */
const importBuiltCode = {
  name: 'import-built-code',
  enforce: 'pre',
  resolveId(id, importer) {
    const path = importer && id.startsWith('.') ? resolve(dirname(importer), id) : '';
    return path.startsWith(SOURCE) ? path.replace(SOURCE, () => BUILT) : undefined;
  },
};

const test = {
  maxWorkers: 2,
  // Only a guard against hanging: no test may depend on how fast the machine is.
  testTimeout: 120_000,
  hookTimeout: 60_000,
};
const include = ['test/**/*.test.js'];
const server = { deps: { external: [/\/dist\//] } };
const projects = [
  {
    plugins: [importBuiltCode],
    test: { ...test, name: 'dist', include, exclude: NEED_SOURCE, server },
  },
  { test: { ...test, name: 'src', include: NEED_SOURCE } },
];

// `npm test` builds first and uses the mode `built`. Plain `npx vitest` runs the source.
export default defineConfig(({ mode }) => ({
  test: mode === 'built' ? { ...test, projects } : { ...test, include },
}));
