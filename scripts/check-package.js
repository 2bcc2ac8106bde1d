// Installs the package outside the checkout, from `npm pack` and from a git URL, and uses it.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { endCommandsOnExit, FROM_CACHE, retried, run } from './commands.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const BUILD_TOOL = /(^|-)(cc|gcc|c89|c99|[cg]\+\+|clang|as|ld|[cg]?make|ninja|python)(\W|\d|$)/;
const DATA_DIRECTORIES = ['console', 'media', 'schema'];
// Only a hang takes this long.
const STEP_SECONDS = 300;

const scratch = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'mscmld-package-')));

/** A directory with every command on the PATH, except those that build native code. */
function pathWithoutCompilers() {
  const bin = join(scratch, 'bin');
  fs.mkdirSync(bin);
  const directories = process.env.PATH.split(delimiter).filter(
    (directory) => fs.existsSync(directory) && !directory.includes('node_modules'),
  );
  const taken = new Set();
  for (const directory of directories) {
    for (const name of fs.readdirSync(directory)) {
      if (BUILD_TOOL.test(name) || taken.has(name)) continue;
      taken.add(name);
      fs.symlinkSync(resolve(directory, name), join(bin, name));
    }
  }
  return bin;
}

const inherited = Object.entries(process.env).filter(([name]) => !/^(MSCMLD|GIT)_/.test(name));
const env = { ...Object.fromEntries(inherited), ...FROM_CACHE, PATH: pathWithoutCompilers() };

function runIn(cwd, [command, ...args], seconds = STEP_SECONDS) {
  return run(command, args, { cwd, env, seconds });
}

/** The build is left as it is unless the source has changed, so tests may be running from it. */
async function tarball() {
  await runIn(ROOT, ['npm', 'pack', '--pack-destination', scratch]);
  const name = fs.readdirSync(scratch).find((each) => each.endsWith('.tgz'));
  return join(scratch, name);
}

/** A repository of the working tree, so that what is checked needn't be committed. */
async function gitUrl() {
  const repository = join(scratch, 'mscmld.git');
  await runIn(scratch, ['git', 'init', '--bare', repository]);
  const settings = ['user.name=mscmld', 'user.email=mscmld@localhost', 'commit.gpgsign=false'];
  const git = ['git', `--git-dir=${repository}`, `--work-tree=${ROOT}`];
  git.push(...settings.flatMap((setting) => ['-c', setting]));
  await runIn(ROOT, [...git, 'add', '--all']);
  await runIn(ROOT, [...git, 'commit', '--no-verify', '--message', 'The working tree']);
  return `git+${pathToFileURL(repository)}`;
}

/**
 * The project starts with our lock file, so npm picks the versions that are in its cache. It drops
 * those that the package doesn't depend on.
 */
async function install(project, source, seconds) {
  fs.rmSync(project, { recursive: true, force: true });
  fs.mkdirSync(project);
  const { packages } = JSON.parse(fs.readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const lock = { lockfileVersion: 3, packages: { ...packages, '': {} } };
  fs.writeFileSync(join(project, 'package-lock.json'), JSON.stringify(lock));
  fs.writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await runIn(project, ['npm', 'install', source], seconds);
  // Its binary is an optional package, whose failed download npm doesn't report.
  await runIn(join(project, 'node_modules/mscmld'), ['node', '--eval', 'require("koffi")']);
}

function checkFiles(project) {
  for (const directory of DATA_DIRECTORIES) {
    const filesUnder = (root) => fs.readdirSync(join(root, directory), { recursive: true }).sort();
    assert.deepEqual(filesUnder(join(project, 'node_modules/mscmld')), filesUnder(ROOT));
  }
  assert(!fs.existsSync(join(project, 'node_modules/typescript')), 'TypeScript was installed');
}

async function checkServe(project) {
  // Unlike `auto`, `libc` doesn't fall back when the native sockets won't load.
  const flags = '--sip-port 0 --http-port 0 --workers 1 --rtp-io libc'.split(' ');
  const server = runIn(project, ['node_modules/.bin/mscmld', 'serve', ...flags]);
  const origin = await new Promise((listening, failed) => {
    let banner = '';
    server.child.stderr.on('data', (text) => {
      const found = /(http:\/\/127\.0\.0\.1:\d+)\//.exec((banner += text));
      if (found) listening(found[1]);
    });
    server.then(() => failed(new Error(`The server ended at once:\n${banner}`)), failed);
  });
  const response = await fetch(`${origin}/healthz`);
  await response.text();
  assert.equal(response.status, 200);
  server.child.kill('SIGTERM');
  await server;
}

async function checkDemo(project) {
  await runIn(project, ['node_modules/.bin/mscmld', 'demo']);
  assert(fs.existsSync(join(project, 'demo-output/ivr-caller.wav')), 'The demo saved no audio');
}

/** Compiles a program against the installed types, and runs it. */
async function checkExports(project) {
  fs.copyFileSync(join(ROOT, 'scripts/package-user.ts'), join(project, 'user.ts'));
  const flags = '--strict --module nodenext --lib es2023 --types node'.split(' ');
  const modules = join(ROOT, 'node_modules');
  const tsc = join(modules, 'typescript/bin/tsc');
  await runIn(project, ['node', tsc, 'user.ts', ...flags, '--typeRoots', join(modules, '@types')]);
  await runIn(project, ['node', 'user.js']);
}

async function check(name, makeSource) {
  const project = join(scratch, name);
  const source = await makeSource();
  await retried(({ seconds }) => install(project, source, seconds));
  checkFiles(project);
  await Promise.all([checkServe(project), checkDemo(project), checkExports(project)]);
  console.log(`Installed from ${name}: serve, demo and the three exports work.`);
}

endCommandsOnExit();
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
try {
  await Promise.all([check('tarball', tarball), check('git', gitUrl)]);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
