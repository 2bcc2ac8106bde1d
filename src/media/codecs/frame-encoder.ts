// What a codec provides so that calls which hear the same audio can share one encoding of it.
import { type OpusPreferences, WIDE_FRAME_SAMPLES } from './codec.js';

/** The history of a stream that has been silent for long enough to have forgotten its past. */
export const SILENT = 0;

export const PRIMING_FRAMES = 3;

/** Room for G.722's 160 bytes and its state. */
export const FRAME_DATA_BYTES = 288;

/** One tick of encoded audio, or two in a format that says so. */
export class EncodedFrame {
  /**
   * Numbers that stand for all that its stream has carried before it, and up to its end. A decoder
   * with the history `before` decodes it as its encoder meant.
   */
  before = SILENT;
  after = SILENT;
  /** The size of the payload, with which `data` begins. */
  bytes = 0;
  /** If the payload is two packets of 10 ms, the size of the first. */
  firstBytes = 0;
  /** The size of what the codec keeps in `data` after the payload. */
  stateBytes = 0;
  readonly data = new Uint8Array(FRAME_DATA_BYTES);
  readonly halfWords = new Int16Array(this.data.buffer);
  readonly words = new Int32Array(this.data.buffer);

  copyFrom(other: EncodedFrame): void {
    this.before = other.before;
    this.after = other.after;
    this.bytes = other.bytes;
    this.firstBytes = other.firstBytes;
    this.stateBytes = other.stateBytes;
    this.data.set(other.data);
  }

  get isSilence(): boolean {
    return this.before === SILENT && this.after === SILENT;
  }
}

/** The encoder of one stream. `pcm` is one frame of its format, at 16 kHz. */
export interface FrameEncoder {
  /** Whether a decoder with any history can take a stream that starts from silence. */
  readonly canRestart: boolean;
  encode(pcm: Int16Array, out: EncodedFrame): void;
  /** The stream carries `frame`, from another encoder. Keeps what it takes to `encode` the next. */
  follow(frame: EncodedFrame): void;
  /** Gives it the audio of the frames that it followed, or at least of the last `PRIMING_FRAMES`. */
  prime?(pcm: Int16Array): void;
  /** Takes the state of `other`, whose last frame is the last that this stream carried. */
  continueFrom?(other: FrameEncoder): void;
  /**
   * One step in changing over to a stream with another history. `shared` is that stream's frame for
   * `pcm`, and `steps` counts its frames that were offered in a row before. Returns true if it can
   * be followed without the change being heard; otherwise writes what to send into `out`.
   */
  changeOver(pcm: Int16Array, shared: EncodedFrame, steps: number, out: EncodedFrame): boolean;
  /** Continues in another format of the same codec, which differs in its error correction. */
  changeFormat?(format: EncodingFormat): void;
  close(): void;
}

/** What a receiver needs of the encoding. */
export interface EncodingNeeds {
  ptimeMs: number;
  opus?: OpusPreferences;
  /** Its packet loss, from 0 to 1. */
  lossShare: number;
}

let formats = 0;

/** A codec with its settings. Streams that have the same object can share frames. */
export abstract class EncodingFormat {
  readonly id = ++formats;
  /** Can be sent over and over. */
  abstract readonly silence: EncodedFrame;
  /** The audio of `silence`. */
  readonly zeros: Int16Array;

  /** `ticks` is the length of its frames. */
  constructor(readonly ticks: 1 | 2 = 1) {
    this.zeros = new Int16Array(ticks * WIDE_FRAME_SAMPLES);
  }

  abstract createEncoder(): FrameEncoder;
}
