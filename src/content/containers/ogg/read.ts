// Reads what mediabunny skips in Ogg prompts: checksums, where a stream starts and ends, chained
// streams, and FLAC.
import type { EncodedPacket } from 'mediabunny';
import { Unplayable, unsupported } from '../../unplayable.js';
import type { TrackHeader } from '../demux/tracks.js';
import { FLAC_HEADER_BYTES, damagedFlac } from '../flac/read.js';
import { FIRST_PAGE, FULL_SEGMENT, isIntact, LAST_PAGE, PAGE_HEADER_BYTES } from './pages.js';

/** Where FLAC's first packet has "fLaC" (RFC 9639 section 10.1). */
const NATIVE_HEADER_AT = 9;

interface OggPage {
  flags: number;
  granule: number;
  stream: number;
  sizes: Buffer;
  body: Buffer;
}

/** Stops at a truncated page, or at junk after the last. Fails on damage or chained files. */
function* pagesOf(file: Buffer): Generator<OggPage, void> {
  let hasBegun = false;
  for (let at = 0; at + PAGE_HEADER_BYTES <= file.length;) {
    const bodyAt = at + PAGE_HEADER_BYTES + file[at + 26];
    const sizes = file.subarray(at + PAGE_HEADER_BYTES, bodyAt);
    const end = sizes.reduce((sum, size) => sum + size, bodyAt);
    if (!isIntact(file.subarray(at, end))) {
      const isWholePage = end <= file.length && file.toString('latin1', at, at + 4) === 'OggS';
      if (!isWholePage && !file.includes('OggS', at + 1)) return;
      throw new Unplayable(`is an Ogg file that is damaged at byte ${at}`);
    }
    const flags = file[at + 5];
    if (hasBegun && flags & FIRST_PAGE) throw unsupported('several Ogg files joined together');
    hasBegun ||= !(flags & FIRST_PAGE);
    const [granule, stream] = [Number(file.readBigInt64LE(at + 6)), file.readUInt32LE(at + 14)];
    yield { flags, granule, stream, sizes, body: file.subarray(bodyAt, end) };
    at = end;
  }
}

function preSkipOf({ codec, description }: TrackHeader): number {
  return codec === 'opus' && description ? Buffer.from(description).readUInt16LE(10) : 0;
}

/** A file saved from a live stream keeps that stream's positions (RFC 7845 section 4.5). */
export function oggStartMs(first: EncodedPacket, header: TrackHeader): number {
  // The first packet of Vorbis gives no sound.
  const priming = header.codec === 'vorbis' ? first.duration : preSkipOf(header) / header.rateHz;
  return Math.max(0, 1000 * (first.timestamp + priming));
}

/** The last page's position tells how much of the last packet is padding (RFC 7845 section 4.4). */
export function oggEndMs(file: Buffer, header: TrackHeader): number {
  const { codec, rateHz } = header;
  let ours: number | undefined;
  let samples = 0;
  for (const { stream, flags, granule, body } of pagesOf(file)) {
    // A stream's first page starts with "OpusHead" or "\x01vorbis".
    if (body.toString('latin1', 0, 8).toLowerCase().includes(codec)) ours ??= stream;
    if (stream === ours && flags & LAST_PAGE) samples = granule - preSkipOf(header);
  }
  return samples > 0 ? (1000 * samples) / rateHz : Infinity;
}

export function isOggFlac(file: Buffer): boolean {
  return /^OggS.{24}\x7fFLAC/s.test(file.toString('latin1', 0, 33));
}

/** The packets of the first stream. */
function* packetsOf(file: Buffer): Generator<Buffer, void> {
  const segments: Buffer[] = [];
  for (const { stream, sizes, body } of pagesOf(file)) {
    if (stream !== file.readUInt32LE(14)) continue;
    let at = 0;
    for (const size of sizes) {
      segments.push(body.subarray(at, (at += size)));
      if (size < FULL_SEGMENT) yield Buffer.concat(segments.splice(0));
    }
  }
}

/** The same audio as a native FLAC file, with STREAMINFO as its only metadata. */
export function nativeFlacOf(file: Buffer): Buffer {
  const native = Buffer.alloc(file.length);
  let filled = 0;
  for (const packet of packetsOf(file)) {
    if (filled === 0) {
      filled = packet.subarray(NATIVE_HEADER_AT).copy(native, 0, 0, FLAC_HEADER_BYTES);
      // Marks the block as the last.
      native[4] = 0x80;
    } else if (packet[0] === 0xff) filled += packet.copy(native, filled);
  }
  if (filled < FLAC_HEADER_BYTES || native.toString('latin1', 0, 4) !== 'fLaC') throw damagedFlac();
  return native.subarray(0, filled);
}
