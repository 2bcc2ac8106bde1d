/** How a window's spectral lines fall into scale factor bands. */
export interface Bands {
  /** Where each band starts, and then where the last one ends. */
  edges: number[];
  /** Temporal noise shaping reaches no further than this many bands. */
  shapedBands: number;
}

export interface BandLayout {
  long: Bands;
  short: Bands;
}

// The widths of the bands (ISO/IEC 14496-3, 4.5.4), where 3x8 is three bands of eight lines.
const LONG_96 = '14x4 5x8 5x12 2x16 24 28 36 44 11x64';
const LONG_64 = '14x4 4x8 3x12 3x16 20 2x24 28 36 18x40';
const LONG_48 = '10x4 7x8 4x12 2x16 2x20 2x24 2x28 19x32 96';
const LONG_32 = '10x4 7x8 4x12 2x16 2x20 2x24 2x28 22x32';
const LONG_24 = '11x4 10x8 4x12 3x16 2x20 2x24 2x28 32 2x36 40 44 48 2x52 5x64';
const LONG_16 = '11x8 9x12 4x16 3x20 2x24 2x28 32 36 2x40 44 48 52 56 60 3x64';
const LONG_8 = '13x12 7x16 4x20 3x24 2x28 32 2x36 40 44 48 52 56 60 64 80';
const SHORT_96 = '6x4 3x8 16 28 36';
const SHORT_48 = '5x4 3x8 3x12 3x16';
const SHORT_24 = '7x4 3x8 2x12 2x16 20';
const SHORT_16 = '8x4 2x8 2x12 16 2x20';
const SHORT_8 = '7x4 4x8 12 16 2x20';

/** In the order of the sampling frequency index, each with its widths and its shaped bands. */
const RATES = [
  [96000, LONG_96, 31, SHORT_96, 9],
  [88200, LONG_96, 31, SHORT_96, 9],
  [64000, LONG_64, 34, SHORT_96, 10],
  [48000, LONG_48, 40, SHORT_48, 14],
  [44100, LONG_48, 42, SHORT_48, 14],
  [32000, LONG_32, 51, SHORT_48, 14],
  [24000, LONG_24, 46, SHORT_24, 14],
  [22050, LONG_24, 46, SHORT_24, 14],
  [16000, LONG_16, 42, SHORT_16, 14],
  [12000, LONG_16, 42, SHORT_16, 14],
  [11025, LONG_16, 42, SHORT_16, 14],
  [8000, LONG_8, 39, SHORT_8, 14],
  [7350, LONG_8, 39, SHORT_8, 14],
] as const;

export const RATES_HZ: number[] = RATES.map(([rateHz]) => rateHz);

function bandsOf(widths: string, shapedBands: number): Bands {
  const edges = [0];
  for (const run of widths.split(' ')) {
    const [width, count = 1] = run.split('x').map(Number).reverse();
    for (let i = 0; i < count; i++) edges.push(edges[edges.length - 1] + width);
  }
  return { edges, shapedBands };
}

/** A rate that has no tables of its own uses those of the nearest that does. */
export function bandLayoutAt(rateHz: number): BandLayout {
  const distances = RATES_HZ.map((listedHz) => Math.abs(Math.log(listedHz / rateHz)));
  const [, long, longShaped, short, shortShaped] = RATES[distances.indexOf(Math.min(...distances))];
  return { long: bandsOf(long, longShaped), short: bandsOf(short, shortShaped) };
}
