// "RIFF" size "WAVE", then chunks: a 4-letter name, a 32-bit size, and a body padded to even size.
//
// "fmt ":  0 format tag   2 channels   4 rate   8 bytes a second   12 block size   14 bits
//          and if the tag is 0xFFFE (extensible), the real tag at 24
//
// Wave64 has the same chunks, with 16-byte names, 64-bit sizes that count the header, and padding to 8.
import type { FileHandle } from 'node:fs/promises';
import {
  CHUNK_HEADER_BYTES,
  chunk,
  chunksOnDisk,
  FIRST_CHUNK_AT,
  littleEndian,
  MAX_CHUNKS,
  readChunkHeader,
} from './chunks.js';
import { ENCODINGS, RECORDING_RATE, wholeBlockBytes, type EncodingName } from './encodings.js';
import {
  checkedEncoding,
  damagedHeader,
  unknownEncoding,
  type EncodingCodes,
  type StoredAudio,
} from './layout.js';

const EXTENSIBLE = 0xfffe;
const WAVE64_HEADER_BYTES = 24;
const WAV_TAGS: EncodingCodes = { s16le: 1, alaw: 6, ulaw: 7, msgsm: 0x31 };

interface WavFormat {
  tag: number;
  channels: number;
  rateHz: number;
  blockBytes: number;
  bits: number;
}

/** Reads the body of a `fmt ` chunk. Undefined if it is too short. */
export function readWavFormat(body: Buffer, littleEndian: boolean): WavFormat | undefined {
  if (body.length < 16) return undefined;
  const view = new DataView(body.buffer, body.byteOffset, body.length);
  const field = (at: number): number => view.getUint16(at, littleEndian);
  return {
    tag: field(0) === EXTENSIBLE && body.length >= 26 ? field(24) : field(0),
    channels: field(2),
    rateHz: view.getUint32(4, littleEndian),
    blockBytes: field(12),
    bits: field(14),
  };
}

export function isWav(bytes: Buffer): boolean {
  return /^(RIFF|RIFX|RF64|BW64).{4}WAVE/s.test(bytes.toString('latin1', 0, 12));
}

export function isWave64(bytes: Buffer): boolean {
  return /^riff\.\x91\xcf.{17}wave/s.test(bytes.toString('latin1', 0, 28));
}

export interface WavChunks {
  littleEndian: boolean;
  format?: Buffer;
  data?: Buffer;
}

export function findWave64Chunks(bytes: Buffer): WavChunks {
  const chunks: WavChunks = { littleEndian: true };
  let at = 40;
  for (let count = 0; count < MAX_CHUNKS && at + WAVE64_HEADER_BYTES <= bytes.length; count++) {
    const name = bytes.toString('latin1', at, at + 4);
    const stated = Number(bytes.readBigUInt64LE(at + 16));
    // A writer that streams leaves the size empty or far too large.
    const size = name === 'data' && stated <= WAVE64_HEADER_BYTES ? bytes.length : stated;
    const body = bytes.subarray(at + WAVE64_HEADER_BYTES, at + size);
    if (name === 'fmt ') chunks.format ??= body;
    if (name === 'data') chunks.data ??= body;
    at += Math.ceil(size / 8) * 8;
  }
  return chunks;
}

/** For playing. It tolerates the usual mistakes of writers, and chunks in any order. */
export function findWavChunks(bytes: Buffer): WavChunks {
  const littleEndian = bytes.toString('latin1', 0, 4) !== 'RIFX';
  const nameAt = (at: number): string => bytes.toString('latin1', at, at + 4);
  let format: Buffer | undefined;
  let data: Buffer | undefined;
  let longDataSize: number | undefined;
  let at = FIRST_CHUNK_AT;
  for (let count = 0; count < MAX_CHUNKS && at + 8 <= bytes.length && !(format && data); count++) {
    const { id: name, size: declared } = readChunkHeader(bytes, at, littleEndian);
    let size = declared;
    at += CHUNK_HEADER_BYTES;
    if (name === 'data') {
      if (size === 0xffffffff) size = longDataSize ?? size;
      // A writer that streams, or that crashed, leaves the size at zero or far too large.
      if (size === 0 && !/^(LIST|id3 |ID3 |fmt )$/.test(nameAt(at))) size = bytes.length;
    }
    const body = bytes.subarray(at, at + size);
    if (name === 'data') data = body;
    if (name === 'fmt ') format = body;
    if (name === 'ds64' && body.length >= 16) longDataSize = Number(body.readBigUInt64LE(8));
    at += size;
    // Some writers forget the padding.
    if (size % 2 === 1 && !/^(data|fmt )$/.test(nameAt(at))) at++;
  }
  return { littleEndian, format, data };
}

function recordableEncoding(format: WavFormat | undefined): EncodingName {
  if (!format) throw damagedHeader();
  const encoding = checkedEncoding(WAV_TAGS, format.tag, format.rateHz, format.channels);
  if (format.blockBytes !== ENCODINGS[encoding].blockBytes) throw unknownEncoding();
  return encoding;
}

/** For appending and recovery. Stricter than `findWavChunks`, since the file will be changed. */
export async function readWavLayout(
  file: FileHandle,
  riffEnd: number,
  fileBytes: number,
): Promise<StoredAudio> {
  let encoding: EncodingName | undefined;
  let sampleCountAt: number | undefined;
  for await (const { id, size, peek, bodyAt, nextAt } of chunksOnDisk(file, fileBytes - 8, true)) {
    if (id === 'fmt ')
      encoding = recordableEncoding(readWavFormat(peek.subarray(8, 8 + size), true));
    if (id === 'fact' && size >= 4) sampleCountAt = bodyAt;
    if (id !== 'data' || !encoding) continue;

    // A writer that couldn't seek leaves the sizes at zero, or far too large.
    const isUnset = size === 0 && riffEnd !== fileBytes;
    const bytes = Math.min(isUnset ? Infinity : size, fileBytes - bodyAt);
    const dataBytes = wholeBlockBytes(encoding, bytes);
    const trailerAt = isUnset ? fileBytes : Math.min(nextAt, fileBytes);
    return {
      container: 'wav',
      encoding,
      dataAt: bodyAt,
      sampleCountAt,
      dataBytes,
      trailerAt,
      fileBytes,
    };
  }
  throw damagedHeader();
}

// RIFF size WAVE | fmt  size tag channels rate bytes/s block bits [extra] | [fact 4 samples] | data size
export function wavHeader(encoding: EncodingName): Buffer {
  const { blockBytes, blockSamples } = ENCODINGS[encoding];
  const isGsm = encoding === 'msgsm';
  const fields = [
    littleEndian(WAV_TAGS[encoding] ?? 0, 2),
    littleEndian(1, 2),
    littleEndian(RECORDING_RATE),
    littleEndian((RECORDING_RATE / blockSamples) * blockBytes),
    littleEndian(blockBytes, 2),
    littleEndian(isGsm ? 0 : blockBytes * 8, 2),
  ];
  const extra = isGsm ? [littleEndian(2, 2), littleEndian(blockSamples, 2)] : [littleEndian(0, 2)];
  const description =
    encoding === 's16le'
      ? [chunk('fmt ', ...fields)]
      : [chunk('fmt ', ...fields, ...extra), chunk('fact', littleEndian(0))];
  return chunk('RIFF', Buffer.from('WAVE'), ...description, chunk('data'));
}
