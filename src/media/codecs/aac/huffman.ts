import { BadAac, type Bits } from './bits.js';
import { type Codebook, SCALE_FACTOR_CODEBOOK, SPECTRUM_CODEBOOKS } from './codebooks.js';

const ESCAPE = 16;
const LONGEST_ESCAPE_BITS = 12;

/** Each code is complete, so any run of bits reaches a codeword. */
function readIndex(bits: Bits, { counts, indices }: Codebook): number {
  for (let length = 0, shorter = 0, rank = 0; ; length++) {
    rank = 2 * rank + bits.bit();
    if (rank < counts[length]) return indices[shorter + rank];
    rank -= counts[length];
    shorter += counts[length];
  }
}

function readEscape(bits: Bits): number {
  let length = 4;
  while (bits.flag()) {
    if (++length > LONGEST_ESCAPE_BITS) throw new BadAac('a spectral line out of range');
  }
  return (1 << length) + bits.read(length);
}

export function readScaleStep(bits: Bits): number {
  return readIndex(bits, SCALE_FACTOR_CODEBOOK) + SCALE_FACTOR_CODEBOOK.lowest;
}

/** Fills `lines` from `start` up to `end` with quantised values in codebook `book`. */
export function readLines(
  bits: Bits,
  book: number,
  lines: Float64Array,
  start: number,
  end: number,
): void {
  const codebook = SPECTRUM_CODEBOOKS[book - 1];
  const { values, lowest, highest } = codebook;
  const base = highest - lowest + 1;
  for (let at = start; at < end; at += values) {
    let index = readIndex(bits, codebook);
    for (let i = at + values - 1; i >= at; i--) {
      lines[i] = (index % base) + lowest;
      index = (index / base) | 0;
    }
    if (lowest < 0) continue;
    for (let i = at; i < at + values; i++) {
      if (lines[i] !== 0 && bits.flag()) lines[i] = -lines[i];
    }
    if (highest !== ESCAPE) continue;
    for (let i = at; i < at + values; i++) {
      if (Math.abs(lines[i]) === ESCAPE) lines[i] = Math.sign(lines[i]) * readEscape(bits);
    }
  }
}
