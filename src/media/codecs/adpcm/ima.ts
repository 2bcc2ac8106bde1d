// IMA ADPCM and its 12-bit forerunner, Dialogic's. A code is a sign bit and 3 bits of magnitude.
import { clamp, saturate } from '../saturate.js';

const STEPS = [
  7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 19, 21, 23, 25, 28, 31, 34, 37, 41, 45, 50, 55, 60, 66, 73,
  80, 88, 97, 107, 118, 130, 143, 157, 173, 190, 209, 230, 253, 279, 307, 337, 371, 408, 449, 494,
  544, 598, 658, 724, 796, 876, 963, 1060, 1166, 1282, 1411, 1552, 1707, 1878, 2066, 2272, 2499,
  2749, 3024, 3327, 3660, 4026, 4428, 4871, 5358, 5894, 6484, 7132, 7845, 8630, 9493, 10442, 11487,
  12635, 13899, 15289, 16818, 18500, 20350, 22385, 24623, 27086, 29794, 32767,
];
const DIALOGIC_STEPS = STEPS.slice(STEPS.indexOf(16), STEPS.indexOf(1552) + 1);
const INDEX_CHANGES = [-1, -1, -1, -1, 2, 4, 6, 8];

export class ImaDecoder {
  constructor(
    public sample: number,
    public index: number,
  ) {
    this.index = Math.min(index, STEPS.length - 1);
  }

  next(code: number): number {
    const step = STEPS[this.index];
    const change =
      (step >> 3) + (code & 4 ? step : 0) + (code & 2 ? step >> 1 : 0) + (code & 1 ? step >> 2 : 0);
    this.index = clamp(this.index + INDEX_CHANGES[code & 7], 0, STEPS.length - 1);
    return (this.sample = saturate(this.sample + (code & 8 ? -change : change)));
  }
}

export class DialogicDecoder {
  private sample = 0;
  private index = 0;
  /** How often a code asked for a step above the largest, which an encoder seldom does. */
  overloads = 0;

  /** On the 16-bit scale. */
  next(code: number): number {
    const change = (DIALOGIC_STEPS[this.index] * (2 * (code & 7) + 1)) >> 3;
    const index = this.index + INDEX_CHANGES[code & 7];
    if (index >= DIALOGIC_STEPS.length) this.overloads++;
    this.index = clamp(index, 0, DIALOGIC_STEPS.length - 1);
    this.sample = clamp(this.sample + (code & 8 ? -change : change), -2048, 2047);
    return this.sample * 16;
  }
}
