// The names of the files that the store keeps beside a recording.
import { createHash, randomBytes } from 'node:crypto';
import { basename, dirname, join, parse } from 'node:path';
import { PRIVATE_PREFIX } from '../fetch/directories.js';
import { PROCESS_TAG } from './process-liveness.js';

/** A `draft` holds audio that exists nowhere else. A `copy` or a `lock` can be thrown away. */
export type WorkFile =
  { kind: 'draft' | 'copy'; processTag: string; target: string } | { kind: 'lock' };

// Leaves room for our additions within the usual limit of 255.
const LONGEST_NAME_BYTES = 180;

/** Drops the start of a long name, since its end tells the format. */
function shortName(path: string): string {
  const characters = [...basename(path)].slice(-LONGEST_NAME_BYTES);
  while (Buffer.byteLength(characters.join('')) > LONGEST_NAME_BYTES) characters.shift();
  return characters.join('');
}

function uniqueTag(): string {
  return randomBytes(4).toString('hex');
}

export function workPath(kind: 'draft' | 'copy', target: string): string {
  const name = `${PRIVATE_PREFIX}${kind}-${PROCESS_TAG}-${uniqueTag()}-${shortName(target)}`;
  return join(dirname(target), name);
}

/** A spill file is named as a copy, so recovery deletes it after reading it with its draft. */
export function spillPath(draftPath: string): string {
  const name = basename(draftPath).replace(`${PRIVATE_PREFIX}draft`, `${PRIVATE_PREFIX}copy`);
  return join(dirname(draftPath), name);
}

export function lockPath(target: string): string {
  const digest = createHash('sha256').update(basename(target).normalize()).digest('hex');
  return join(dirname(target), `${PRIVATE_PREFIX}lock-${digest.slice(0, 32)}`);
}

/** A name for a recording that can't have its target's: `greeting.recovered-1f2e3d4c.wav`. */
export function recoveredPath(target: string): string {
  const { name, ext } = parse(shortName(target));
  return join(dirname(target), `${name}.recovered-${uniqueTag()}${ext}`);
}

export function workFileAt(directory: string, fileName: string): WorkFile | undefined {
  if (!fileName.startsWith(PRIVATE_PREFIX)) return undefined;
  const name = fileName.slice(PRIVATE_PREFIX.length);
  if (name.startsWith('lock-')) return { kind: 'lock' };
  const match = /^(draft|copy)-([\w.]+)-[0-9a-f]{8}-(.+)$/s.exec(name);
  if (!match) return undefined;
  const kind = match[1] === 'draft' ? 'draft' : 'copy';
  return { kind, processTag: match[2], target: join(directory, match[3]) };
}
