// WAV and AIFF are made of chunks: a 4-letter ID, a 32-bit size, and a body padded to an even size.
// WAV is little-endian, and AIFF big-endian. The first chunk follows a 12-byte file header.
import type { FileHandle } from 'node:fs/promises';
import { readAt } from '../../disk.js';

export const FIRST_CHUNK_AT = 12;
export const CHUNK_HEADER_BYTES = 8;
/** Bounds the search for a prompt's chunks. */
export const MAX_CHUNKS = 1000;
/** Lower, since each chunk of a file on disk costs a read. */
const MAX_CHUNKS_ON_DISK = 256;
const PEEK_BYTES = 48;

interface ChunkHeader {
  id: string;
  size: number;
}

interface StoredChunk extends ChunkHeader {
  /** The 48 bytes that start with its header, or fewer at the end of the file. */
  peek: Buffer;
  bodyAt: number;
  nextAt: number;
}

export function readChunkHeader(bytes: Buffer, at: number, littleEndian: boolean): ChunkHeader {
  const size = littleEndian ? bytes.readUInt32LE(at + 4) : bytes.readUInt32BE(at + 4);
  return { id: bytes.toString('latin1', at, at + 4), size };
}

/** Walks the chunks of a file on disk, as far as the last that starts at or before `lastAt`. */
export async function* chunksOnDisk(
  file: FileHandle,
  lastAt: number,
  littleEndian: boolean,
): AsyncGenerator<StoredChunk, void> {
  for (let at = FIRST_CHUNK_AT, count = 0; at <= lastAt && count < MAX_CHUNKS_ON_DISK; count++) {
    const peek = await readAt(file, at, PEEK_BYTES);
    const { id, size } = readChunkHeader(peek, 0, littleEndian);
    const bodyAt = at + CHUNK_HEADER_BYTES;
    at = bodyAt + size + (size % 2);
    yield { id, size, peek, bodyAt, nextAt: at };
  }
}

export function littleEndian(value: number, bytes = 4): Buffer {
  const field = Buffer.alloc(bytes);
  field.writeUIntLE(value, 0, bytes);
  return field;
}

export function bigEndian(value: number, bytes = 4): Buffer {
  return littleEndian(value, bytes).reverse();
}

export function chunk(id: string, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(id), littleEndian(body.length), body]);
}
