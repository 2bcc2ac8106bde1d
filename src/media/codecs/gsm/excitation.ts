import { saturate } from '../saturate.js';
import { multiply, multiplyRounded, peakOf, widthOf } from './arithmetic.js';
import { FRAME_SAMPLES, GAIN, LAG, SUBFRAME_SAMPLES, subframeStart } from './frame.js';
import { addPulses, choosePulses } from './pulses.js';

const MIN_LAG = 40;
const MAX_LAG = 120;
const GAINS = [3277, 11469, 21299, 32767];
const GAIN_LIMITS = [6554, 16384, 26214];

const scaled = new Int16Array(SUBFRAME_SAMPLES);
const error = new Int16Array(SUBFRAME_SAMPLES);

function gainCodeOf(correlation: number, power: number): number {
  if (correlation <= 0) return 0;
  if (correlation >= power) return 3;
  const headroom = 31 - widthOf(power);
  const top = (correlation << headroom) >> 16;
  const bottom = (power << headroom) >> 16;
  let code = 0;
  while (code < 3 && top > multiply(bottom, GAIN_LIMITS[code])) code++;
  return code;
}

/** The short-term residual, coded as long-term (pitch) prediction plus pulses. */
export class Excitation {
  // The reconstructed residual: the end of the last frame, then this one.
  private readonly rebuilt = new Int16Array(MAX_LAG + FRAME_SAMPLES);
  private lag = MIN_LAG;

  encode(frame: Int16Array, parameters: Uint8Array): void {
    const { rebuilt } = this;
    for (let subframe = 0; subframe < 4; subframe++) {
      const start = subframeStart(subframe);
      const from = subframe * SUBFRAME_SAMPLES;
      const at = MAX_LAG + from;
      this.findPitch(frame, from, parameters, start);
      this.predict(parameters, start, at);
      for (let i = 0; i < SUBFRAME_SAMPLES; i++) {
        error[i] = saturate(frame[from + i] - rebuilt[at + i]);
      }
      choosePulses(error, parameters, start);
      addPulses(parameters, start, rebuilt, at);
    }
    rebuilt.copyWithin(0, FRAME_SAMPLES);
  }

  decode(parameters: Uint8Array, frame: Int16Array): void {
    const { rebuilt } = this;
    for (let subframe = 0; subframe < 4; subframe++) {
      const at = MAX_LAG + subframe * SUBFRAME_SAMPLES;
      this.predict(parameters, subframeStart(subframe), at);
      addPulses(parameters, subframeStart(subframe), rebuilt, at);
    }
    for (let i = 0; i < FRAME_SAMPLES; i++) frame[i] = rebuilt[MAX_LAG + i];
    rebuilt.copyWithin(0, FRAME_SAMPLES);
  }

  private predict(parameters: Uint8Array, start: number, at: number): void {
    const sentLag = parameters[start + LAG];
    // A lag out of range means a damaged frame, so the last valid lag is used.
    if (sentLag >= MIN_LAG && sentLag <= MAX_LAG) this.lag = sentLag;
    const { rebuilt, lag } = this;
    const gain = GAINS[parameters[start + GAIN]];
    for (let i = at; i < at + SUBFRAME_SAMPLES; i++) {
      rebuilt[i] = multiplyRounded(gain, rebuilt[i - lag]);
    }
  }

  private findPitch(frame: Int16Array, from: number, parameters: Uint8Array, start: number): void {
    const { rebuilt } = this;
    const excess = Math.max(0, widthOf(peakOf(frame, from, SUBFRAME_SAMPLES, 1)) - 9);
    for (let i = 0; i < SUBFRAME_SAMPLES; i++) scaled[i] = frame[from + i] >> excess;
    let bestLag = MIN_LAG;
    let best = 0;
    for (let lag = MIN_LAG; lag <= MAX_LAG; lag++) {
      const past = MAX_LAG + from - lag;
      let sum = 0;
      for (let i = 0; i < SUBFRAME_SAMPLES; i++) {
        sum = (sum + Math.imul(scaled[i], rebuilt[past + i])) | 0;
      }
      if (sum > best) {
        best = sum;
        bestLag = lag;
      }
    }
    let power = 0;
    for (let i = 0; i < SUBFRAME_SAMPLES; i++) {
      const eighth = rebuilt[MAX_LAG + from - bestLag + i] >> 3;
      power += Math.imul(eighth, eighth);
    }
    parameters[start + LAG] = bestLag;
    parameters[start + GAIN] = gainCodeOf((best << 1) >> (6 - excess), power << 1);
  }
}
