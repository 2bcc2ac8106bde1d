// RFC 3533 section 6, little-endian:
//
//   OggS | 0 | flags | granule position (8) | serial | page number | CRC | count | segment sizes | data
import { OGG_CRC } from '../crc.js';
import { joined, text, viewOf } from '../fields.js';

export const FIRST_PAGE = 2;
export const LAST_PAGE = 4;

export const PAGE_HEADER_BYTES = 27;
/** A segment of this size says that its packet goes on. */
export const FULL_SEGMENT = 255;
const SERIAL = 5022;
const OGG_CRC_AT = 22;

/** RFC 3533 section 6: the page's own CRC field counts as zeros. */
function oggPageCrc(page: Uint8Array): number {
  return OGG_CRC.of(Buffer.from(page).fill(0, OGG_CRC_AT, OGG_CRC_AT + 4));
}

export function isIntact(page: Buffer): boolean {
  return page.readUInt32LE(OGG_CRC_AT) === oggPageCrc(page);
}

/** The packets must fit in 255 segments. */
export function page(number: number, packets: Uint8Array[], granule = 0, flags = 0): Buffer {
  const sizes = packets.flatMap(({ length }) => [
    ...Array<number>(Math.floor(length / FULL_SEGMENT)).fill(FULL_SEGMENT),
    length % FULL_SEGMENT,
  ]);
  const bytes = joined(
    text('OggS'.padEnd(PAGE_HEADER_BYTES, '\0')),
    Uint8Array.from(sizes),
    packets,
  );
  bytes[5] = flags;
  bytes.writeUIntLE(granule, 6, 6);
  bytes.writeUInt32LE(SERIAL, 14);
  bytes.writeUInt32LE(number, 18);
  bytes.writeUInt8(sizes.length, PAGE_HEADER_BYTES - 1);
  bytes.writeUInt32LE(oggPageCrc(bytes), OGG_CRC_AT);
  return bytes;
}

function segmentSizes(bytes: Buffer): Buffer {
  return bytes.subarray(PAGE_HEADER_BYTES, PAGE_HEADER_BYTES + bytes[PAGE_HEADER_BYTES - 1]);
}

/**
 * The size of the page at the start of `bytes`, or 0 if there is none. If `bytes` is too short to
 * tell, the number of bytes needed.
 */
export function measurePage(bytes: Buffer): number {
  if (bytes.length < PAGE_HEADER_BYTES) return PAGE_HEADER_BYTES;
  if (bytes.toString('latin1', 0, 4) !== 'OggS') return 0;
  const dataAt = PAGE_HEADER_BYTES + bytes[PAGE_HEADER_BYTES - 1];
  return segmentSizes(bytes).reduce((sum, size) => sum + size, dataAt);
}

/** The packets of whole pages. Throws a RangeError if one is damaged. */
export function packetsIn(pages: Buffer): Buffer[] {
  const packets: Buffer[] = [];
  const segments: Buffer[] = [];
  for (let rest = pages; rest.length > 0;) {
    const bytes = Buffer.from(viewOf(rest, 0, measurePage(rest)));
    rest = rest.subarray(bytes.length);
    if (!isIntact(bytes)) throw new RangeError('A page is damaged');
    const sizes = segmentSizes(bytes);
    let at = PAGE_HEADER_BYTES + sizes.length;
    for (const size of sizes) {
      segments.push(bytes.subarray(at, (at += size)));
      if (size < FULL_SEGMENT) packets.push(Buffer.concat(segments.splice(0)));
    }
  }
  return packets;
}
