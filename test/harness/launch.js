// Programs as child processes. Any that is still running when its test ends is killed.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { scratchDirectory } from './tools.js';
import { ownRtpPorts } from './world.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * `stdout` and `stderr` grow as it runs. `exited` resolves with its exit code or the signal's name,
 * once all its output has been read. It inherits no MSCMLD_ variable.
 */
export function start(command, args, { env, cwd = scratchDirectory(), stdout = 'pipe' } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('MSCMLD_'));
  const child = spawn(command, args.map(String), {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ['ignore', stdout, 'pipe'],
    // A group of its own, so that its children can be ended with it.
    detached: true,
  });
  const run = { child, cwd, stdout: '', stderr: '', running: true };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => (run[name] += text));
  }
  child.on('error', (error) => (run.stderr += error.message));
  run.exited = new Promise((done) =>
    child.on('close', (code, signal) => {
      run.running = false;
      done(code ?? signal);
    }),
  );
  onTestFinished(async () => {
    try {
      if (run.running) process.kill(-child.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    child.stdout?.resume();
    await run.exited;
  });
  return run;
}

/** The built command, as a user runs it. */
export function mscmld(args, options) {
  return start(process.execPath, [`${ROOT}dist/cli/main.js`, ...args], options);
}

/** Waits for a server's banner, and adds `sipPort`, `healthUrl`, `uri(user)` and `logs()`. */
export async function listening(run) {
  await new Promise((ready, fail) => {
    run.child.stderr.on('data', () => run.stderr.includes('MSCML at work') && ready());
    void run.exited.then((code) => fail(new Error(`It ended with ${code}: ${run.stderr}`)));
  });
  const [, address, port] = /SIP +(\S+:(\d+))/.exec(run.stderr);
  return Object.assign(run, {
    sipPort: Number(port),
    healthUrl: /http:\S+/.exec(run.stderr)[0],
    uri: (user) => `sip:${user}@${address}`,
    logs: () =>
      run.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  });
}

const PORTS_FOR_EACH_PROCESS = 250;
let portsTried = 0;

async function isFree(port) {
  const sockets = [
    createSocket('udp4').bind(port, '127.0.0.1'),
    ...[port, port + 1].map((each) => createServer().listen(each, '127.0.0.1')),
  ];
  const results = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
  await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
  return results.every(({ status }) => status === 'fulfilled');
}

/**
 * A port on loopback that is free for UDP and TCP, with the next free for TLS, as baresip needs. It
 * is from this test process's own range, so the system gives it to no other socket meanwhile.
 */
export async function freePort() {
  const first = 6100 + PORTS_FOR_EACH_PROCESS * (Number(process.env.VITEST_POOL_ID ?? 0) % 5);
  for (let tries = 0; tries < PORTS_FOR_EACH_PROCESS / 2; tries++) {
    const port = first + ((2 * portsTried++) % PORTS_FOR_EACH_PROCESS);
    if (await isFree(port)) return port;
  }
  throw new Error(`No port from ${first} up is free`);
}

/** Variables for a small server on free ports. */
export function freePorts() {
  return {
    MSCMLD_SIP_PORT: '0',
    MSCMLD_HTTP_PORT: '0',
    MSCMLD_RTP_PORTS: ownRtpPorts(),
    MSCMLD_WORKERS: '1',
  };
}

/** `mscmld serve` on free ports, once it listens. */
export function launch(flags = [], { env, ...options } = {}) {
  return listening(mscmld(['serve', ...flags], { env: { ...freePorts(), ...env }, ...options }));
}
