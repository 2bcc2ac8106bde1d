// The ways in which a recording's 8 kHz mono samples can be stored.
import type { Decoder, Encoder } from '../../../media/codecs/codec.js';
import { ALAW, ULAW, type G711 } from '../../../media/codecs/g711.js';
import {
  GsmDecoder,
  GsmEncoder,
  MsGsmDecoder,
  MsGsmEncoder,
} from '../../../media/codecs/gsm/gsm.js';

export const RECORDING_RATE = 8000;

/** Encoders and decoders work on whole blocks, and may keep state from one call to the next. */
export interface FileEncoding {
  blockSamples: number;
  blockBytes: number;
  newEncoder(): (pcm: Int16Array) => Uint8Array;
  newDecoder(): (bytes: Uint8Array) => Int16Array;
}

function byCodec(
  blockSamples: number,
  blockBytes: number,
  makeEncoder: () => Pick<Encoder, 'encode'>,
  makeDecoder: () => Pick<Decoder, 'decode'>,
): FileEncoding {
  return {
    blockSamples,
    blockBytes,
    newEncoder() {
      const encoder = makeEncoder();
      return (pcm) => {
        const bytes = new Uint8Array((pcm.length / blockSamples) * blockBytes);
        encoder.encode(pcm, 0, pcm.length, bytes, 0);
        return bytes;
      };
    },
    newDecoder() {
      const decoder = makeDecoder();
      return (bytes) => {
        const pcm = new Int16Array((bytes.length / blockBytes) * blockSamples);
        decoder.decode(bytes, 0, bytes.length, pcm, 0);
        return pcm;
      };
    },
  };
}

function companded(law: G711): FileEncoding {
  const shared = (): G711 => law;
  return byCodec(1, 1, shared, shared);
}

function linear(littleEndian: boolean): FileEncoding {
  return {
    blockSamples: 1,
    blockBytes: 2,
    newEncoder: () => (pcm) => {
      const view = new DataView(new ArrayBuffer(pcm.length * 2));
      pcm.forEach((sample, i) => view.setInt16(i * 2, sample, littleEndian));
      return new Uint8Array(view.buffer);
    },
    newDecoder: () => (bytes) => {
      const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
      return new Int16Array(bytes.length / 2).map((_, i) => view.getInt16(i * 2, littleEndian));
    },
  };
}

export const ENCODINGS = {
  ulaw: companded(ULAW),
  alaw: companded(ALAW),
  s16le: linear(true),
  s16be: linear(false),
  gsm: byCodec(
    160,
    33,
    () => new GsmEncoder(),
    () => new GsmDecoder(),
  ),
  msgsm: byCodec(
    320,
    65,
    () => new MsGsmEncoder(),
    () => new MsGsmDecoder(),
  ),
};

export type EncodingName = keyof typeof ENCODINGS;

export function samplesIn(encoding: EncodingName, bytes: number): number {
  const { blockBytes, blockSamples } = ENCODINGS[encoding];
  return Math.floor(bytes / blockBytes) * blockSamples;
}

/** Rounds up to a whole block. */
export function bytesFor(encoding: EncodingName, samples: number): number {
  const { blockBytes, blockSamples } = ENCODINGS[encoding];
  return Math.ceil(samples / blockSamples) * blockBytes;
}

export function wholeBlockBytes(encoding: EncodingName, bytes: number): number {
  return bytes - (bytes % ENCODINGS[encoding].blockBytes);
}

/** Encodes audio that comes in pieces of any length. */
export class BlockEncoder {
  private readonly encodeBlocks: (pcm: Int16Array) => Uint8Array;
  private readonly blockSamples: number;
  private held = new Int16Array(0);

  constructor(encoding: EncodingName) {
    this.encodeBlocks = ENCODINGS[encoding].newEncoder();
    this.blockSamples = ENCODINGS[encoding].blockSamples;
  }

  encode(pcm: Int16Array): Uint8Array {
    let all = pcm;
    if (this.held.length > 0) {
      all = new Int16Array(this.held.length + pcm.length);
      all.set(this.held);
      all.set(pcm, this.held.length);
    }
    const whole = all.length - (all.length % this.blockSamples);
    this.held = all.slice(whole);
    return this.encodeBlocks(all.subarray(0, whole));
  }

  /** Fills the last block with silence. */
  flush(): Uint8Array {
    return this.encode(new Int16Array((this.blockSamples - this.held.length) % this.blockSamples));
  }
}
