// Commands with a time limit, and second chances for those that use the network.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';

// npm gives up when a download breaks off half-way; what it did get stays in its cache.
const RETRY_AFTER_SECONDS = [2, 5, 15, 30, 60];
// Each attempt gets this much more than the one before, so a slow machine finishes in the end.
const ATTEMPT_SECONDS = 180;
const HAS_GROUPS = process.platform !== 'win32';

/** Variables that have npm, and any npm that it starts, stay off the network where it can. */
export const FROM_CACHE = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
  npm_config_fetch_timeout: '30000',
  npm_config_fetch_retry_mintimeout: '1000',
};

const running = new Set();

function kill(child) {
  try {
    process.kill(HAS_GROUPS ? -child.pid : child.pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/** Ctrl-C doesn't reach a command's own process group, so a script calls this first. */
export function endCommandsOnExit() {
  process.on('exit', () => running.forEach(kill));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
}

/**
 * Runs a command, and resolves with its output if its status is 0. After `seconds` it is killed with
 * all that it started. The promise's `child` is the process, and the other options are `spawn`'s.
 */
export function run(command, args, { seconds, ...options }) {
  const stdio = ['ignore', 'pipe', 'pipe'];
  const child = spawn(command, args, { stdio, detached: HAS_GROUPS, ...options });
  if (child.pid) running.add(child);
  let output = '';
  let cause;
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (text) => (output += text));
  child.on('error', (error) => (cause = `couldn't start: ${error.message}`));
  const limit = setTimeout(() => {
    cause = `took more than ${seconds} s`;
    kill(child);
  }, seconds * 1000);
  const ended = new Promise((resolve, reject) => {
    child.on('close', (status, signal) => {
      clearTimeout(limit);
      running.delete(child);
      if (status === 0) return resolve(output);
      cause ??= `ended with ${status ?? signal}`;
      reject(new Error(`"${[command, ...args].join(' ')}" ${cause}.\n${output}`.trimEnd()));
    });
  });
  return Object.assign(ended, { child });
}

/** Calls `attempt({ seconds, number })` until it resolves, with ever longer pauses and limits. */
export async function retried(attempt, { pause = sleep, report = console.error } = {}) {
  for (let number = 1; ; number++) {
    try {
      return await attempt({ seconds: number * ATTEMPT_SECONDS, number });
    } catch (error) {
      const seconds = RETRY_AFTER_SECONDS[number - 1];
      if (seconds === undefined) throw error;
      report(`${error.message}\nTrying again in ${seconds} s...`);
      await pause(seconds * 1000);
    }
  }
}
