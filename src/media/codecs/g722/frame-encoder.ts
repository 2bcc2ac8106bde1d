// G.722 for shared frames. Each frame carries the encoder's state, so leaving a stream is exact.
import { WIDE_FRAME_SAMPLES } from '../codec.js';
import { EncodedFrame, EncodingFormat, type FrameEncoder } from '../frame-encoder.js';
import { G722Encoder, lastNoise, STATE_WORDS } from './g722.js';

const PAYLOAD_BYTES = WIDE_FRAME_SAMPLES / 2;
const STATE_AT = PAYLOAD_BYTES / 2;

// Two encoders never reach the same state, even on the same audio, and a decoder that changes from
// one to the other distorts until its own state has converged. So each shared frame is tried first,
// and sent only if it is about as clean as our own have been lately. In speech that soon holds for
// enough frames in a row. In a steady tone it never does, and the stream keeps its own encoder.
const CONVERGING_FRAMES = 6;
const NOISE_RATIO = 2;
/** About -66 dBFS. */
const INAUDIBLE_NOISE = 256;
/** The noise that is allowed falls by a sixteenth with each frame, or 14 dB a second. */
const DECAY_SHIFT = 4;
/** After this many frames a change is unlikely, and only one frame in `RETRY_FRAMES` is tried. */
const EAGER_FRAMES = 100;
const RETRY_FRAMES = 8;

const IDLE_FRAMES = 50;

class G722FrameEncoder implements FrameEncoder {
  readonly canRestart = false;
  private readonly encoder = new G722Encoder();
  private adoptedFrames = 0;
  private recentNoise = 0;

  encode(pcm: Int16Array, out: EncodedFrame): void {
    this.encoder.encode(pcm, 0, WIDE_FRAME_SAMPLES, out.data, 0);
    this.finish(out);
  }

  follow({ halfWords }: EncodedFrame): void {
    const { state } = this.encoder;
    for (let i = 0; i < STATE_WORDS; i++) state[i] = halfWords[STATE_AT + i];
  }

  changeOver(pcm: Int16Array, shared: EncodedFrame, steps: number, out: EncodedFrame): boolean {
    if (steps === 0) this.adoptedFrames = this.recentNoise = 0;
    if (this.adoptedFrames === CONVERGING_FRAMES) return true;
    const tries = this.adoptedFrames > 0 || steps < EAGER_FRAMES || steps % RETRY_FRAMES === 0;
    this.recentNoise -= this.recentNoise >> DECAY_SHIFT;
    const maxNoise = Math.max(NOISE_RATIO * this.recentNoise, INAUDIBLE_NOISE);
    if (tries && this.adopt(pcm, shared, maxNoise, out)) this.adoptedFrames++;
    else {
      this.encode(pcm, out);
      this.adoptedFrames = 0;
      // The first frame may hold a break in the audio, which is far noisier than the rest.
      if (steps > 0) this.recentNoise = Math.max(this.recentNoise, lastNoise());
    }
    return false;
  }

  adopt(pcm: Int16Array, shared: EncodedFrame, maxNoise: number, out: EncodedFrame): boolean {
    if (!this.encoder.adopt(pcm, shared.data, maxNoise)) return false;
    out.data.set(shared.data);
    this.finish(out);
    return true;
  }

  close(): void {
    // Nothing to free.
  }

  private finish(out: EncodedFrame): void {
    out.bytes = PAYLOAD_BYTES;
    out.firstBytes = 0;
    out.stateBytes = 2 * STATE_WORDS;
    out.halfWords.set(this.encoder.state, STATE_AT);
  }
}

class G722Format extends EncodingFormat {
  readonly silence = new EncodedFrame();

  /** Silence is one frame of an idle encoder, with the state of a decoder that is sent only that. */
  constructor() {
    super();
    const encoder = new G722FrameEncoder();
    const { zeros } = this;
    for (let i = 0; i < IDLE_FRAMES; i++) encoder.encode(zeros, this.silence);
    for (let i = 0; i < IDLE_FRAMES; i++)
      encoder.adopt(zeros, this.silence, Infinity, this.silence);
  }

  createEncoder(): FrameEncoder {
    return new G722FrameEncoder();
  }
}

let format: EncodingFormat | undefined;

/** There is only one: frames can be cut and joined to any packet time. */
export function g722Format(): EncodingFormat {
  return (format ??= new G722Format());
}
