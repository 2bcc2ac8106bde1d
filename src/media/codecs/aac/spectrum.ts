import type { BandLayout } from './bands.js';
import { BadAac, type Bits } from './bits.js';
import { forEachBand, type Framing, readFraming } from './framing.js';
import { readLines, readScaleStep } from './huffman.js';
import { readShapingFilters, type ShapingFilter } from './noise-shaping.js';
import type { Noise } from './noise.js';

// In place of a codebook from 1 to 11, a band can have one of these.
const SILENT = 0;
const RESERVED = 12;
export const NOISE = 13;
export const INTENSITY_OPPOSED = 14;
export const INTENSITY = 15;

/** One frame of one channel, before stereo and noise shaping are undone. */
export interface Spectrum {
  framing: Framing;
  /** The codebook and the gain of each slot of `forEachBand`. */
  books: number[];
  gains: number[];
  filters: ShapingFilter[];
  lines: Float64Array;
}

interface Pulse {
  at: number;
  size: number;
}

/**
 * A table of x^(4/3). Most lines are small, and `**` would cost more than the rest of their
 * decoding.
 */
const SMALL_MAGNITUDES = Float64Array.from({ length: 256 }, (_, size) => size ** (4 / 3));

function hasLines(book: number): boolean {
  return book !== SILENT && book < RESERVED;
}

function readBooks(bits: Bits, { sequence, groups, usedBands }: Framing): number[] {
  const lengthBits = sequence === 'short' ? 3 : 5;
  const more = (1 << lengthBits) - 1;
  const books: number[] = [];
  for (let group = 1; group <= groups.length; group++) {
    const end = group * usedBands;
    while (books.length < end) {
      const book = bits.read(4);
      if (book === RESERVED) throw new BadAac('a reserved codebook');
      let length: number;
      do {
        length = bits.read(lengthBits);
        if (books.length + length > end) throw new BadAac('a section beyond the last band');
        for (let i = 0; i < length; i++) books.push(book);
      } while (length === more);
    }
  }
  return books;
}

/** Each kind of band has its own running level, in steps of 1.5 dB. */
function readGains(bits: Bits, books: number[], globalGain: number): number[] {
  let level = globalGain;
  let noiseLevel: number | undefined;
  let position = 0;
  return books.map((book) => {
    if (book === SILENT) return 0;
    if (book >= INTENSITY_OPPOSED) {
      position += readScaleStep(bits);
      return 2 ** (-position / 4);
    }
    if (book === NOISE) {
      if (noiseLevel === undefined) noiseLevel = globalGain - 90 + bits.read(9) - 256;
      else noiseLevel += readScaleStep(bits);
      return 2 ** (noiseLevel / 4);
    }
    level += readScaleStep(bits);
    if (level < 0 || level > 255) throw new BadAac('a scale factor out of range');
    return 2 ** ((level - 100) / 4);
  });
}

function readPulses(bits: Bits, { sequence, edges }: Framing): Pulse[] {
  const count = bits.read(2) + 1;
  const band = bits.read(6);
  if (sequence === 'short' || band >= edges.length) throw new BadAac('a misplaced pulse');
  let at = edges[band];
  return Array.from({ length: count }, () => ({ at: (at += bits.read(5)), size: bits.read(4) }));
}

function dequantise(lines: Float64Array, start: number, end: number, gain: number): void {
  for (let i = start; i < end; i++) {
    const size = Math.abs(lines[i]) | 0;
    const magnitude = size < SMALL_MAGNITUDES.length ? SMALL_MAGNITUDES[size] : size ** (4 / 3);
    lines[i] = magnitude * (lines[i] < 0 ? -gain : gain);
  }
}

/** Reads an individual_channel_stream into `lines`. A channel pair may have `shared` its framing. */
export function readSpectrum(
  bits: Bits,
  layout: BandLayout,
  noise: Noise,
  lines: Float64Array,
  shared?: Framing,
): Spectrum {
  const globalGain = bits.read(8);
  const framing = shared ?? readFraming(bits, layout);
  const books = readBooks(bits, framing);
  const gains = readGains(bits, books, globalGain);
  const pulses = bits.flag() ? readPulses(bits, framing) : [];
  const filters = bits.flag() ? readShapingFilters(bits, framing) : [];
  if (bits.flag()) throw new BadAac('gain control');

  lines.fill(0);
  forEachBand(framing, (slot, start, end) => {
    if (books[slot] === NOISE) noise.fill(lines, start, end, gains[slot]);
    if (!hasLines(books[slot])) return;
    readLines(bits, books[slot], lines, start, end);
    for (const { at, size } of pulses) {
      if (at >= start && at < end) lines[at] += lines[at] > 0 ? size : -size;
    }
    dequantise(lines, start, end, gains[slot]);
  });
  return { framing, books, gains, filters, lines };
}
