// Installs the dependencies and builds dist/, each only when it is out of date.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const INSTALL = 'npm ci --include=dev --prefer-offline --no-audit --no-fund --ignore-scripts';
// npm gives up when a download breaks off half-way; what it did get stays in its cache.
const RETRY_AFTER_SECONDS = [2, 5, 15, 30, 60];

function succeeds(command) {
  return spawnSync(command, { cwd: ROOT, shell: true, stdio: ['ignore', 2, 2] }).status === 0;
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

async function install() {
  console.error('Installing dependencies...');
  for (const seconds of RETRY_AFTER_SECONDS) {
    if (succeeds(INSTALL)) return;
    console.error(`The install failed. Trying again in ${seconds} s...`);
    await sleep(seconds * 1000);
  }
  if (!succeeds(INSTALL)) fail('The dependencies could not be installed: see the errors above.');
}

function build() {
  console.error('Building...');
  if (!succeeds('npm run --silent build')) fail('The build failed: see the errors above.');
}

/** Runs `step` unless `stamp` shows that it last ran on the same `inputs`. */
async function whenChanged(stamp, inputs, step) {
  const file = join(ROOT, stamp);
  const digest = createHash('sha256').update(inputs).digest('hex');
  if (existsSync(file) && readFileSync(file, 'utf8') === digest) return;
  await step();
  writeFileSync(file, digest);
}

const lock = readFileSync(join(ROOT, 'package-lock.json'), 'utf8');
const sources = readdirSync(join(ROOT, 'src'), { recursive: true })
  .map((name) => `${name} ${statSync(join(ROOT, 'src', name)).mtimeMs}`)
  .join('\n');
await whenChanged('node_modules/.installed', lock, install);
await whenChanged('dist/.built', lock + sources, build);
