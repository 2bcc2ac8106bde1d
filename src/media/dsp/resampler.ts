import { windowedSinc } from './windowed-sinc.js';

const MIN_HZ = 4000;
const MAX_HZ = 192000;

// These three are measured in samples of the lower rate. The filter is flat to 7/8 of that rate's
// band (3.5 kHz of 4), and its stopband starts at the band's edge.
const CUTOFF = 15 / 32;
const HALF_WIDTH = 40;
const MAX_PHASES = 640;
const REJECTION_DB = 78;

function greatestCommonDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestCommonDivisor(b, a % b);
}

/** A polyphase resampler with no time shift. It allocates, so keep it off the packet path. */
export class Resampler {
  private readonly taps: number;
  /** One row of taps for each phase between two input samples, both ends included. */
  private readonly kernel: Float32Array;
  private readonly phases: number;
  /** The input from the next output's first tap onward. */
  private pending: Float32Array;
  /** How far the next output lies past an input sample, in `toHz`ths of a sample. */
  private remainder = 0;
  private taken = 0;
  private given = 0;

  constructor(
    private readonly fromHz: number,
    private readonly toHz: number,
  ) {
    for (const hz of [fromHz, toHz]) {
      if (Number.isInteger(hz) && hz >= MIN_HZ && hz <= MAX_HZ) continue;
      throw new RangeError(`The sample rate is ${hz} Hz; it must be ${MIN_HZ} to ${MAX_HZ} Hz.`);
    }
    const narrowing = Math.min(1, toHz / fromHz);
    const half = 2 * Math.ceil(HALF_WIDTH / narrowing / 2);
    const response = windowedSinc(CUTOFF * narrowing, half, REJECTION_DB);
    // Common rates get an exact row for each phase. Other rates interpolate between two rows.
    const exactPhases = toHz / greatestCommonDivisor(fromHz, toHz);
    this.phases = Math.min(exactPhases, Math.ceil(MAX_PHASES * narrowing));
    this.taps = 2 * half;
    this.kernel = new Float32Array((this.phases + 1) * this.taps).map((_, i) =>
      response((i % this.taps) - (half - 1) - Math.floor(i / this.taps) / this.phases),
    );
    this.pending = new Float32Array(half - 1);
  }

  /** Returns all the output that can be computed from the input so far. */
  push(chunk: Float32Array): Float32Array {
    if (this.fromHz === this.toHz) return chunk.slice();
    this.taken += chunk.length;
    return this.convert(chunk);
  }

  /** Returns the rest, which makes round(samples pushed × toHz / fromHz) in all. */
  finish(): Float32Array {
    const owed = Math.round((this.taken * this.toHz) / this.fromHz) - this.given;
    return this.convert(new Float32Array(this.taps)).slice(0, Math.max(0, owed));
  }

  private convert(chunk: Float32Array): Float32Array {
    const { fromHz, toHz, taps, phases } = this;
    const input = new Float32Array(this.pending.length + chunk.length);
    input.set(this.pending);
    input.set(chunk, this.pending.length);
    const starts = input.length - taps + 1;
    const count = Math.max(0, Math.ceil((starts * toHz - this.remainder) / fromHz));
    const output = new Float32Array(count);
    let { remainder } = this;
    let start = 0;
    for (let i = 0; i < count; i++) {
      const phase = (remainder * phases) / toHz;
      const row = phase | 0;
      const sample = this.filter(input, start, row);
      output[i] =
        phase === row
          ? sample
          : sample + (phase - row) * (this.filter(input, start, row + 1) - sample);
      remainder += fromHz;
      start += (remainder / toHz) | 0;
      remainder %= toHz;
    }
    this.remainder = remainder;
    this.pending = input.slice(start);
    this.given += count;
    return output;
  }

  private filter(input: Float32Array, start: number, row: number): number {
    const { kernel, taps } = this;
    // Unrolled by four, and summed in pairs, so that the CPU can run the products in parallel.
    let sum = 0;
    for (let i = start, k = row * taps; i < start + taps; i += 4, k += 4) {
      sum +=
        input[i] * kernel[k] +
        input[i + 1] * kernel[k + 1] +
        (input[i + 2] * kernel[k + 2] + input[i + 3] * kernel[k + 3]);
    }
    return sum;
  }
}
