// FLAC subframes (RFC 9639 section 9.2), with the fixed predictors. Each holds 20 ms, so that a
// recording can be cut and joined without decoding. mediabunny's encoder makes only 512 ms blocks.
import { FRAME_MS } from '../../../media/codecs/codec.js';
import type { AudioCoding } from './audio-codings.js';

const TYPE = { constant: 0, verbatim: 1, fixed: 8 };
const SAMPLE_BITS = 16;
const HIGHEST_ORDER = 4;
const LARGEST_RICE_PARAMETER = 14;

class BitWriter {
  private readonly bytes: number[] = [];
  private word = 0;
  private bits = 0;

  /** The lowest `count` bits of `value`, at most 24. */
  write(value: number, count: number): void {
    this.word = (this.word << count) | (value & ((1 << count) - 1));
    for (this.bits += count; this.bits >= 8;) this.bytes.push(this.word >> (this.bits -= 8));
  }

  writeUnary(zeros: number): void {
    for (; zeros >= 16; zeros -= 16) this.write(0, 16);
    this.write(1, zeros + 1);
  }

  finish(): Uint8Array {
    this.write(0, -this.bits & 7);
    return Uint8Array.from(this.bytes);
  }
}

function subframeOf(type: number, wastedBits: number, samples: number[]): BitWriter {
  const writer = new BitWriter();
  writer.write((type << 1) | Math.sign(wastedBits), 8);
  if (wastedBits > 0) writer.writeUnary(wastedBits - 1);
  for (const sample of samples) writer.write(sample, SAMPLE_BITS - wastedBits);
  return writer;
}

/** The residual of the fixed predictor of order n is the nth difference. Picks the smallest. */
function bestPrediction(samples: number[]): { residuals: number[]; sum: number } {
  let best = { residuals: samples, sum: Infinity };
  for (let order = 0, residuals = samples; order <= HIGHEST_ORDER; order++) {
    const sum = residuals.reduce((total, residual) => total + Math.abs(residual), 0);
    if (sum >= best.sum) break;
    best = { residuals, sum };
    residuals = residuals.slice(1).map((residual, i) => residual - best.residuals[i]);
  }
  return best;
}

function encode(frame: Int16Array): Uint8Array {
  if (frame.every((sample) => sample === frame[0])) {
    return subframeOf(TYPE.constant, 0, [frame[0]]).finish();
  }
  // Audio that came as G.711 never uses its lowest two bits.
  const used = frame.reduce((bits, sample) => bits | sample);
  const wastedBits = 31 - Math.clz32(used & -used);
  const samples: number[] = [];
  for (const sample of frame) samples.push(sample >> wastedBits);
  const { residuals, sum } = bestPrediction(samples);
  const order = samples.length - residuals.length;
  const parameter = Math.min(32 - Math.clz32(sum / residuals.length), LARGEST_RICE_PARAMETER);

  const writer = subframeOf(TYPE.fixed + order, wastedBits, samples.slice(0, order));
  // The coding method and partition order are zero, and then comes the Rice parameter.
  writer.write(parameter, 2 + 4 + 4);
  for (const residual of residuals) {
    const folded = (residual << 1) ^ (residual >> 31);
    writer.writeUnary(folded >> parameter);
    writer.write(folded, parameter);
  }
  const predicted = writer.finish();
  if (predicted.length < frame.byteLength) return predicted;
  return subframeOf(TYPE.verbatim, wastedBits, samples).finish();
}

export const FLAC_CODING: AudioCoding = {
  packetMs: FRAME_MS,
  delayMs: 0,
  costMsPerSecond: 1,
  createEncoder: () => Promise.resolve({ encode, close: () => undefined }),
};
