// Installs the dependencies and builds dist/, each only when it is out of date.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { endCommandsOnExit, FROM_CACHE, retried, run } from './commands.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
// The last two undo flags that would be inherited from the npm that runs this script.
const INSTALL = 'npm ci --include=dev --ignore-scripts --no-global --no-dry-run';
const BUILD_SECONDS = 900;
// npm also leaves a binary out when it needs a newer Node, which no further attempt mends.
const ATTEMPTS_FOR_BINARIES = 3;

const lock = readFileSync(join(ROOT, 'package-lock.json'), 'utf8');

function shell(command, seconds) {
  const env = { ...process.env, ...FROM_CACHE };
  return run(command, [], { seconds, env, cwd: ROOT, shell: true, stdio: ['ignore', 2, 2] });
}

/** Native binaries are optional packages, and npm reports success when their download fails. */
function missingBinaries() {
  const ownLibc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
  return Object.entries(JSON.parse(lock).packages)
    .filter(([, { os, cpu }]) => os?.includes(process.platform) && cpu?.includes(process.arch))
    .filter(([path, { libc }]) => (libc?.includes(ownLibc) ?? true) && !exists(path))
    .map(([path]) => path);
}

function exists(path) {
  return existsSync(join(ROOT, path));
}

async function install() {
  console.error('Installing dependencies...');
  await retried(async ({ seconds, number }) => {
    await shell(INSTALL, seconds);
    const missing = missingBinaries();
    if (missing.length === 0) return;
    const message = `npm left out ${missing.join(', ')}.`;
    if (number < ATTEMPTS_FOR_BINARIES) throw new Error(message);
    console.error(message);
  });
}

/** tsc leaves the output of a source file that has been moved or deleted. */
function removeOrphans() {
  if (!exists('dist')) return;
  for (const name of readdirSync(join(ROOT, 'dist'), { recursive: true })) {
    const source = name.replace(/\.(d\.ts|js)$/, '.ts');
    if (name.startsWith('.') || exists(join('src', source))) continue;
    rmSync(join(ROOT, 'dist', name), { recursive: true, force: true });
  }
}

async function build() {
  console.error('Building...');
  removeOrphans();
  await shell('npm run --silent --no-global build', BUILD_SECONDS);
}

/** Runs `step` unless `stamp` shows that it last ran on the same `inputs`. */
async function whenChanged(stamp, inputs, step) {
  const file = join(ROOT, stamp);
  const digest = createHash('sha256').update(inputs).digest('hex');
  if (existsSync(file) && readFileSync(file, 'utf8') === digest) return;
  await step();
  writeFileSync(file, digest);
}

const sources = readdirSync(join(ROOT, 'src'), { recursive: true })
  .map((name) => `${name} ${statSync(join(ROOT, 'src', name)).mtimeMs}`)
  .join('\n');
// `prepare` follows npm's own install, which must not be replaced under it.
const npmHasInstalled =
  process.env.npm_lifecycle_event === 'prepare' && exists('node_modules/typescript');

endCommandsOnExit();
try {
  if (!npmHasInstalled) await whenChanged('node_modules/.installed', lock, install);
  await whenChanged('dist/.built', lock + sources, build);
} catch (error) {
  console.error(`${error.message}\nThe setup failed: see the errors above.`);
  process.exitCode = 1;
}
