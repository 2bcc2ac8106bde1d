// Keeps other processes from changing a recording while this one does.
import type { Stats } from 'node:fs';
import { open, readFile, rm, type FileHandle } from 'node:fs/promises';
import { systemCodeOf } from '../../support/errors.js';
import { isUnchanged, statIfThere } from '../disk.js';
import { ABANDONED_AFTER_MS, livenessOf, startHeartbeat, PROCESS_TAG } from './process-liveness.js';
import { lockPath } from './work-files.js';

const RETRY_MS = 20;

// With no directory or no space, the task runs unlocked, since deleting a file must still work.
const UNLOCKABLE = ['ENOENT', 'ENOTDIR', 'ENOSPC', 'EDQUOT'];

export async function withFileLock<T>(target: string, task: () => Promise<T>): Promise<T> {
  const path = lockPath(target);
  const lock = await acquire(path);
  if (!lock) return task();
  const stopHeartbeat = startHeartbeat(lock);
  try {
    // If this write fails, the lock is still valid: its heartbeat shows that it is held.
    await lock.write(PROCESS_TAG).catch(() => undefined);
    return await task();
  } finally {
    stopHeartbeat();
    await Promise.allSettled([lock.close(), rm(path, { force: true })]);
  }
}

export function lockHolderOf(path: string): Promise<string> {
  return readFile(path, 'latin1').catch(() => '');
}

async function acquire(path: string): Promise<FileHandle | undefined> {
  let seen: Stats | undefined;
  let untouchedMs = 0;
  for (;;) {
    try {
      return await open(path, 'wx');
    } catch (error) {
      if (UNLOCKABLE.includes(systemCodeOf(error) ?? '')) return undefined;
      if (systemCodeOf(error) !== 'EEXIST') throw error;
    }
    const stats = await statIfThere(path);
    if (!stats) continue;
    untouchedMs = seen && isUnchanged(seen, stats) ? untouchedMs + RETRY_MS : 0;
    seen = stats;
    if (untouchedMs < ABANDONED_AFTER_MS && livenessOf(await lockHolderOf(path)) !== 'dead') {
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    } else if (isUnchanged(stats, await statIfThere(path))) {
      await rm(path, { force: true });
    }
  }
}
