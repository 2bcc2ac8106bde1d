// Microsoft ADPCM. A code is a signed 4-bit multiple of the step, added to a prediction.
import { clamp, saturate } from '../saturate.js';

/** The weights of the last two samples, in 256ths. Every file starts its table with these. */
export const PREDICTORS = [
  [256, 0],
  [512, -256],
  [0, 0],
  [192, 64],
  [240, 0],
  [460, -208],
  [392, -232],
];
/** In 256ths, by the code's magnitude. */
const STEP_FACTORS = [230, 230, 230, 230, 307, 409, 512, 614, 768];
const LEAST_STEP = 16;
/** Keeps the arithmetic within 32 bits. */
const LARGEST_STEP = 2 ** 21;

export class MsAdpcmDecoder {
  constructor(
    private readonly weights: number[],
    private step: number,
    private last: number,
    private beforeLast: number,
  ) {}

  next(code: number): number {
    const { weights, step, last, beforeLast } = this;
    const multiple = code < 8 ? code : code - 16;
    const prediction = Math.trunc((last * weights[0] + beforeLast * weights[1]) / 256);
    this.step = clamp((step * STEP_FACTORS[Math.abs(multiple)]) >> 8, LEAST_STEP, LARGEST_STEP);
    this.beforeLast = last;
    return (this.last = saturate(prediction + multiple * step));
  }
}
