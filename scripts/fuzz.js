// Runs the property tests for longer, from a fresh seed. Arguments narrow it to some test files.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const { FUZZ_SEED = String(randomInt(2 ** 31)), FUZZ_FACTOR = '20' } = process.env;

function fail(message) {
  console.error(`fuzz: ${message}`);
  process.exit(1);
}

if (!/^-?\d+$/.test(FUZZ_SEED)) fail('FUZZ_SEED must be a whole number');
if (!(Number(FUZZ_FACTOR) > 0)) fail('FUZZ_FACTOR must be a number above 0');

const filters = process.argv.slice(2);
const files = readdirSync(join(ROOT, 'test'), { recursive: true })
  .map((name) => join('test', name))
  .filter((path) => path.endsWith('.test.js'))
  .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
  .filter((path) => readFileSync(join(ROOT, path), 'utf8').includes('(property)'));
if (files.length === 0) fail(`no file with a property test matches ${filters.join(' or ')}`);

const again = [`FUZZ_SEED=${FUZZ_SEED} FUZZ_FACTOR=${FUZZ_FACTOR} npm run fuzz`, ...filters];
console.log(again.join(' '));
const vitest = ['node_modules/vitest/vitest.mjs', 'run', '-t', '\\(property\\)', '--testTimeout=0'];
const { status } = spawnSync(process.execPath, [...vitest, ...files], {
  cwd: ROOT,
  env: { ...process.env, FUZZ_SEED, FUZZ_FACTOR },
  stdio: 'inherit',
});
if (status !== 0) fail(`failed. To repeat it: ${again.join(' ')}`);
