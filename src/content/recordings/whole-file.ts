// Files that are stored in one piece, such as a received fax.
import { rm } from 'node:fs/promises';
import { renameDurably, withFsThread, withFile, writeAt } from '../disk.js';
import { withFileLock } from './file-lock.js';
import { workPath } from './work-files.js';

async function withCopy(
  target: string,
  bytes: Uint8Array,
  use: (path: string) => Promise<void>,
): Promise<void> {
  const path = workPath('copy', target);
  try {
    await withFile(path, 'wx', async (file) => {
      await writeAt(file, 0, bytes);
      await withFsThread(() => file.sync());
    });
    await use(path);
  } finally {
    await rm(path, { force: true });
  }
}

/** Writes and removes a test file, and so fails where `storeWholeFile` would. */
export function testWrite(target: string): Promise<void> {
  return withCopy(target, new Uint8Array(1), () => Promise.resolve());
}

/** A reader sees the old file or the new one, never a part. */
export function storeWholeFile(target: string, bytes: Uint8Array): Promise<void> {
  return withCopy(target, bytes, (path) => withFileLock(target, () => renameDurably(path, target)));
}
