import { EncodedFrame, SILENT } from '../../codecs/frame-encoder.js';
import type { EncodingFormat, FrameEncoder } from '../../codecs/frame-encoder.js';
import { mix } from './hash.js';

/** The history of a stream that has carried nothing. */
const NEW = 1;
/** An encoder's delay keeps the end of a sound in it for this many frames of silence. */
export const TAIL_FRAMES = 2;

/** Gives each live frame of the thread a history of its own. */
let liveFrames = 0;

export function isSilent(pcm: Int16Array): boolean {
  for (let i = 0; i < pcm.length; i++) if (pcm[i] !== 0) return false;
  return true;
}

/**
 * Gives one stream its frames: from its own encoder, from another stream that has the same audio,
 * or the format's frame of silence. The frames that it makes are written to `out`.
 */
export class StreamEncoder {
  protected readonly encoder: FrameEncoder;
  /** See `EncodedFrame.before`. */
  protected history = NEW;
  /** How many frames of silence the encoder has yet to be given. */
  protected tailFrames = 0;
  /** The stream whose frames it has been offered last. */
  private leader: StreamEncoder | undefined = undefined;
  // During a change to a shared stream: that stream's history, and how many steps have been taken.
  private targetHistory = NEW;
  private steps = 0;

  constructor(
    public format: EncodingFormat,
    protected readonly out: EncodedFrame,
  ) {
    this.encoder = format.createEncoder();
  }

  /** Continues as if it had been silent. */
  startSilent(): void {
    this.adopt(this.format.zeros, this.format.silence);
  }

  changeFormat(format: EncodingFormat): void {
    this.format = format;
    this.encoder.changeFormat?.(format);
  }

  /** For audio that no other stream has. */
  encodeLive(pcm: Int16Array): EncodedFrame {
    if (isSilent(pcm)) return this.encodeSilence();
    this.tailFrames = TAIL_FRAMES;
    return this.encodeOwn(pcm);
  }

  encodeSilence(): EncodedFrame {
    const { silence, zeros } = this.format;
    const before = this.history;
    if (before === SILENT) return silence;
    const frame = (this.tailFrames-- > 0 && this.encodeTail()) || this.join(zeros, silence);
    if (frame !== silence) return frame;
    // With its own history before it, streams that follow this one need no change of their own.
    this.out.copyFrom(silence);
    this.out.before = before;
    return this.out;
  }

  /** For audio that `leader` has on this tick too, and has encoded as `shared`. */
  share(pcm: Int16Array, shared: EncodedFrame, leader: StreamEncoder): EncodedFrame {
    this.leader = leader;
    const frame = this.join(pcm, shared);
    if (frame !== shared) this.tailFrames = TAIL_FRAMES;
    return frame;
  }

  /** Always uses its own encoder. */
  encodeOwn(pcm: Int16Array): EncodedFrame {
    if (this.leader?.history === this.history) this.encoder.continueFrom?.(this.leader.encoder);
    this.leader = undefined;
    this.encoder.encode(pcm, this.out);
    liveFrames = (liveFrames + 1) | 0;
    return this.complete(mix(this.history, liveFrames));
  }

  close(): void {
    this.encoder.close();
  }

  protected encodeTail(): EncodedFrame | undefined {
    return this.encodeOwn(this.format.zeros);
  }

  /** Completes the frame in `out`. `hash` stands for all that the stream has carried with it. */
  protected complete(hash: number): EncodedFrame {
    const { out } = this;
    out.before = this.history;
    out.after = this.history = hash === SILENT || hash === NEW ? ~hash : hash;
    this.targetHistory = NEW;
    return out;
  }

  /** Returns `shared` as soon as the stream's decoder can take it, and until then its own frames. */
  private join(pcm: Int16Array, shared: EncodedFrame): EncodedFrame {
    const steps = shared.before === this.targetHistory ? this.steps : 0;
    if (shared.before === this.history || this.encoder.changeOver(pcm, shared, steps, this.out)) {
      return this.adopt(pcm, shared);
    }
    // Not a history of its own: all streams that go from the same prompt into silence do so alike.
    const frame = this.complete(mix(this.history, (shared.after + steps) | 0));
    this.targetHistory = shared.after;
    this.steps = steps + 1;
    this.tailFrames = 0;
    return frame;
  }

  private adopt(pcm: Int16Array, frame: EncodedFrame): EncodedFrame {
    this.encoder.follow(frame);
    if (frame.after !== SILENT) this.encoder.prime?.(pcm);
    this.history = frame.after;
    this.targetHistory = NEW;
    this.tailFrames = 0;
    return frame;
  }
}
