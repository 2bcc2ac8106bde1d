import { type Stats, stat } from 'node:fs';
import { type FileHandle, constants, open } from 'node:fs/promises';
import { basename } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, systemCodeOf } from '../../support/errors.js';
import { ContentError } from '../content-error.js';

// Some kernels don't preempt a read, so a long one could keep a media thread off its core.
const LONGEST_READ_BYTES = 256 * 1024;

/** Cheaper than the `stat` of node:fs/promises, which matters since every prompt calls it. */
export const statOf: (path: string) => Promise<Stats> = promisify(stat);

/** Changes when the file is written, replaced, renamed or linked. */
export function versionOf({ dev, ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** Explains a system error without telling the peer where the file is kept. */
export function fileFailure(error: unknown, path: string, url: string): ContentError {
  const name = basename(path);
  const code = systemCodeOf(error) ?? messageOf(error);
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new ContentError(404, `${name} does not exist`, url);
  }
  const status = code === 'EACCES' || code === 'EPERM' ? 403 : 500;
  return new ContentError(status, `${name} can't be read (${code})`, url);
}

/** Opens a regular file for reading. */
export async function openFile(
  path: string,
  url: string,
): Promise<{ file: FileHandle; size: number }> {
  let file: FileHandle | undefined;
  try {
    // Opening a named pipe would otherwise hold one of Node's four file threads for ever.
    file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = await file.stat();
    if (stats.isFile()) return { file, size: stats.size };
  } catch (error) {
    await file?.close();
    throw fileFailure(error, path, url);
  }
  await file.close();
  throw new ContentError(404, `${basename(path)} is not a file`, url);
}

/** Reads no more than `maxBytes`, even of a file that is growing. */
export async function readStart(path: string, maxBytes: number, url: string): Promise<Buffer> {
  const { file, size } = await openFile(path, url);
  try {
    const bytes = Buffer.allocUnsafeSlow(Math.min(size, maxBytes));
    let filled = 0;
    while (filled < bytes.length) {
      const wanted = Math.min(bytes.length - filled, LONGEST_READ_BYTES);
      const { bytesRead } = await file.read(bytes, filled, wanted, filled);
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return bytes.subarray(0, filled);
  } catch (error) {
    throw fileFailure(error, path, url);
  } finally {
    await file.close();
  }
}
