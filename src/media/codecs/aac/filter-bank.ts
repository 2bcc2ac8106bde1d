import { besselI0 } from '../bessel.js';
import { FRAME_SAMPLES, type Framing, SHORT_SAMPLES } from './framing.js';
import { InverseMdct } from './inverse-mdct.js';

const FULL_SCALE = 32768;
/** Where the first of eight short windows starts. */
const SHORT_START = (FRAME_SAMPLES - SHORT_SAMPLES) / 2;

function sineSlope(length: number): Float64Array {
  return Float64Array.from({ length }, (_, i) => Math.sin((Math.PI * (i + 0.5)) / (2 * length)));
}

function kaiserBesselSlope(length: number, alpha: number): Float64Array {
  let total = 0;
  const sums = Float64Array.from({ length: length + 1 }, (_, i) => {
    return (total += besselI0(Math.PI * alpha * Math.sqrt(1 - ((2 * i) / length - 1) ** 2)));
  });
  return sums.subarray(0, length).map((sum) => Math.sqrt(sum / total));
}

// The rising half of each window, by shape. A long window is steep where it meets short ones.
const LONG_SLOPES = [sineSlope(FRAME_SAMPLES), kaiserBesselSlope(FRAME_SAMPLES, 4)];
const SHORT_SLOPES = [sineSlope(SHORT_SAMPLES), kaiserBesselSlope(SHORT_SAMPLES, 6)];
const STEEP_SLOPES = SHORT_SLOPES.map((short) => {
  const slope = new Float64Array(FRAME_SAMPLES).fill(1, SHORT_START);
  slope.set(short, SHORT_START);
  return slope;
});

const LONG_MDCT = new InverseMdct(FRAME_SAMPLES);
const SHORT_MDCT = new InverseMdct(SHORT_SAMPLES);

/** Turns one channel's spectra into samples (ISO/IEC 14496-3, 4.6.11). */
export class FilterBank {
  /** This frame and the next, which it overlaps. */
  private readonly sum = new Float64Array(2 * FRAME_SAMPLES);
  private lastShape = 0;

  synthesise(lines: Float64Array, { sequence, shape }: Framing): Float32Array {
    if (sequence === 'short') {
      for (let window = 0; window < FRAME_SAMPLES; window += SHORT_SAMPLES) {
        const rise = SHORT_SLOPES[window === 0 ? this.lastShape : shape];
        this.add(SHORT_MDCT.run(lines, window), SHORT_START + window, rise, SHORT_SLOPES[shape]);
      }
    } else {
      const rise = (sequence === 'stop' ? STEEP_SLOPES : LONG_SLOPES)[this.lastShape];
      const fall = (sequence === 'start' ? STEEP_SLOPES : LONG_SLOPES)[shape];
      this.add(LONG_MDCT.run(lines, 0), 0, rise, fall);
    }
    this.lastShape = shape;
    const frame = new Float32Array(FRAME_SAMPLES);
    for (let i = 0; i < FRAME_SAMPLES; i++) frame[i] = this.sum[i] / FULL_SCALE;
    this.sum.copyWithin(0, FRAME_SAMPLES).fill(0, FRAME_SAMPLES);
    return frame;
  }

  /** Clears the overlap that the last frame left for the next. */
  clear(): void {
    this.sum.fill(0);
  }

  private add(samples: Float64Array, at: number, rise: Float64Array, fall: Float64Array): void {
    const last = samples.length - 1;
    for (let i = 0; i < rise.length; i++) {
      this.sum[at + i] += samples[i] * rise[i];
      this.sum[at + last - i] += samples[last - i] * fall[i];
    }
  }
}
