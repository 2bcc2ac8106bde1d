import { Refusal } from '../../../support/errors.js';
import type { FaxLimits } from '../messages.js';
import { directoriesOf, type Directory, truncated, TiffError } from './directories.js';
import { codingOptionsTag, COMPRESSION, MAX_PAGE_ROWS, type Page, TAG } from './page.js';

/** A4, B4 and A3 (T.4 section 2). */
const WIDTHS = [1728, 2048, 2432];
const X_DPI = 204;
/** Standard, fine and superfine. */
const Y_DPIS = [98, 196, 391];
const DPI_TOLERANCE = 0.05;
/** TIFF Compression values: none, CCITT (2 to 4), LZW, Deflate (8 and 32946) and PackBits. */
const COMPRESSIONS = [1, 2, 3, 4, 5, 8, 32946, 32773];
const [INCH, CENTIMETRE] = [2, 3];
const THUMBNAIL = 1;
const MAX_STRIPS = 100_000;

/**
 * The pages of a TIFF, as views of `file`. Throws a `Refusal` (415) that says why the file `name`
 * can't be faxed. Nothing is decompressed.
 */
export function readDocument(file: Uint8Array, name: string): Page[] {
  const pages: Page[] = [];
  try {
    for (const page of pagesOf(file)) pages.push(fitted(page));
    if (pages.length === 0) throw new TiffError('has no pages');
    return pages;
  } catch (error) {
    if (!(error instanceof TiffError)) throw error;
    const place = pages.length > 0 ? ` (page ${pages.length + 1})` : '';
    throw new Refusal(415, `${name} can't be faxed: it ${error.message}${place}`);
  }
}

/** The whole pages, within the limits, of a file whose writer may have died at any point. */
export function salvagePages(file: Uint8Array, { maxPages, maxBytes }: FaxLimits): Page[] {
  const pages: Page[] = [];
  let bytes = 0;
  try {
    for (const page of pagesOf(file)) {
      bytes += bytesOf(page.strips);
      if (pages.length >= maxPages || bytes > maxBytes) break;
      pages.push(page);
    }
  } catch (error) {
    if (!(error instanceof TiffError)) throw error;
  }
  return pages;
}

const bytesOf = (strips: Uint8Array[]): number => strips.reduce((n, { length }) => n + length, 0);

function* pagesOf(file: Uint8Array): Generator<Page> {
  let [strips, bytes] = [0, 0];
  for (const directory of directoriesOf(file)) {
    if ((directory.whole(TAG.subfileType) ?? 0) & THUMBNAIL) continue;
    const page = pageOf(directory, file);
    strips += page.strips.length;
    bytes += bytesOf(page.strips);
    if (strips > MAX_STRIPS) throw new TiffError(`has more than ${MAX_STRIPS} strips`);
    // Refuses overlapping strips, which would make a small file huge when each is copied out.
    if (bytes > file.length) throw truncated();
    yield page;
  }
}

function pageOf(tags: Directory, file: Uint8Array): Page {
  const photometric = tags.whole(TAG.photometric) ?? 0;
  const bits = (tags.whole(TAG.bitsPerSample) ?? 1) * (tags.whole(TAG.samplesPerPixel) ?? 1);
  if (photometric > 1) throw new TiffError('is in colour, not black and white');
  if (bits !== 1) throw new TiffError('is in shades of grey, not black and white');
  const compression = tags.whole(TAG.compression) ?? COMPRESSION.none;
  if (!COMPRESSIONS.includes(compression) || (tags.whole(TAG.predictor) ?? 1) !== 1) {
    throw new TiffError(
      `uses compression ${compression} in a way that is not supported; use Group 4`,
    );
  }
  if (tags.whole(TAG.tileWidth)) throw new TiffError('is stored in tiles, not strips');
  const width = tags.whole(TAG.width);
  const rows = tags.whole(TAG.rows);
  const rowsPerStrip = Math.min(tags.whole(TAG.rowsPerStrip) ?? Infinity, rows ?? 0);
  if (!width || !rows || !rowsPerStrip) throw truncated();
  if (rows > MAX_PAGE_ROWS) throw new TiffError(`has ${rows} rows, more than ${MAX_PAGE_ROWS}`);
  const strips = Array.from({ length: Math.ceil(rows / rowsPerStrip) }, (_, index) => {
    const offset = tags.whole(TAG.stripOffsets, index);
    const bytes = tags.whole(TAG.stripBytes, index);
    if (!offset || !bytes || offset + bytes > file.length) throw truncated();
    return file.subarray(offset, offset + bytes);
  });
  if (compression === COMPRESSION.none && bytesOf(strips) < (rows * width) / 8) throw truncated();
  const unit = tags.whole(TAG.resolutionUnit) ?? INCH;
  const dpiOf = (tag: number): number => {
    const dpi = Math.round((tags.value(tag) ?? 0) * (unit === CENTIMETRE ? 2.54 : 1));
    return dpi < 2 ** 32 ? dpi : 0;
  };
  const optionsTag = codingOptionsTag(compression);
  return {
    width,
    rows,
    xDpi: dpiOf(TAG.xResolution),
    yDpi: dpiOf(TAG.yResolution),
    compression,
    codingOptions: (optionsTag && tags.whole(optionsTag)) ?? 0,
    photometric,
    fillOrder: tags.whole(TAG.fillOrder) === 2 ? 2 : 1,
    rowsPerStrip,
    strips,
  };
}

/**
 * Checks the page's size and snaps its resolution to the standard value, so that 200 dpi after 204
 * causes no renegotiation.
 */
function fitted(page: Page): Page {
  if (!WIDTHS.includes(page.width)) {
    throw new TiffError(`has a width of ${page.width} pixels, not 1728, 2048 or 2432`);
  }
  const near = (dpi: number, wanted: number): boolean => Math.abs(dpi / wanted - 1) < DPI_TOLERANCE;
  const yDpi = Y_DPIS.find((wanted) => near(page.yDpi, wanted));
  if (!yDpi || !near(page.xDpi, X_DPI)) {
    const found = page.xDpi ? `a resolution of ${page.xDpi}x${page.yDpi} dpi` : 'no resolution';
    throw new TiffError(`has ${found}, where 204x98, 204x196 or 204x391 is needed`);
  }
  return { ...page, xDpi: X_DPI, yDpi };
}
