// Converts between 8 and 16 kHz, a frame at a time, through a half-band filter of 63 taps: flat to
// 3.4 kHz, 70 dB down from 4.6 kHz, with under 2 ms of delay.
import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import { clampSample } from './level.js';
import { windowedSinc } from './windowed-sinc.js';

// The middle tap is a half, and those an even distance from it are zero. The rest come in pairs.
const PAIRS = 16;
const response = windowedSinc(1 / 4, 2 * PAIRS - 1, 74);
const TAPS = Float64Array.from({ length: PAIRS }, (_, pair) => response(2 * pair + 1));

const NARROW_HISTORY = 2 * PAIRS - 1;
const WIDE_HISTORY = 4 * PAIRS - 2;

// Shared, so that each instance keeps only its history.
const line = new Float64Array(WIDE_HISTORY + WIDE_FRAME_SAMPLES);

/**
 * Copies the history and then the frame into `line`, and saves the frame's end as the new history.
 */
function load(history: Int16Array, frame: Int16Array, samples: number): void {
  const kept = history.length;
  for (let i = 0; i < kept; i++) {
    line[i] = history[i];
    history[i] = frame[samples - kept + i];
  }
  for (let i = 0; i < samples; i++) line[kept + i] = frame[i];
}

export class Upsampler {
  private readonly history = new Int16Array(NARROW_HISTORY);

  process(narrow: Int16Array, wide: Int16Array): void {
    load(this.history, narrow, NARROW_FRAME_SAMPLES);
    for (let i = 0; i < NARROW_FRAME_SAMPLES; i++) {
      const after = i + PAIRS;
      let sum = 0;
      for (let pair = 0; pair < PAIRS; pair++) {
        sum += TAPS[pair] * (line[after - 1 - pair] + line[after + pair]);
      }
      wide[2 * i] = clampSample(Math.floor(2 * sum + 0.5));
      wide[2 * i + 1] = line[after];
    }
  }

  reset(): void {
    this.history.fill(0);
  }
}

export class Downsampler {
  private readonly history = new Int16Array(WIDE_HISTORY);

  process(wide: Int16Array, narrow: Int16Array): void {
    load(this.history, wide, WIDE_FRAME_SAMPLES);
    for (let i = 0; i < NARROW_FRAME_SAMPLES; i++) {
      const middle = 2 * (i + PAIRS);
      let sum = line[middle] / 2;
      for (let pair = 0; pair < PAIRS; pair++) {
        sum += TAPS[pair] * (line[middle - 1 - 2 * pair] + line[middle + 1 + 2 * pair]);
      }
      narrow[i] = clampSample(Math.floor(sum + 0.5));
    }
  }

  reset(): void {
    this.history.fill(0);
  }
}
