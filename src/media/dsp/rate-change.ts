// Converts between 8 and 16 kHz, a frame at a time, through a half-band filter of 63 taps: flat to
// 3.4 kHz, 70 dB down from 4.6 kHz, with under 2 ms of delay.
import { NARROW_FRAME_SAMPLES } from '../codecs/codec.js';
import { windowedSinc } from './windowed-sinc.js';

// The middle tap is a half, and those an even distance from it are zero. The rest come in pairs.
const PAIRS = 16;
const response = windowedSinc(1 / 4, 2 * PAIRS - 1, 74);
const TAPS = Float64Array.from({ length: PAIRS }, (_, pair) => response(2 * pair + 1));

// V8 reads an imported constant anew on each turn of a loop.
const SAMPLES = NARROW_FRAME_SAMPLES;
const HISTORY = 2 * PAIRS - 1;

// Shared, so that each instance keeps only its history.
const line = new Float64Array(HISTORY + SAMPLES);
const sums = new Float64Array(SAMPLES);

const rounded = (value: number): number =>
  value >= 32767 ? 32767 : value <= -32768 ? -32768 : ((value + 32768.5) | 0) - 32768;

/** Applies the paired taps to `line`. It makes four sums at once, which share what they read. */
function filter(): void {
  for (let i = 0; i < SAMPLES; i += 4) {
    const after = i + PAIRS;
    let left1 = line[after];
    let left2 = line[after + 1];
    let left3 = line[after + 2];
    let right0 = left1;
    let right1 = left2;
    let right2 = left3;
    let sum0 = 0;
    let sum1 = 0;
    let sum2 = 0;
    let sum3 = 0;
    for (let pair = 0; pair < PAIRS; pair++) {
      const tap = TAPS[pair];
      const left0 = line[after - 1 - pair];
      const right3 = line[after + 3 + pair];
      sum0 += tap * (left0 + right0);
      sum1 += tap * (left1 + right1);
      sum2 += tap * (left2 + right2);
      sum3 += tap * (left3 + right3);
      left3 = left2;
      left2 = left1;
      left1 = left0;
      right0 = right1;
      right1 = right2;
      right2 = right3;
    }
    sums[i] = sum0;
    sums[i + 1] = sum1;
    sums[i + 2] = sum2;
    sums[i + 3] = sum3;
  }
}

export class Upsampler {
  private readonly history = new Int16Array(HISTORY);

  process(narrow: Int16Array, wide: Int16Array): void {
    const { history } = this;
    for (let i = 0; i < HISTORY; i++) line[i] = history[i];
    this.resumeAt(narrow, SAMPLES);
    for (let i = 0; i < SAMPLES; i++) line[HISTORY + i] = narrow[i];
    filter();
    for (let i = 0; i < SAMPLES; i++) {
      wide[2 * i] = rounded(2 * sums[i]);
      wide[2 * i + 1] = line[i + PAIRS];
    }
  }

  /** Continues as if it had been given `narrow` up to `end`. */
  resumeAt(narrow: Int16Array, end: number): void {
    for (let i = 0; i < HISTORY; i++) this.history[i] = narrow[end - HISTORY + i];
  }

  reset(): void {
    this.history.fill(0);
  }
}

export class Downsampler {
  private readonly history = new Int16Array(2 * HISTORY);

  /** The paired taps meet the odd samples, and the middle tap the even ones. */
  process(wide: Int16Array, narrow: Int16Array): void {
    const { history } = this;
    for (let i = 0; i < HISTORY; i++) line[i] = history[2 * i + 1];
    for (let i = 0; i < SAMPLES; i++) line[HISTORY + i] = wide[2 * i + 1];
    filter();
    for (let i = 0; i < SAMPLES; i++) {
      const middle = 2 * (i + PAIRS - HISTORY);
      narrow[i] = rounded(
        sums[i] + (middle < 0 ? history[2 * HISTORY + middle] : wide[middle]) / 2,
      );
    }
    for (let i = 0; i < 2 * HISTORY; i++) history[i] = wide[2 * (SAMPLES - HISTORY) + i];
  }

  reset(): void {
    this.history.fill(0);
  }
}
