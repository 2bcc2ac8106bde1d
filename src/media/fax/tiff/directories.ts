import { ENTRY_BYTES, HEADER_BYTES, MAX_PAGES, TYPE, TYPE_BYTES } from './page.js';

const [CLASSIC, BIG] = [42, 43];
const MAX_ENTRIES = 256;

/** A TIFF that can't be faxed. The message completes the sentence "The file ...". */
export class TiffError extends Error {}

export const truncated = (): TiffError => new TiffError('is truncated or damaged');

/** The tags of one image. Values are read only when asked for. */
export class Directory {
  private readonly entries = new Map<number, number>();
  readonly nextOffset: number;

  constructor(
    private readonly view: DataView,
    private readonly little: boolean,
    offset: number,
  ) {
    const count = this.read(offset, TYPE.short);
    if (count > MAX_ENTRIES) throw truncated();
    const end = offset + 2 + count * ENTRY_BYTES;
    this.nextOffset = this.read(end, TYPE.long);
    for (let at = offset + 2; at < end; at += ENTRY_BYTES) {
      this.entries.set(this.read(at, TYPE.short), at);
    }
  }

  value(tag: number, index = 0): number | undefined {
    const entry = this.entries.get(tag);
    if (entry === undefined) return undefined;
    const type = this.read(entry + 2, TYPE.short);
    const count = this.read(entry + 4, TYPE.long);
    const size = TYPE_BYTES[type];
    if (!size || index >= count) return undefined;
    const start = size * count <= 4 ? entry + 8 : this.read(entry + 8, TYPE.long);
    return this.read(start + index * size, type);
  }

  /** For tags that can't hold a fraction. */
  whole(tag: number, index = 0): number | undefined {
    const value = this.value(tag, index);
    if (value !== undefined && !Number.isInteger(value)) throw truncated();
    return value;
  }

  private read(at: number, type: number): number {
    const { view, little } = this;
    if (at + (TYPE_BYTES[type] ?? 0) > view.byteLength) throw truncated();
    if (type === TYPE.byte) return view.getUint8(at);
    if (type === TYPE.short) return view.getUint16(at, little);
    const value = view.getUint32(at, little);
    return type === TYPE.long ? value : value / view.getUint32(at + 4, little);
  }
}

export function* directoriesOf(file: Uint8Array): Generator<Directory> {
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  const order = String.fromCharCode(...file.subarray(0, 2));
  const little = order === 'II';
  const version = file.length >= 4 && (little || order === 'MM') && view.getUint16(2, little);
  if (version === BIG) throw new TiffError('is a BigTIFF, not a classic TIFF');
  if (version !== CLASSIC) throw new TiffError('is not a TIFF');
  if (file.length < HEADER_BYTES) throw truncated();
  const seen = new Set<number>();
  for (let offset = view.getUint32(4, little); offset !== 0;) {
    if (seen.has(offset)) throw new TiffError('has pages that form a loop');
    if (seen.add(offset).size > MAX_PAGES) throw new TiffError(`has more than ${MAX_PAGES} pages`);
    const directory = new Directory(view, little, offset);
    yield directory;
    offset = directory.nextOffset;
  }
}
