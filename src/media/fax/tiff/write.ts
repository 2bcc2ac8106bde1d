import { codingOptionsTag, ENTRY_BYTES, HEADER_BYTES, type Page, TAG, TYPE } from './page.js';

const ONE_PAGE_OF_MANY = 2;
const INCH = 2;

/** A rational takes two of the `values`. */
type Entry = [tag: number, type: number, values: number[]];

/** Joins pages, from any number of documents, into one little-endian TIFF. */
export function writeTiff(pages: Page[]): Uint8Array {
  const parts: Uint8Array[] = [];
  let size = 0;
  /** Returns the part's offset, which TIFF wants even. */
  const append = (part: Uint8Array): number => {
    const offset = size;
    parts.push(part);
    if (part.length % 2) parts.push(Uint8Array.of(0));
    size += part.length + (part.length % 2);
    return offset;
  };

  // Its last four bytes point to the next directory.
  let previous = Buffer.alloc(HEADER_BYTES);
  previous.write('II*');
  append(previous);
  for (const [index, page] of pages.entries()) {
    const entries = entriesOf(page, page.strips.map(append), [index, pages.length]);
    const directory = Buffer.alloc(2 + entries.length * ENTRY_BYTES + 4);
    let at = directory.writeUInt16LE(entries.length);
    for (const [tag, type, values] of entries) {
      const data = pack(values, type === TYPE.short ? 2 : 4);
      directory.writeUInt16LE(tag, at);
      directory.writeUInt16LE(type, at + 2);
      directory.writeUInt32LE(type === TYPE.rational ? 1 : values.length, at + 4);
      directory.set(data.length > 4 ? pack([append(data)], 4) : data, at + 8);
      at += ENTRY_BYTES;
    }
    previous.writeUInt32LE(append(directory), previous.length - 4);
    previous = directory;
  }
  return Buffer.concat(parts);
}

function pack(values: number[], bytesEach: number): Buffer {
  const data = Buffer.alloc(values.length * bytesEach);
  values.forEach((value, index) => data.writeUIntLE(value, index * bytesEach, bytesEach));
  return data;
}

/** In the order of their tags. */
function entriesOf(page: Page, stripOffsets: number[], pageNumber: number[]): Entry[] {
  const optionsTag = codingOptionsTag(page.compression);
  const options: Entry[] = optionsTag ? [[optionsTag, TYPE.long, [page.codingOptions]]] : [];
  return [
    [TAG.subfileType, TYPE.long, [ONE_PAGE_OF_MANY]],
    [TAG.width, TYPE.long, [page.width]],
    [TAG.rows, TYPE.long, [page.rows]],
    [TAG.bitsPerSample, TYPE.short, [1]],
    [TAG.compression, TYPE.short, [page.compression]],
    [TAG.photometric, TYPE.short, [page.photometric]],
    [TAG.fillOrder, TYPE.short, [page.fillOrder]],
    [TAG.stripOffsets, TYPE.long, stripOffsets],
    [TAG.samplesPerPixel, TYPE.short, [1]],
    [TAG.rowsPerStrip, TYPE.long, [page.rowsPerStrip]],
    [TAG.stripBytes, TYPE.long, page.strips.map((strip) => strip.length)],
    [TAG.xResolution, TYPE.rational, [page.xDpi, 1]],
    [TAG.yResolution, TYPE.rational, [page.yDpi, 1]],
    ...options,
    [TAG.resolutionUnit, TYPE.short, [INCH]],
    [TAG.pageNumber, TYPE.short, pageNumber],
  ];
}
