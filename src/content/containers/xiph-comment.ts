// Ogg and FLAC have no index to show that a file is sealed and whole. So the vendor's name in their
// comment header (RFC 7845 5.2) holds our mark and the sealed file's size, which is 0 in a draft.
import type { Extent } from '../recordings/movie/container.js';
import { joined, text, u32 } from './fields.js';
import { markFor } from './writer-tag.js';

const DIGITS = 10;

export function commentFor(fileBytes: number): Buffer {
  const vendor = text(`${markFor()} ${String(fileBytes).padStart(DIGITS, '0')}`);
  return joined(u32(vendor.length).reverse(), vendor, u32(0));
}

export function declaredBytes(head: Buffer): number {
  const at = head.indexOf(markFor()) + markFor().length + 1;
  return Number(head.toString('latin1', at, at + DIGITS));
}

export function extentOf(head: Buffer, fragmentsAt: number): Extent {
  const fileBytes = declaredBytes(head) || undefined;
  return { fragmentsAt, indexAt: fileBytes, fileBytes };
}
