import { dirname, resolve } from 'node:path';
import { defineConfig } from 'vitest/config';

const SOURCE = resolve(import.meta.dirname, 'src');
const BUILT = resolve(import.meta.dirname, 'dist');

const ALL = 'test/**/*.test.js';
// These look at state of the whole process: its children, sockets and threads, and undici's timer.
const NEED_OWN_PROCESS = [
  'test/**/*.e2e.test.js',
  'test/content/{containers,fetch}/*.test.js',
  'test/media/engine/*.test.js',
];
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
  // One more than the cores of a small machine, since end-to-end tests often wait.
  maxWorkers: 3,
  // A larger young generation, for tests that make millions of packets.
  execArgv: ['--max-semi-space-size=64'],
  // Only a guard against hanging: no test may depend on how fast the machine is.
  testTimeout: 120_000,
  hookTimeout: 60_000,
  restoreMocks: true,
  unstubEnvs: true,
  unstubGlobals: true,
};

function builtProject(options) {
  const server = { deps: { external: [/\/dist\//] } };
  return { plugins: [importBuiltCode], test: { ...test, server, ...options } };
}

const projects = [
  builtProject({ name: 'isolated', include: NEED_OWN_PROCESS, exclude: NEED_SOURCE }),
  // These files take turns in one process, which loads and optimises the server's code only once.
  builtProject({
    name: 'shared',
    include: [ALL],
    exclude: [...NEED_OWN_PROCESS, ...NEED_SOURCE],
    isolate: false,
  }),
  { test: { ...test, name: 'source', include: NEED_SOURCE } },
];

// `npm test` builds first and uses the mode `built`. Plain `npx vitest` runs the source.
export default defineConfig(({ mode }) => ({
  test: mode === 'built' ? { ...test, projects } : { ...test, include: [ALL] },
}));
