import { BadAac, type Bits } from './bits.js';
import { forEachBand, type Framing } from './framing.js';
import { INTENSITY, INTENSITY_OPPOSED, NOISE, type Spectrum } from './spectrum.js';

/** Which slots of `forEachBand` are marked as mid and side: none, those listed, or all. */
export function readMidSide(bits: Bits, { groups, usedBands }: Framing): boolean[] {
  const mode = bits.read(2);
  if (mode === 3) throw new BadAac('a reserved stereo mode');
  const marks: boolean[] = [];
  while (marks.length < groups.length * usedBands)
    marks.push(mode === 1 ? bits.flag() : mode === 2);
  return marks;
}

/** Turns a pair with one framing into left and right (ISO/IEC 14496-3, 4.6.8). */
export function undoJointStereo(left: Spectrum, right: Spectrum, midSide: boolean[]): void {
  function copyLeft(start: number, end: number, gain: number): void {
    for (let i = start; i < end; i++) right.lines[i] = left.lines[i] * gain;
  }

  forEachBand(left.framing, (slot, start, end) => {
    const book = right.books[slot];
    if (book === INTENSITY || book === INTENSITY_OPPOSED) {
      const opposed = (book === INTENSITY_OPPOSED) !== midSide[slot];
      copyLeft(start, end, opposed ? -right.gains[slot] : right.gains[slot]);
    } else if (!midSide[slot]) {
      return;
    } else if (book === NOISE && left.books[slot] === NOISE) {
      // For two noise bands, the mid/side flag means that both channels have the same noise.
      copyLeft(start, end, right.gains[slot] / left.gains[slot]);
    } else if (book !== NOISE && left.books[slot] !== NOISE) {
      for (let i = start; i < end; i++) {
        const side = right.lines[i];
        right.lines[i] = left.lines[i] - side;
        left.lines[i] += side;
      }
    }
  });
}
