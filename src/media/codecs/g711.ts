// ITU-T G.711, by table in both directions.
import type { Decoder, Encoder } from './codec.js';

function expandUlaw(byte: number): number {
  const code = ~byte & 0xff;
  const magnitude = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132;
  return code & 0x80 ? -magnitude : magnitude;
}

function expandAlaw(byte: number): number {
  const code = byte ^ 0x55;
  const segment = (code >> 4) & 7;
  const step = ((code & 15) << 4) + 8;
  const magnitude = segment === 0 ? step : (step + 256) << (segment - 1);
  return code & 0x80 ? magnitude : -magnitude;
}

function compressUlaw(sample: number): number {
  const biased = Math.min(Math.abs(sample) + 132, 32767);
  const segment = 24 - Math.clz32(biased);
  return ~((sample < 0 ? 0x80 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 15)) & 0xff;
}

function compressAlaw(sample: number): number {
  const magnitude = sample < 0 ? ~sample : sample;
  const segment = Math.max(0, 24 - Math.clz32(magnitude));
  const step = (magnitude >> (Math.max(segment, 1) + 3)) & 15;
  return ((sample < 0 ? 0 : 0x80) | (segment << 4) | step) ^ 0x55;
}

/** One companding law. It holds no state, so every call shares it. */
export class G711 implements Encoder, Decoder {
  /** The sample for each byte. */
  readonly samples: Int16Array;
  /** The byte that stands for silence. */
  readonly silence: number;
  // Indexed by a sample's top 14 bits; neither law looks at the other two.
  private readonly bytes: Uint8Array;

  constructor(expand: (byte: number) => number, compress: (sample: number) => number) {
    this.samples = Int16Array.from({ length: 256 }, (_, byte) => expand(byte));
    this.bytes = Uint8Array.from({ length: 16384 }, (_, index) => compress((index << 2) - 32768));
    this.silence = compress(0);
  }

  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number {
    const { bytes } = this;
    for (let i = 0; i < samples; i++) out[at + i] = bytes[(pcm[from + i] + 32768) >> 2];
    return samples;
  }

  samplesIn(_payload: Uint8Array, _from: number, bytes: number): number {
    return bytes;
  }

  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number {
    const { samples } = this;
    for (let i = 0; i < bytes; i++) out[at + i] = samples[payload[from + i]];
    return bytes;
  }

  close(): void {
    // Nothing to free.
  }
}

export const ULAW = new G711(expandUlaw, compressUlaw);
export const ALAW = new G711(expandAlaw, compressAlaw);
