import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, isAbsolute, join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';

const SEARCH_PATH = [...process.env.PATH.split(delimiter), '/usr/sbin'];

/**
 * Call it first in a test that needs a Debian package. `provided` is a command or an absolute path
 * that the package brings. Without it the test is skipped, or fails under CI.
 */
export function needs(context, debianPackage, provided = debianPackage) {
  const places = isAbsolute(provided) ? [provided] : SEARCH_PATH.map((dir) => join(dir, provided));
  if (places.some(existsSync)) return;
  const advice = `${provided} is missing: sudo apt-get install ${debianPackage}`;
  if (process.env.CI === 'true') throw new Error(advice);
  console.warn(`Skipped "${context.task.name}". ${advice}`);
  context.skip(advice);
}

/** A directory that is removed when the test ends. */
export function scratchDirectory() {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'mscmld-')));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Runs a command to its end, with no shell, and returns its standard output as a Buffer. */
export async function outputOf(command, args) {
  const options = { encoding: 'buffer', maxBuffer: 2 ** 28, timeout: 100_000 };
  return (await promisify(execFile)(command, args.map(String), options)).stdout;
}

/** Like Math.random, but the same on every run. */
export function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** Options for `fc.assert`. FUZZ_FACTOR and FUZZ_SEED make a longer, different run of it. */
export function propertyRuns(runs = 200) {
  return {
    seed: Number(process.env.FUZZ_SEED ?? 5022),
    numRuns: Math.ceil(runs * Number(process.env.FUZZ_FACTOR ?? 1)),
  };
}
