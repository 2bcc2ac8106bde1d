// Tells whether the process that made a draft or a lock is still there. Several servers may share
// a record directory, from other containers or hosts too.
import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { hostname } from 'node:os';
import { systemCodeOf } from '../../support/errors.js';

const HEARTBEAT_MS = 2000;

/**
 * A file of a process on another host or container counts as abandoned after this long untouched.
 */
export const ABANDONED_AFTER_MS = 15_000;

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

/**
 * Empty where there is no /proc. The start time tells a process from a later one with the same PID.
 */
function readProcStat(pid: number): { state?: string; startTicks?: string } {
  const stat = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  if (stat === '') return {};
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], startTicks: fields[19] };
}

/** Identifies the host, boot and PID namespace. PIDs can be compared only where this is equal. */
const PID_NAMESPACE = createHash('sha256')
  .update(hostname())
  .update(orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1')))
  .update(orEmpty(() => readlinkSync('/proc/self/ns/pid')))
  .digest('hex')
  .slice(0, 12);

/** Names this process in drafts' file names and in locks. */
export const PROCESS_TAG = `${PID_NAMESPACE}.${process.pid}.${readProcStat(process.pid).startTicks ?? 0}`;

export function livenessOf(processTag: string): 'alive' | 'dead' | 'unknown' {
  const [, namespace, pid, tagStartTicks] = /^(\w+)\.([1-9]\d{0,8})\.(\d+)$/.exec(processTag) ?? [];
  if (namespace !== PID_NAMESPACE) return 'unknown';
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    if (systemCodeOf(error) === 'ESRCH') return 'dead';
  }
  const { state, startTicks } = readProcStat(Number(pid));
  if (startTicks === undefined) return 'unknown';
  return startTicks === tagStartTicks && state !== 'Z' ? 'alive' : 'dead';
}

/**
 * Updates a file's mtime regularly, for servers that can't see this process. Returns how to stop.
 */
export function startHeartbeat(file: FileHandle): () => void {
  const touch = (): void => void file.utimes(new Date(), new Date()).catch(() => undefined);
  const interval = setInterval(touch, HEARTBEAT_MS).unref();
  return () => clearInterval(interval);
}
