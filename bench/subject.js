import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const STOP_MS = 10_000;
// USER_HZ is 100 on every processor that Node runs on.
export const MS_PER_CLOCK_TICK = 10;

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

function usageFromProc(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
  const [user, system] = stat.split(') ').at(-1).split(' ').slice(11, 13).map(Number);
  const [, kib] = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'));
  return { cpuMs: (user + system) * MS_PER_CLOCK_TICK, rssMib: kib / 1024 };
}

function usageFromPs(pid) {
  const line = execFileSync('ps', ['-o', 'time=', '-o', 'rss=', '-p', String(pid)]);
  const [time, kib] = String(line).trim().split(/\s+/);
  const seconds = time.split(':').reduce((total, part) => 60 * total + Number(part), 0);
  return { cpuMs: 1000 * seconds, rssMib: kib / 1024 };
}

/** A Node program in a child process, whose cost is measured. */
export class Subject {
  output = '';

  constructor(script, args, { cwd, ipc = false }) {
    const env = Object.entries(process.env).filter(([name]) => !name.startsWith('MSCMLD_'));
    const path = fileURLToPath(new URL(script, import.meta.url));
    const stdio = ['ignore', 'ignore', 'pipe', ...(ipc ? ['ipc'] : [])];
    const options = { cwd, stdio, env: Object.fromEntries(env) };
    this.child = spawn(process.execPath, [path, ...args], options);
    running.add(this.child);
    this.child.stderr.on('data', (text) => (this.output = (this.output + text).slice(-4000)));
    this.ended = once(this.child, 'close').then(([code, signal]) => {
      running.delete(this.child);
      return new Error(`${script} ended (${signal ?? code}): ${this.output.trim()}`);
    });
  }

  /** Like `work`, but rejects if the process ends first. */
  whileAlive(work) {
    return Promise.race([work, this.ended.then((error) => Promise.reject(error))]);
  }

  async waitForOutput(pattern) {
    while (!pattern.test(this.output)) await this.whileAlive(once(this.child.stderr, 'data'));
    return pattern.exec(this.output);
  }

  async nextMessage() {
    return (await this.whileAlive(once(this.child, 'message')))[0];
  }

  /** CPU time so far, user and system, of all threads; and resident memory. */
  usage() {
    return (process.platform === 'linux' ? usageFromProc : usageFromPs)(this.child.pid);
  }

  async stop() {
    this.child.kill('SIGINT');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_MS);
    await this.ended;
    clearTimeout(timer);
  }
}
