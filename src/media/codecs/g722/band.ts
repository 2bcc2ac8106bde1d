// The adaptive half of G.722's ADPCM. Encoder and decoder run the same code, so their states agree.
import { clamp, saturate } from '../saturate.js';

// One octave of step sizes, in 32 equal ratios.
const OCTAVE = Int16Array.from({ length: 32 }, (_, i) => Math.round(2048 * 2 ** (i / 32)));

export interface BandTables {
  /** For each code, the difference that it stands for, in 1024ths of the scale. */
  levels: Int16Array;
  /** For each code, how far it moves the logarithm of the scale. */
  logSteps: Int16Array;
  /** How many octaves the scale can rise from its floor. */
  octaves: number;
}

/** Indexed by a code's top four bits: the other two never reach the predictor. */
export const LOW_BAND: BandTables = {
  levels: Int16Array.from([
    0, -2557, -1612, -1121, -786, -530, -323, -150, 2557, 1612, 1121, 786, 530, 323, 150, 0,
  ]),
  logSteps: Int16Array.from([
    -60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60,
  ]),
  octaves: 9,
};

export const HIGH_BAND: BandTables = {
  levels: Int16Array.of(-926, -202, 926, 202),
  logSteps: Int16Array.of(798, -214, 798, -214),
  octaves: 11,
};

const ZEROS = 6;

/** A predictor with two poles and six zeros, and the scale of its quantiser. */
export class Band {
  /** The prediction of the next sample. */
  estimate = 0;
  scale: number;
  private logScale = 0;
  private zeroEstimate = 0;
  private pole1 = 0;
  private pole2 = 0;
  private lastOutput = 0;
  // The signs (0 or -1) of the last two samples as rebuilt from the zeros alone.
  private sign1 = 0;
  private sign2 = 0;
  private readonly zeros = new Int32Array(ZEROS);
  private readonly differences = new Int32Array(ZEROS);

  constructor(private readonly tables: BandTables) {
    this.scale = 4096 >> tables.octaves;
  }

  /** Updates the state with one code, and returns the reconstructed sample. */
  advance(code: number): number {
    const { levels, logSteps, octaves } = this.tables;
    const difference = (this.scale * levels[code]) >> 10;
    const sample = this.estimate + difference;

    const logScale = clamp(((this.logScale * 127) >> 7) + logSteps[code], 0, octaves << 11);
    this.logScale = logScale;
    this.scale = (OCTAVE[(logScale >> 6) & 31] << 1) >> (octaves - (logScale >> 11));

    this.adaptPoles((this.zeroEstimate + difference) >> 31);
    this.adaptZeros(difference);
    const output = saturate(sample * 2);
    const poleEstimate = ((this.pole1 * output) >> 15) + ((this.pole2 * this.lastOutput) >> 15);
    this.estimate = saturate(this.zeroEstimate + poleEstimate);
    this.lastOutput = output;
    return sample;
  }

  private adaptPoles(sign: number): void {
    const agrees1 = (sign ^ this.sign1) | 1;
    const agrees2 = (sign ^ this.sign2) | 1;
    this.sign2 = this.sign1;
    this.sign1 = sign;
    const coupling = Math.imul(-agrees1, clamp(this.pole1, -8191, 8191)) >> 5;
    this.pole2 = clamp(coupling + 128 * agrees2 + ((this.pole2 * 127) >> 7), -12288, 12288);
    const stable = 15360 - this.pole2;
    this.pole1 = clamp(192 * agrees1 + ((this.pole1 * 255) >> 8), -stable, stable);
  }

  private adaptZeros(difference: number): void {
    const { zeros, differences } = this;
    const step = difference === 0 ? 0 : 128;
    let newer = difference;
    let sum = 0;
    for (let i = 0; i < ZEROS; i++) {
      const older = differences[i];
      const zero = ((zeros[i] * 255) >> 8) + Math.imul(step, ((older ^ difference) >> 31) | 1);
      zeros[i] = zero;
      differences[i] = newer;
      sum += Math.imul(newer, zero) >> 14;
      newer = older;
    }
    this.zeroEstimate = sum;
  }
}
