// The elements that Matroska is made of (RFC 8794).
import { sizeOf, text, u32, u64, viewOf, type Pieces } from '../fields.js';

/** Those of RFC 8794 and RFC 9559 that we write. */
export const ID = {
  ebml: 0x1a45dfa3,
  docType: 0x4282,
  docTypeVersion: 0x4287,
  docTypeReadVersion: 0x4285,
  void: 0xec,
  segment: 0x18538067,
  seekHead: 0x114d9b74,
  seek: 0x4dbb,
  seekId: 0x53ab,
  seekPosition: 0x53ac,
  info: 0x1549a966,
  timestampScale: 0x2ad7b1,
  duration: 0x4489,
  muxingApp: 0x4d80,
  writingApp: 0x5741,
  tracks: 0x1654ae6b,
  trackEntry: 0xae,
  trackNumber: 0xd7,
  trackUid: 0x73c5,
  trackType: 0x83,
  flagLacing: 0x9c,
  language: 0x22b59c,
  codecId: 0x86,
  codecPrivate: 0x63a2,
  codecDelay: 0x56aa,
  seekPreRoll: 0x56bb,
  video: 0xe0,
  pixelWidth: 0xb0,
  pixelHeight: 0xba,
  audio: 0xe1,
  samplingFrequency: 0xb5,
  channels: 0x9f,
  tags: 0x1254c367,
  tag: 0x7373,
  targets: 0x63c0,
  tagTrackUid: 0x63c5,
  simpleTag: 0x67c8,
  tagName: 0x45a3,
  tagString: 0x4487,
  cluster: 0x1f43b675,
  timestamp: 0xe7,
  simpleBlock: 0xa3,
  blockGroup: 0xa0,
  block: 0xa1,
  blockDuration: 0x9b,
  referenceBlock: 0xfb,
  cues: 0x1c53bb6b,
  cuePoint: 0xbb,
  cueTime: 0xb3,
  cueTrackPositions: 0xb7,
  cueTrack: 0xf7,
  cueClusterPosition: 0xf1,
};

/** A size in eight bytes. */
export function longSize(bytes: number): Buffer {
  return u64(bytes).fill(1, 0, 1);
}

export function element(id: number, ...body: Pieces[]): Pieces {
  const bytes = sizeOf(body);
  const size = bytes < 0x7f ? Uint8Array.of(0x80 | bytes) : u32(0x10000000 | bytes);
  return [u32(id).subarray(Math.clz32(id) >> 3), size, body];
}

/** Always four bytes wide, so that it can be written over. */
export function integer(id: number, value: number): Pieces {
  return element(id, u32(value));
}

export function float(id: number, value: number): Pieces {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(value);
  return element(id, bytes);
}

export function string(id: number, value: string): Pieces {
  return element(id, text(value));
}

/** The size of the element whose size field is at `at`, and where its body starts. */
export function readSize(bytes: Buffer, at: number): { size: number; bodyAt: number } {
  const first = bytes.readUInt8(at);
  if (first & 0x80) return { size: first & 0x7f, bodyAt: at + 1 };
  return { size: bytes.readUInt32BE(at) - 0x10000000, bodyAt: at + 4 };
}

/** Reads what `element` wrote, where all IDs are of one byte. Throws a RangeError if it can't. */
export function* childrenOf(bytes: Buffer): Generator<{ id: number; body: Buffer }, void> {
  for (let at = 0; at < bytes.length;) {
    const { size, bodyAt } = readSize(bytes, at + 1);
    yield { id: bytes[at], body: viewOf(bytes, bodyAt, size) };
    at = bodyAt + size;
  }
}
