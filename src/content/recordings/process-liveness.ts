// Tells whether the process that made a draft or a lock is still there. Several servers may share
// a record directory, from other containers or hosts too.
import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { hostname } from 'node:os';
import { systemCodeOf } from '../../support/errors.js';

const HEARTBEAT_MS = 2000;

/** A file whose owner can't be seen from here is abandoned once it goes untouched for this long. */
export const ABANDONED_AFTER_MS = 15_000;

function orNothing(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

/** Empty where there is no /proc. With the start time, a reused process ID isn't mistaken. */
function processFacts(pid: number): { state?: string; startTicks?: string } {
  const stat = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  if (stat === '') return {};
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], startTicks: fields[19] };
}

/** The same for all processes whose IDs mean the same thing. */
const PID_SPACE = createHash('sha256')
  .update(hostname())
  .update(orNothing(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1')))
  .update(orNothing(() => readlinkSync('/proc/self/ns/pid')))
  .digest('hex')
  .slice(0, 12);

export const THIS_OWNER = `${PID_SPACE}.${process.pid}.${processFacts(process.pid).startTicks ?? 0}`;

export function fateOf(owner: string): 'alive' | 'dead' | 'unknown' {
  const [, space, pid, ownerStartTicks] = /^(\w+)\.([1-9]\d{0,8})\.(\d+)$/.exec(owner) ?? [];
  if (space !== PID_SPACE) return 'unknown';
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if (systemCodeOf(error) === 'ESRCH') return 'dead';
  }
  const { state, startTicks } = processFacts(Number(pid));
  if (startTicks === undefined) return 'unknown';
  return startTicks === ownerStartTicks && state !== 'Z' ? 'alive' : 'dead';
}

/** Touches a file regularly, for processes that can't see this one. Returns how to stop. */
export function startHeartbeat(file: FileHandle): () => void {
  const touch = (): void => void file.utimes(new Date(), new Date()).catch(() => undefined);
  const interval = setInterval(touch, HEARTBEAT_MS).unref();
  return () => clearInterval(interval);
}
