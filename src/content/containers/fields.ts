// Big-endian fields, which the containers use.

export function u16(...values: number[]): Buffer {
  const bytes = Buffer.alloc(2 * values.length);
  values.forEach((value, i) => bytes.writeUInt16BE(value & 0xffff, 2 * i));
  return bytes;
}

/** Negative values come out in two's complement. */
export function u32(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => bytes.writeUInt32BE(value >>> 0, 4 * i));
  return bytes;
}

export function u64(value: number): Buffer {
  return u32(Math.floor(value / 2 ** 32), value % 2 ** 32);
}

export function text(characters: string): Buffer {
  return Buffer.from(characters, 'latin1');
}

/** Nested buffers, so that wrapping a long table in a box or element copies nothing. */
export type Pieces = Uint8Array | Pieces[];

export function flatten(pieces: Pieces, into: Uint8Array[] = []): Uint8Array[] {
  if (Array.isArray(pieces)) for (const piece of pieces) flatten(piece, into);
  else into.push(pieces);
  return into;
}

export function sizeOf(pieces: Pieces): number {
  if (!Array.isArray(pieces)) return pieces.length;
  return pieces.reduce((sum: number, piece) => sum + sizeOf(piece), 0);
}

export function joined(...pieces: Pieces[]): Buffer {
  return Buffer.concat(flatten(pieces));
}

/** Unlike `subarray`, throws a RangeError if the bytes aren't all there. */
export function viewOf(bytes: Buffer, at: number, length: number): Buffer {
  if (at < 0 || length < 0 || at + length > bytes.length) throw new RangeError('It is cut short');
  return bytes.subarray(at, at + length);
}

const PAGE_WORDS = 2048;

/** A list of 32-bit numbers that grows without copying, kept in the form in which MP4 stores them. */
export class Uint32List {
  length = 0;
  private readonly pages: Buffer[] = [];

  at(position: number): number {
    return this.pages[Math.floor(position / PAGE_WORDS)].readUInt32BE(4 * (position % PAGE_WORDS));
  }

  set(position: number, value: number): void {
    const page = (this.pages[Math.floor(position / PAGE_WORDS)] ??= Buffer.alloc(4 * PAGE_WORDS));
    page.writeUInt32BE(value, 4 * (position % PAGE_WORDS));
  }

  push(value: number): void {
    this.set(this.length++, value);
  }

  pieces(): Buffer[] {
    return this.pages
      .slice(0, Math.ceil(this.length / PAGE_WORDS))
      .map((page, i) => page.subarray(0, 4 * (this.length - i * PAGE_WORDS)));
  }
}
