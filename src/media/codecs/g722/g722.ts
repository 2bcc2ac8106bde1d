// ITU-T G.722 at 64 kbit/s. Each pair of samples is split into two bands and becomes one byte:
// two bits for 4 to 8 kHz, then six bits for 0 to 4 kHz.
import type { Decoder, Encoder } from '../codec.js';
import { BAND_WORDS, type BandBlock, runBand } from './band.js';
import { HIGH_BAND, LOW_BAND } from './tables.js';

/** Audio is worked on in blocks of this many bytes, one step after another. */
const BLOCK = 160;
/** The quadrature mirror filter, which splits and joins the bands, has 24 taps. */
const FILTER_HISTORY = 22;

// A state is the low band's, the high band's, and then the filter's history.
const HISTORY_AT = 2 * BAND_WORDS;
export const STATE_WORDS = HISTORY_AT + FILTER_HISTORY;

const line = new Int32Array(FILTER_HISTORY + 2 * BLOCK);
const [low, high] = [LOW_BAND, HIGH_BAND].map((tables): BandBlock => ({
  tables,
  input: new Int32Array(BLOCK),
  codes: new Uint8Array(BLOCK),
  output: new Int32Array(BLOCK),
}));
const savedState = new Int16Array(STATE_WORDS);

const { imul } = Math;

/** Applies every second tap of the symmetric filter. The others are the same in reverse. */
const filter = (at: number, step: number): number =>
  (imul(3, line[at]) +
    imul(-11, line[at + step]) +
    imul(12, line[at + 2 * step]) +
    imul(32, line[at + 3 * step]) +
    imul(-210, line[at + 4 * step]) +
    imul(951, line[at + 5 * step]) +
    imul(3876, line[at + 6 * step]) +
    imul(-805, line[at + 7 * step]) +
    imul(362, line[at + 8 * step]) +
    imul(-156, line[at + 9 * step]) +
    imul(53, line[at + 10 * step]) +
    imul(-11, line[at + 11 * step])) |
  0;

/** Puts the history before the `bytes` pairs in `line`, and keeps their end as the next history. */
function joinHistory(state: Int16Array, bytes: number): void {
  for (let i = 0; i < FILTER_HISTORY; i++) line[i] = state[HISTORY_AT + i];
  for (let i = 0; i < FILTER_HISTORY; i++) state[HISTORY_AT + i] = line[2 * bytes + i];
}

function splitBands(state: Int16Array, pcm: Int16Array, from: number, bytes: number): void {
  for (let i = 0; i < 2 * bytes; i++) line[FILTER_HISTORY + i] = pcm[from + i];
  joinHistory(state, bytes);
  for (let i = 0; i < bytes; i++) {
    const first = filter(2 * i, 2);
    const second = filter(2 * i + 23, -2);
    low.input[i] = (second + first) >> 14;
    high.input[i] = (second - first) >> 14;
  }
}

function joinBands(state: Int16Array, bytes: number, out: Int16Array, at: number): void {
  for (let i = 0; i < bytes; i++) {
    line[FILTER_HISTORY + 2 * i] = low.output[i] + high.output[i];
    line[FILTER_HISTORY + 2 * i + 1] = low.output[i] - high.output[i];
  }
  joinHistory(state, bytes);
  for (let i = 0; i < bytes; i++) {
    out[at + 2 * i] = Math.max(-32768, Math.min(filter(2 * i + 23, -2) >> 11, 32767));
    out[at + 2 * i + 1] = Math.max(-32768, Math.min(filter(2 * i, 2) >> 11, 32767));
  }
}

function encodeBands(state: Int16Array, bytes: number, out: Uint8Array, at: number): void {
  runBand(low, state, 0, true, bytes);
  runBand(high, state, BAND_WORDS, true, bytes);
  for (let i = 0; i < bytes; i++) out[at + i] = (high.codes[i] << 6) | low.codes[i];
}

function decodeBands(state: Int16Array, payload: Uint8Array, from: number, bytes: number): void {
  for (let i = 0; i < bytes; i++) {
    low.codes[i] = payload[from + i] & 63;
    high.codes[i] = payload[from + i] >> 6;
  }
  runBand(low, state, 0, false, bytes);
  runBand(high, state, BAND_WORDS, false, bytes);
}

/** The power of the coding noise in the last whole block that was both split and run. */
export function lastNoise(): number {
  let sum = 0;
  for (let i = 0; i < BLOCK; i++) {
    sum += (low.input[i] - low.output[i]) ** 2 + (high.input[i] - high.output[i]) ** 2;
  }
  // The bands are at half the scale of the audio.
  return Math.min((4 * sum) / BLOCK, 2 ** 30) | 0;
}

/** Takes any even number of samples. */
export class G722Encoder implements Encoder {
  readonly state = new Int16Array(STATE_WORDS);

  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number {
    const bytes = samples >> 1;
    for (let done = 0; done < bytes; done += BLOCK) {
      const count = Math.min(BLOCK, bytes - done);
      splitBands(this.state, pcm, from + 2 * done, count);
      encodeBands(this.state, count, out, at + done);
    }
    return bytes;
  }

  /**
   * Finds what its decoder would make of `payload`, another encoder's 20 ms for `pcm`. If the noise
   * is within `maxNoise`, moves on as that decoder does, and returns true.
   */
  adopt(pcm: Int16Array, payload: Uint8Array, maxNoise: number): boolean {
    const { state } = this;
    savedState.set(state);
    splitBands(state, pcm, 0, BLOCK);
    decodeBands(state, payload, 0, BLOCK);
    if (lastNoise() <= maxNoise) return true;
    state.set(savedState);
    return false;
  }

  close(): void {
    // Nothing to free.
  }
}

export class G722Decoder implements Decoder {
  private readonly state = new Int16Array(STATE_WORDS);

  samplesIn(_payload: Uint8Array, _from: number, bytes: number): number {
    return 2 * bytes;
  }

  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number {
    for (let done = 0; done < bytes; done += BLOCK) {
      const count = Math.min(BLOCK, bytes - done);
      decodeBands(this.state, payload, from + done, count);
      joinBands(this.state, count, out, at + 2 * done);
    }
    return 2 * bytes;
  }

  close(): void {
    // Nothing to free.
  }
}
