// ITU-T G.722 at 64 kbit/s. Each pair of samples is split into two bands and becomes one byte:
// two bits for 4 to 8 kHz, then six bits for 0 to 4 kHz.
import type { Decoder, Encoder } from '../codec.js';
import { clamp, saturate } from '../saturate.js';
import { Band, HIGH_BAND, LOW_BAND } from './band.js';

// The low band's 30 intervals of magnitude, in 1024ths of the scale: where each but the last ends,
// and the value that it stands for.
const LOW_LIMITS = Int16Array.from([
  35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1023,
  1121, 1219, 1339, 1458, 1612, 1765, 1980, 2195, 2557, 2919,
]);
const LOW_MAGNITUDES = [
  17, 54, 91, 130, 170, 211, 254, 300, 347, 396, 447, 501, 558, 618, 682, 750, 822, 899, 982, 1072,
  1170, 1279, 1399, 1535, 1689, 1873, 2088, 2376, 2738, 3101,
];
const HIGH_LIMIT = 564;

function lowCode(interval: number, negative: boolean): number {
  return (negative ? (interval < 2 ? 63 : 33) : 61) - interval;
}

// Codes 0 to 3 are never sent; if they arrive, they count as the smallest negative step.
const LOW_LEVELS = new Int16Array(64).fill(-LOW_MAGNITUDES[0]);
LOW_MAGNITUDES.forEach((magnitude, interval) => {
  LOW_LEVELS[lowCode(interval, false)] = magnitude;
  LOW_LEVELS[lowCode(interval, true)] = -magnitude;
});

// Every second tap of the symmetric 24-tap filter; the others are these in reverse.
const MIRROR_TAPS = Int32Array.of(3, -11, 12, 32, -210, 951, 3876, -805, 362, -156, 53, -11);
const MIRROR_LENGTH = 24;

/** The quadrature mirror filter, which both splits the bands and joins them. */
class MirrorFilter {
  firstSum = 0;
  secondSum = 0;
  // Each value is stored twice, so that the last 24 are always contiguous.
  private readonly history = new Int32Array(2 * MIRROR_LENGTH);
  private oldest = 0;

  push(first: number, second: number): void {
    const { history, oldest } = this;
    history[oldest] = history[oldest + MIRROR_LENGTH] = first;
    history[oldest + 1] = history[oldest + MIRROR_LENGTH + 1] = second;
    const start = oldest + 2;
    this.oldest = start === MIRROR_LENGTH ? 0 : start;
    let firstSum = 0;
    let secondSum = 0;
    for (let i = 0; i < 12; i++) {
      const tap = MIRROR_TAPS[i];
      firstSum = (firstSum + Math.imul(tap, history[start + 2 * i])) | 0;
      secondSum = (secondSum + Math.imul(tap, history[start + 23 - 2 * i])) | 0;
    }
    this.firstSum = firstSum;
    this.secondSum = secondSum;
  }
}

function quantiseLow(error: number, scale: number): number {
  const magnitude = error ^ (error >> 31);
  let interval = 0;
  while (interval < 29 && magnitude >= (LOW_LIMITS[interval] * scale) >> 10) interval++;
  return lowCode(interval, error < 0);
}

function quantiseHigh(error: number, scale: number): number {
  const magnitude = error ^ (error >> 31);
  return (error < 0 ? 0 : 2) | (magnitude < (HIGH_LIMIT * scale) >> 10 ? 1 : 0);
}

/** Takes any even number of samples. */
export class G722Encoder implements Encoder {
  private readonly filter = new MirrorFilter();
  private readonly low = new Band(LOW_BAND);
  private readonly high = new Band(HIGH_BAND);

  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number {
    const { filter, low, high } = this;
    const bytes = samples >> 1;
    for (let i = 0; i < bytes; i++) {
      filter.push(pcm[from + 2 * i], pcm[from + 2 * i + 1]);
      const lowSample = (filter.secondSum + filter.firstSum) >> 14;
      const highSample = (filter.secondSum - filter.firstSum) >> 14;
      const lowBits = quantiseLow(saturate(lowSample - low.estimate), low.scale);
      const highBits = quantiseHigh(saturate(highSample - high.estimate), high.scale);
      low.advance(lowBits >> 2);
      high.advance(highBits);
      out[at + i] = (highBits << 6) | lowBits;
    }
    return bytes;
  }

  close(): void {
    // Nothing to free.
  }
}

export class G722Decoder implements Decoder {
  private readonly filter = new MirrorFilter();
  private readonly low = new Band(LOW_BAND);
  private readonly high = new Band(HIGH_BAND);

  samplesIn(_payload: Uint8Array, _from: number, bytes: number): number {
    return 2 * bytes;
  }

  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number {
    const { filter, low, high } = this;
    for (let i = 0; i < bytes; i++) {
      const lowBits = payload[from + i] & 63;
      const lowDifference = (low.scale * LOW_LEVELS[lowBits]) >> 10;
      const lowSample = clamp(low.estimate + lowDifference, -16384, 16383);
      low.advance(lowBits >> 2);
      const highSample = clamp(high.advance(payload[from + i] >> 6), -16384, 16383);
      filter.push(lowSample + highSample, lowSample - highSample);
      out[at + 2 * i] = saturate(filter.secondSum >> 11);
      out[at + 2 * i + 1] = saturate(filter.firstSum >> 11);
    }
    return 2 * bytes;
  }

  close(): void {
    // Nothing to free.
  }
}
