import type { SampleRate } from '../../codecs/codec.js';
import { clampSample, dbm0ToPower } from '../level.js';
import { COLUMN_HZ, KEYPAD, ROW_HZ } from './keypad.js';

const KEY_DBM0 = -10;
// Two sines of this amplitude have its square as their power.
const KEY_AMPLITUDE = Math.sqrt(dbm0ToPower(KEY_DBM0));
const EDGE_MS = 5;

/** Overwrites `frame` with a key's tone pair, from `offsetSamples` after the start of the press. */
export function writeKeyTone(
  key: string,
  rate: SampleRate,
  offsetSamples: number,
  frame: Int16Array,
): void {
  const keyIndex = key.length === 1 ? KEYPAD.indexOf(key) : -1;
  if (keyIndex < 0) throw new RangeError(`"${key}" is not a telephone key`);
  const rowStep = (2 * Math.PI * ROW_HZ[keyIndex >> 2]) / rate;
  const columnStep = (2 * Math.PI * COLUMN_HZ[keyIndex & 3]) / rate;
  for (let i = 0; i < frame.length; i++) {
    const at = offsetSamples + i;
    frame[i] = Math.round(KEY_AMPLITUDE * (Math.sin(rowStep * at) + Math.sin(columnStep * at)));
  }
}

/** A sine that fades in and out, so that it does not click. */
export function sineTone(
  hz: number,
  durationMs: number,
  dbm0: number,
  rate: SampleRate,
): Int16Array {
  const pcm = new Int16Array(Math.round((durationMs * rate) / 1000));
  const amplitude = Math.sqrt(2 * dbm0ToPower(dbm0));
  const edgeSamples = (EDGE_MS * rate) / 1000;
  for (let i = 0; i < pcm.length; i++) {
    const fromEdge = Math.min(i, pcm.length - 1 - i, edgeSamples);
    const gain = Math.sin((Math.PI / 2) * (fromEdge / edgeSamples)) ** 2;
    pcm[i] = clampSample(Math.round(gain * amplitude * Math.sin((2 * Math.PI * hz * i) / rate)));
  }
  return pcm;
}
