import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { messageOf, systemCodeOf } from '../support/errors.js';
import { wrongUsage } from './exit.js';

const LARGEST_TEXT_MIB = 1;
const CAUSES: Record<string, string | undefined> = {
  ENOENT: 'no such file or directory',
  ENOTDIR: 'no such file or directory',
  EISDIR: 'it is a directory, not a file',
  EACCES: 'permission denied',
  ENOSPC: 'the disk is full',
};

/** Why a file couldn't be read or written, in plain words. */
export function causeOf(error: unknown): string {
  return CAUSES[systemCodeOf(error) ?? ''] ?? messageOf(error);
}

/** Reads a file or a pipe, and gives up on one that is too large or has no end. */
export async function readUpTo(path: string, maxMib: number): Promise<Buffer> {
  const maxBytes = maxMib * 2 ** 20;
  const bytes = await buffer(createReadStream(path, { end: maxBytes }));
  if (bytes.length > maxBytes) throw new Error(`it is larger than the limit of ${maxMib} MiB`);
  return bytes;
}

/** A text file that a flag names. */
export function readFlagFile(flag: string, path: string): Promise<Buffer> {
  return readUpTo(path, LARGEST_TEXT_MIB).catch((error: unknown) => {
    throw wrongUsage(`--${flag} can't read ${path}: ${causeOf(error)}`);
  });
}
