// "FORM" size "AIFF" or "AIFC", then chunks as in WAV, but big-endian.
//
// "COMM":  0 channels   2 frames   6 bits   8 rate, an 80-bit float   18 codec, in AIFC only
// "SSND":  0 offset of the audio past byte 8   4 block size
import type { FileHandle } from 'node:fs/promises';
import { Unrecordable } from '../../unrecordable.js';
import { writerTag, readWriterTag } from '../writer-tag.js';
import {
  bigEndian,
  CHUNK_HEADER_BYTES,
  chunk,
  chunksOnDisk,
  FIRST_CHUNK_AT,
  MAX_CHUNKS,
  readChunkHeader,
} from './chunks.js';
import { wholeBlockBytes } from './encodings.js';
import { damagedHeader, type Layout, type StoredAudio } from './layout.js';

const AIFC_VERSION = 0xa2805140;
/** 8000 as an 80-bit float. */
const AIFF_RATE = Buffer.from('400bfa00000000000000', 'hex');

interface AiffFormat {
  channels: number;
  bits: number;
  rateHz: number;
  /** Undefined if an AIFC file leaves it out. */
  codec: string | undefined;
}

export function isAiff(bytes: Buffer): boolean {
  return /^FORM.{4}AIF[FC]/s.test(bytes.toString('latin1', 0, 12));
}

function isAifc(start: Buffer): boolean {
  return start.toString('latin1', 8, 12) === 'AIFC';
}

/** Reads the body of a `COMM` chunk. Undefined if it is too short. */
function readAiffFormat(body: Buffer, hasCodec: boolean): AiffFormat | undefined {
  if (body.length < 18) return undefined;
  const codec = body.length >= 22 ? body.toString('latin1', 18, 22) : undefined;
  return {
    channels: body.readUInt16BE(0),
    bits: body.readUInt16BE(6),
    rateHz: body.readUInt32BE(10) * 2 ** (body.readUInt16BE(8) - 16383 - 31),
    codec: hasCodec ? codec : 'NONE',
  };
}

/** For playing. The chunks may come in any order. */
export function findAiffChunks(bytes: Buffer): { format?: AiffFormat; sound?: Buffer } {
  let common: Buffer | undefined;
  let sound: Buffer | undefined;
  for (let at = FIRST_CHUNK_AT, count = 0; count < MAX_CHUNKS && at + 8 <= bytes.length; count++) {
    const { id, size: declared } = readChunkHeader(bytes, at, false);
    // A writer that streams leaves the size at zero or far too large.
    const size = id === 'SSND' && declared === 0 ? bytes.length : declared;
    at += CHUNK_HEADER_BYTES;
    const body = bytes.subarray(at, at + size);
    if (id === 'COMM') common ??= body;
    if (id === 'SSND') sound ??= body;
    at += size + (size % 2);
  }
  return { format: common && readAiffFormat(common, isAifc(bytes)), sound };
}

function isRecordable(common: Buffer, hasCodec: boolean): boolean {
  const format = readAiffFormat(common, hasCodec);
  // Compared as bytes, since `rateHz` leaves out the low half of the mantissa.
  const is8kHz = common.subarray(8, 18).equals(AIFF_RATE);
  return format?.codec === 'NONE' && format.channels === 1 && format.bits === 16 && is8kHz;
}

/** For appending and recovery. `start` is the file's first 12 bytes or more. */
export async function readAiffLayout(
  file: FileHandle,
  start: Buffer,
  fileBytes: number,
): Promise<StoredAudio> {
  let sampleCountAt: number | undefined;
  for await (const { id, size, peek, bodyAt, nextAt } of chunksOnDisk(
    file,
    fileBytes - 16,
    false,
  )) {
    // Throws if a later version wrote the file.
    if (id === 'ANNO') readWriterTag(peek);
    if (id === 'COMM') {
      if (!isRecordable(peek.subarray(CHUNK_HEADER_BYTES), isAifc(start))) {
        throw new Unrecordable('it is not one channel of 16-bit PCM at 8000 Hz');
      }
      sampleCountAt = bodyAt + 2;
    }
    if (id !== 'SSND') continue;
    if (sampleCountAt === undefined || peek.readUInt32BE(CHUNK_HEADER_BYTES) !== 0) break;

    const dataAt = bodyAt + 8;
    // A writer that couldn't seek leaves the size at zero, or far too large.
    const trailerAt = size < 8 ? fileBytes : Math.min(nextAt, fileBytes);
    const dataBytes = wholeBlockBytes('s16be', trailerAt - dataAt);
    const container = isAifc(start) ? 'aifc' : 'aiff';
    return { container, encoding: 's16be', dataAt, sampleCountAt, dataBytes, trailerAt, fileBytes };
  }
  throw damagedHeader();
}

// FORM size AIFF | [FVER] | COMM size channels samples bits rate [NONE] | ANNO tag | SSND size 0 0
export function emptyAiff(container: 'aiff' | 'aifc'): { header: Buffer; layout: Layout } {
  const part = (id: string, ...parts: Buffer[]): Buffer => {
    const bytes = chunk(id, ...parts);
    bytes.subarray(4, 8).reverse();
    return bytes;
  };
  const hasCodec = container === 'aifc';
  const common = [bigEndian(1, 2), bigEndian(0), bigEndian(16, 2), AIFF_RATE];
  const header = part(
    'FORM',
    Buffer.from(container.toUpperCase()),
    ...(hasCodec ? [part('FVER', bigEndian(AIFC_VERSION))] : []),
    part('COMM', ...common, Buffer.from(hasCodec ? 'NONE\0\0' : '')),
    part('ANNO', Buffer.from(writerTag())),
    part('SSND', Buffer.alloc(8)),
  );
  const sampleCountAt = header.indexOf('COMM') + 10;
  return { header, layout: { container, encoding: 's16be', dataAt: header.length, sampleCountAt } };
}
