import type { Stats } from 'node:fs';
import { lstat, open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf, systemCodeOf } from '../support/errors.js';
import { ContentError } from './content-error.js';

const CAUSES: Record<string, string> = {
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'the file has reached the largest size allowed',
  EACCES: 'permission is denied',
  EROFS: 'the disk is read-only',
};

/** An error fit to show the peer: a system error's own message has the server's paths in it. */
export function storageError(failure: string, error: unknown, url: string): ContentError {
  if (error instanceof ContentError) return error;
  const code = systemCodeOf(error);
  const cause = code === undefined ? messageOf(error) : (CAUSES[code] ?? code);
  return new ContentError(500, `${failure}: ${cause}`, url);
}

/** For `catch`: turns a missing file into undefined, and rethrows any other error. */
export function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== 'ENOENT' && systemCodeOf(error) !== 'ENOTDIR') throw error;
  return undefined;
}

export function statIfThere(path: string): Promise<Stats | undefined> {
  return lstat(path).catch(unlessMissing);
}

export function isUnchanged(before: Stats, now: Stats | undefined): boolean {
  return before.ino === now?.ino && before.size === now.size && before.mtimeMs === now.mtimeMs;
}

export async function withFile<T>(
  path: string,
  flags: string,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Fewer than `bytes` come back only at the end of the file. */
export async function readAt(file: FileHandle, at: number, bytes: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(bytes), 0, bytes, at);
  return buffer.subarray(0, bytesRead);
}

/** Loops, since a nearly full disk accepts part of a write and fails only on the next. */
export async function writeAt(file: FileHandle, at: number, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, at + done)).bytesWritten;
  }
}

/**
 * Node has four threads for all file I/O. One is kept free for the writes of running recordings.
 */
const MAX_BLOCKED_THREADS = 3;
const fsThreads = { running: 0, waiting: [] as (() => void)[] };

/** Limits how many calls such as fsync run at once, since each can block a thread for seconds. */
export async function withFsThread(call: () => Promise<void>): Promise<void> {
  if (fsThreads.running < MAX_BLOCKED_THREADS) fsThreads.running++;
  else await new Promise<void>((start) => fsThreads.waiting.push(start));
  try {
    await call();
  } finally {
    const startNext = fsThreads.waiting.shift();
    if (startNext) startNext();
    else fsThreads.running--;
  }
}

export function flush(file: FileHandle): Promise<void> {
  return withFsThread(() => file.datasync());
}

/** Renames a file so that the new name outlasts a power cut, where the file system can promise it. */
export async function renameDurably(from: string, to: string): Promise<void> {
  // The rename can block too: ext4 starts writing a file out when it replaces another.
  await withFsThread(async () => {
    await rename(from, to);
    await withFile(dirname(to), 'r', (directory) => directory.sync()).catch(() => undefined);
  });
}

const BATCH_BYTES = 262_144;

/** Joins small pieces into larger writes. Returns where they end. */
export async function writePieces(
  file: FileHandle,
  from: number,
  pieces: Uint8Array[],
): Promise<number> {
  let at = from;
  for (let next = 0; next < pieces.length;) {
    const first = next;
    let bytes = 0;
    while (next < pieces.length && bytes < BATCH_BYTES) bytes += pieces[next++].length;
    await writeAt(
      file,
      at,
      next - first > 1 ? Buffer.concat(pieces.slice(first, next)) : pieces[first],
    );
    at += bytes;
  }
  return at;
}
