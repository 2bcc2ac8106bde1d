import { Unplayable, unsupported } from '../../unplayable.js';

/** A file's audio, decoded block by block as `blocks` is iterated. */
export interface DecodedAudio {
  rateHz: number;
  /** The codec's display name. Absent for linear PCM, and where the format's name implies it. */
  codec?: string;
  /** Its length, where that is known before decoding. */
  samples?: number;
  /** Mono, on the 16-bit scale. Each is quick to make, and may be empty. */
  blocks: Iterable<Float32Array>;
  /** The source's own bytes, when it is mono G.711. */
  companded?: { law: 'PCMU' | 'PCMA'; bytes: Uint8Array };
}

/** A size for blocks, where the format leaves it open. */
export const BLOCK_SAMPLES = 1024;

const MAX_CHANNELS = 8;

export function isPlayableRate(rateHz: number): boolean {
  return rateHz >= 4000 && rateHz <= 192_000;
}

export function checkChannels(channels: number): void {
  if (channels < 1) throw new Unplayable('has a damaged header, which gives it no channels');
  if (channels > MAX_CHANNELS) throw unsupported(`audio in ${channels} channels`);
}
