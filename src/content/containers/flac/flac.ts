// FLAC (RFC 9639), with 25 frames for each fragment:
//
//   file:   fLaC | stream info | comment | frame | frame | ...
//   frame:  sync and format (4) | its number (1 to 6) | samples - 1 | CRC-8 | subframe | CRC-16
import type { FileHandle } from 'node:fs/promises';
import { NARROW_FRAME_SAMPLES } from '../../../media/codecs/codec.js';
import { flush, writeAt } from '../../disk.js';
import type { Container, FragmentRange } from '../movie/container.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';
import { FLAC_HEADER_CRC, FRAME_CRC } from '../crc.js';
import { FLAC_CODING } from '../encoders/flac-coding.js';
import { joined, text, u16, u32 } from '../fields.js';
import type { Fragment } from '../movie/fragment.js';
import type { MovieIndex } from '../movie/movie-index.js';
import { commentFor, declaredBytes, fragmentRangeOf } from '../xiph-comment.js';

const STREAM_INFO = 0x00;
const LAST_BLOCK_IS_COMMENT = 0x84;
const SAMPLE_COUNT_AT = 22;
/** Blocks of a fixed size that follows the frame's number, 8 kHz, one channel and 16 bits. */
const FRAME_START = u32(0xfff86408);
/** The largest header and footer of a frame. */
const MAX_FRAMING_BYTES = 14;
const MAX_FRAME_BYTES = 1024;
const FRAGMENT_FRAMES = 25;

function block(type: number, body: Buffer): Buffer {
  return joined(u32((type << 24) | body.length), body);
}

/** Zero stands for unknown: the sizes of frames, the MD5 sum, and a draft's length. */
function fileHeader(samples: number, fileBytes: number): Buffer {
  const sizes = u16(NARROW_FRAME_SAMPLES, NARROW_FRAME_SAMPLES, 0, 0, 0);
  const format = u32((RECORDING_RATE << 12) | ((16 - 1) << 4));
  return joined(
    text('fLaC'),
    block(STREAM_INFO, joined(sizes, format, u32(samples), Buffer.alloc(16))),
    block(LAST_BLOCK_IS_COMMENT, commentFor(fileBytes)),
  );
}

function readFragmentRange(bytes: Buffer): FragmentRange | undefined {
  if (bytes.length < SAMPLE_COUNT_AT + 4) return undefined;
  const ours = fileHeader(bytes.readUInt32BE(SAMPLE_COUNT_AT), declaredBytes(bytes));
  return bytes.indexOf(ours) === 0 ? fragmentRangeOf(bytes, ours.length) : undefined;
}

/** Writes a frame number in the UTF-8 form of section 9.1.5. Returns the offset after it. */
function writeNumber(bytes: Buffer, at: number, number: number): number {
  if (number < 0x80) return bytes.writeUInt8(number, at);
  const length = Math.ceil((31 - Math.clz32(number)) / 5);
  for (let i = 0; i < length; i++) {
    const bits = (number >> (6 * (length - 1 - i))) & 0x3f;
    bytes[at + i] = (i === 0 ? 0xff00 >> length : 0x80) | bits;
  }
  return at + length;
}

function writeFragment({ audio }: Fragment, { packetSizes }: MovieIndex): Buffer {
  const bytes = Buffer.alloc(
    audio.reduce((sum, { length }) => sum + length + MAX_FRAMING_BYTES, 0),
  );
  let at = 0;
  for (const [i, subframe] of audio.entries()) {
    const frameAt = at;
    at = writeNumber(bytes, at + FRAME_START.copy(bytes, at), packetSizes.length + i);
    at = bytes.writeUInt8(NARROW_FRAME_SAMPLES - 1, at);
    at = bytes.writeUInt8(FLAC_HEADER_CRC.of(bytes, frameAt, at), at);
    bytes.set(subframe, at);
    at += subframe.length;
    at = bytes.writeUInt16BE(FRAME_CRC.of(bytes, frameAt, at), at);
  }
  return bytes.subarray(0, at);
}

/** A frame has no size field. It ends at the next sync code, or file end, where its CRC matches. */
function endOfFrame(bytes: Buffer, from: number, endsFile: boolean): number | undefined {
  for (let end = from; end < bytes.length;) {
    end = bytes.indexOf(FRAME_START, end + 1);
    if (end < 0 && endsFile) end = bytes.length;
    if (end < 0 || end - from > MAX_FRAME_BYTES) break;
    if (FRAME_CRC.of(bytes, from, end) === 0) return end;
  }
  return undefined;
}

function measureFragment(bytes: Buffer, endsFile: boolean): number {
  let at = 0;
  for (let frames = 0; frames < FRAGMENT_FRAMES; frames++) {
    const end = endOfFrame(bytes, at, endsFile);
    if (end === undefined) break;
    at = end;
  }
  const needsMore = at === 0 && bytes.length < MAX_FRAME_BYTES;
  return needsMore ? MAX_FRAME_BYTES : at;
}

function readFragment(bytes: Buffer): Fragment {
  const audio: Uint8Array[] = [];
  for (let at = 0; at < bytes.length;) {
    const end = endOfFrame(bytes, at, true);
    if (end === undefined) throw new RangeError('A frame is damaged');
    const numberAt = at + FRAME_START.length;
    const numberBytes = Math.max(1, Math.clz32(~bytes[numberAt] << 24));
    audio.push(bytes.subarray(numberAt + numberBytes + 2, end - 2));
    at = end;
  }
  return { audio, video: [] };
}

export const FLAC: Container = {
  videoCodecs: [],
  audio: FLAC_CODING,
  fileHeader: () => fileHeader(0, 0),
  readFragmentRange,
  writeFragment,
  measureFragment,
  readFragment,
  async finalize(file: FileHandle, { packetSizes, endAt }: MovieIndex): Promise<void> {
    await flush(file);
    await writeAt(file, 0, fileHeader(packetSizes.length * NARROW_FRAME_SAMPLES, endAt));
  },
};
