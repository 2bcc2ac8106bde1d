export const MAX_PAGES = 1000;
/** About two metres at fine resolution. */
export const MAX_PAGE_ROWS = 16_384;

/** A black-and-white image, still compressed. Fields hold the values of their TIFF tags. */
export interface Page {
  width: number;
  rows: number;
  xDpi: number;
  yDpi: number;
  compression: number;
  /** T4Options or T6Options, whichever the compression has. */
  codingOptions: number;
  photometric: number;
  fillOrder: number;
  rowsPerStrip: number;
  strips: Uint8Array[];
}

export const TAG = {
  subfileType: 254,
  width: 256,
  rows: 257,
  bitsPerSample: 258,
  compression: 259,
  photometric: 262,
  fillOrder: 266,
  stripOffsets: 273,
  samplesPerPixel: 277,
  rowsPerStrip: 278,
  stripBytes: 279,
  xResolution: 282,
  yResolution: 283,
  t4Options: 292,
  t6Options: 293,
  resolutionUnit: 296,
  pageNumber: 297,
  predictor: 317,
  tileWidth: 322,
} as const;

export const TYPE = { byte: 1, short: 3, long: 4, rational: 5 } as const;
export const TYPE_BYTES: Partial<Record<number, number>> = { 1: 1, 3: 2, 4: 4, 5: 8 };
export const HEADER_BYTES = 8;
export const ENTRY_BYTES = 12;

export const COMPRESSION = { none: 1, t4: 3, t6: 4 } as const;

export function codingOptionsTag(compression: number): number | undefined {
  if (compression === COMPRESSION.t4) return TAG.t4Options;
  return compression === COMPRESSION.t6 ? TAG.t6Options : undefined;
}
