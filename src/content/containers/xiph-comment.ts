// Ogg and FLAC have no index to show that a file is finalized and complete. So the vendor string of
// their comment header (RFC 7845 5.2) holds the writer tag and the file's size, or 0 in a draft.
import type { FragmentRange } from './movie/container.js';
import { joined, text, u32 } from './fields.js';
import { writerTag } from './writer-tag.js';

const DIGITS = 10;

export function commentFor(fileBytes: number): Buffer {
  const vendor = text(`${writerTag()} ${String(fileBytes).padStart(DIGITS, '0')}`);
  return joined(u32(vendor.length).reverse(), vendor, u32(0));
}

export function declaredBytes(fileHeader: Buffer): number {
  const at = fileHeader.indexOf(writerTag()) + writerTag().length + 1;
  return Number(fileHeader.toString('latin1', at, at + DIGITS));
}

export function fragmentRangeOf(fileHeader: Buffer, fragmentsAt: number): FragmentRange {
  const fileBytes = declaredBytes(fileHeader) || undefined;
  return { fragmentsAt, indexAt: fileBytes, fileBytes };
}
