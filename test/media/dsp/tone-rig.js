// Feeds a ToneDetector as a leg does. Shared by the tone-*.test.js files.
import { clampSample, dbm0ToPower, powerOf } from '../../../src/media/dsp/level.js';
import { ToneDetector } from '../../../src/media/dsp/tones/tone-detector.js';
import { joined, keyFrequencies, noise, silence } from '../../harness/audio.js';

export const FRAME = 160;
const QUIET_POWER = dbm0ToPower(-48);

/** The sum of sines, each given as `{ hz, dbm0, phase }`. */
export function sines(ms, ...parts) {
  const pcm = new Float64Array(Math.round(ms * 8));
  for (const { hz, dbm0, phase = 0 } of parts) {
    const amplitude = Math.sqrt(2 * dbm0ToPower(dbm0));
    const step = (2 * Math.PI * hz) / 8000;
    for (let i = 0; i < pcm.length; i++) pcm[i] += amplitude * Math.sin(phase + step * i);
  }
  return Int16Array.from(pcm, clampSample);
}

/** A key's tones, with the row's and the column's level, relative frequency error and phase. */
export function press(key, ms, { dbm0 = [-10, -10], error = [0, 0], phase = [0, 0] } = {}) {
  const part = (hz, i) => ({ hz: hz * (1 + error[i]), dbm0: dbm0[i], phase: phase[i] });
  return sines(ms, ...keyFrequencies(key).map(part));
}

/** `pcm` starting `offset` samples into a frame, with silence around it. */
export function placed(pcm, offset = 0) {
  return joined(new Int16Array(FRAME + offset), pcm, silence(120));
}

export function withNoise(pcm, dbm0, seed = 1) {
  const hiss = noise(pcm.length / 8, Math.sqrt(dbm0ToPower(dbm0)), { seed });
  return pcm.map((sample, i) => clampSample(sample + hiss[i]));
}

export function coded(pcm, codec) {
  const payload = new Uint8Array(pcm.length);
  const decoded = new Int16Array(pcm.length);
  codec.encode(pcm, 0, pcm.length, payload, 0);
  codec.decode(payload, 0, payload.length, decoded, 0);
  return decoded;
}

export function framesOf(pcm, samples = FRAME) {
  const count = Math.floor(pcm.length / samples);
  return Array.from({ length: count }, (_, i) => pcm.subarray(i * samples, (i + 1) * samples));
}

export function isQuiet(frame) {
  return powerOf(frame, 0, frame.length) < QUIET_POWER;
}

/** What is reported of `pcm`, and what the conference hears of it (or of its `wide` twin). */
export function watch(pcm, { region, keys = true, tones = true, wide } = {}) {
  const result = { downs: '', ups: '', durationsMs: [], signals: [] };
  const watcher = new ToneDetector({
    keyDown: (key) => (result.downs += key),
    keyUp(key, durationMs) {
      result.ups += key;
      result.durationsMs.push(durationMs);
    },
    signal: (type) => result.signals.push(type),
  });
  watcher.watchSignals(region);
  watcher.setClamps(keys, tones);
  const frames = wide ? framesOf(wide, 2 * FRAME) : framesOf(pcm);
  result.heard = new Int16Array((wide ?? pcm).length);
  framesOf(pcm).forEach((narrow, i) => {
    const output = isQuiet(narrow)
      ? watcher.skipFrame()
      : watcher.process(narrow, powerOf(narrow, 0, FRAME), frames[i]);
    if (output) result.heard.set(output, i * frames[i].length);
  });
  return result;
}
