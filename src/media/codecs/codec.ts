export type CodecName = 'PCMU' | 'PCMA' | 'G722' | 'opus';

/** The two rates at which the server handles audio: narrowband and wideband. */
export type SampleRate = 8000 | 16000;

/** All audio moves in frames of this length. */
export const FRAME_MS = 20;
export const NARROW_FRAME_SAMPLES = 160;
export const WIDE_FRAME_SAMPLES = 320;

export interface CodecFacts {
  /** The rate of the samples that go into its encoder and come out of its decoder. */
  sampleRate: SampleRate;
  /** The rate of its RTP timestamps. G.722's is 8000 by an error that RFC 3551 4.5.2 keeps. */
  clockRate: number;
  /** Its static payload type, or the dynamic one that we offer. */
  payloadType: number;
}

export const CODECS: Record<CodecName, CodecFacts> = {
  PCMU: { sampleRate: 8000, clockRate: 8000, payloadType: 0 },
  PCMA: { sampleRate: 8000, clockRate: 8000, payloadType: 8 },
  G722: { sampleRate: 16000, clockRate: 8000, payloadType: 9 },
  opus: { sampleRate: 16000, clockRate: 48000, payloadType: 111 },
};

/** What a receiver of Opus may ask of its sender (RFC 7587 6.1). Mono suits every receiver. */
export interface OpusPreferences {
  maxBitsPerSecond: number;
  maxPlaybackHz: number;
  /** A constant bit rate. */
  cbr: boolean;
  /** Forward error correction, in which each packet has a coarse copy of the one before. */
  fec: boolean;
  /** Discontinuous transmission: few packets during silence. */
  dtx: boolean;
}

export interface Encoder {
  /** Writes one payload for `samples` samples into `out` at `at`, and returns its size in bytes. */
  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number;
  close(): void;
}

export const UNKNOWN_GAIN = 1000;

export interface Decoder {
  /**
   * The gain that a 20 ms payload declares, in whole decibels from any origin, without decoding it.
   * `UNKNOWN_GAIN` if it says too little about the level.
   */
  gainOf?(payload: Uint8Array, from: number, bytes: number): number;
  /** How many samples a payload holds, without decoding it; 0 if it is malformed. */
  samplesIn(payload: Uint8Array, from: number, bytes: number): number;
  /** Writes a payload's samples into `out` at `at`, and returns how many; 0 if it is malformed. */
  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number;
  close(): void;
}
