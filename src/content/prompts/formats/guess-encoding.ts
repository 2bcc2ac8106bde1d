// Guesses the encoding of headerless audio. Decoded the wrong way, audio is louder and noisier.
import { ALAW, type G711, ULAW } from '../../../media/codecs/g711.js';

export type GuessedEncoding = 'ulaw' | 'alaw' | 's16le' | 's16be';

const PROBE_BYTES = 16000;
const QUIET_RMS = 4000;
/** Caps the prediction gain: a steady tone is predictable however it is decoded. */
const MAX_GAIN = 100;
/** The factor by which one decoding must beat another. */
const MARGIN = 2;
/** Loud µ-law tones reach this gain even when clipped. 16-bit audio that is read as µ-law seldom does. */
const TONE_GAIN = 5;

interface SignalStats {
  power: number;
  mean: number;
  isWhite: boolean;
  /** How many times the power shrinks when each sample is predicted from the two before it. */
  gain: number;
}

function measure(pcm: Int16Array): SignalStats {
  const correlation = (lag: number): number => {
    let sum = 0;
    for (let i = lag; i < pcm.length; i++) sum += pcm[i] * pcm[i - lag];
    return sum / pcm.length;
  };
  const [power, ...lagged] = [0, 1, 2, 3].map(correlation);
  const mean = pcm.reduce((sum, sample) => sum + sample, 0) / pcm.length;
  const isWhite = lagged.every((value) => Math.abs(value) < 0.3 * power);
  // Two steps of the Levinson-Durbin recursion.
  const [r1, r2] = lagged.map((value) => (value - mean ** 2) / (power - mean ** 2));
  const residue = 1 - r1 ** 2 - (r2 - r1 ** 2) ** 2 / (1 - r1 ** 2);
  const gain = Number.isNaN(residue) ? 1 : 1 / Math.max(residue, 1 / MAX_GAIN);
  return { power, mean, isWhite, gain };
}

function asLaw(probe: Buffer, law: G711): SignalStats {
  const pcm = new Int16Array(probe.length);
  law.decode(probe, 0, probe.length, pcm, 0);
  return measure(pcm);
}

function asLinear(probe: Buffer, littleEndian: boolean): SignalStats {
  const view = new DataView(probe.buffer, probe.byteOffset, probe.length);
  const pcm = new Int16Array(probe.length >> 1);
  for (let i = 0; i < pcm.length; i++) pcm[i] = view.getInt16(2 * i, littleEndian);
  return measure(pcm);
}

function probeOf(bytes: Buffer): Buffer {
  const start = Math.max(0, (bytes.length - PROBE_BYTES) >> 2) * 2;
  return bytes.subarray(start, start + PROBE_BYTES);
}

/**
 * Data that isn't audio decodes very loud, and either white (if compressed) or with a DC offset (if
 * full of zeros).
 */
function isPlausible({ power, mean, isWhite }: SignalStats): boolean {
  return power < QUIET_RMS ** 2 || (!isWhite && mean ** 2 < 0.02 * power);
}

export function passesForUlaw(bytes: Buffer): boolean {
  return isPlausible(asLaw(probeOf(bytes), ULAW));
}

/** The likeliest encoding, and µ-law in case of doubt. Undefined if none fits. */
export function guessEncoding(bytes: Buffer): GuessedEncoding | undefined {
  const probe = probeOf(bytes);
  const [ulaw, alaw] = [asLaw(probe, ULAW), asLaw(probe, ALAW)];
  const isAlawSilence = alaw.power * MAX_GAIN < ulaw.power && ulaw.power < QUIET_RMS ** 2;
  const law = isAlawSilence || alaw.gain > MARGIN * ulaw.gain ? 'alaw' : 'ulaw';
  if (ulaw.power < QUIET_RMS ** 2) return law;
  const isSound = isPlausible(ulaw);
  if (!isSound && alaw.gain > MAX_GAIN / MARGIN) return 'alaw';

  const beats = (one: SignalStats, other: SignalStats): boolean =>
    one.gain > MARGIN * other.gain || (!isSound && one.power * MARGIN ** 4 < other.power);
  const [little, big] = [asLinear(probe, true), asLinear(probe, false)];
  // A tone may be better predicted as 16-bit samples than as the µ-law that it is, but not quieter.
  const beatsLaws = (one: SignalStats): boolean =>
    beats(one, ulaw) &&
    beats(one, alaw) &&
    (ulaw.gain < TONE_GAIN || one.power * MARGIN ** 2 < ulaw.power);
  const isLinear = (one: SignalStats, swapped: SignalStats): boolean =>
    beats(one, swapped) && (!isSound || beatsLaws(one));
  if (isLinear(little, big)) return 's16le';
  if (isLinear(big, little)) return 's16be';
  return isSound ? law : undefined;
}
