import { WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { FrameCache } from './frame-cache.js';
import { keepEncoder, keptEncoder } from './kept-encoders.js';
import { NarrowHistory } from './narrow-history.js';
import {
  EncodedFrame,
  type EncodingFormat,
  type FrameEncoder,
  PRIMING_FRAMES,
  SILENT,
} from '../../codecs/frame-encoder.js';

/** The history of a stream that has carried nothing. */
const NEW = 1;
/** An encoder's delay keeps the end of a sound in it for this many frames of silence. */
const TAIL_FRAMES = 2;

export const ZEROS = new Int16Array(WIDE_FRAME_SAMPLES);

/** Where a stream's last frame came from. */
enum Source {
  /** Its own encoder, for it alone. */
  Own,
  /** Its own encoder, which also filled the cache. */
  OwnCached,
  Cache,
  /** A room's mix, or silence. */
  Shared,
}

// All streams of a thread use these.
const scratch = new EncodedFrame();
let cache: FrameCache | undefined;
let liveFrames = 0;

/** One step of a hash. Each `factor` gives another hash. */
const mix = (hash: number, word: number, factor: number): number => {
  const product = Math.imul(hash ^ word, factor);
  return product ^ (product >>> 15);
};
const KEY_FACTOR = 0x2c1b3c6d;
const CHECK_FACTOR = 0x297a2d39;

function historyOf(hash: number): number {
  return hash === SILENT || hash === NEW ? ~hash : hash;
}

function isSilent(pcm: Int16Array): boolean {
  for (let i = 0; i < pcm.length; i++) if (pcm[i] !== 0) return false;
  return true;
}

/**
 * Gives one stream a frame on each tick, and runs an encoder only when no other stream has that
 * frame. A frame is valid until the next call of any stream that writes to the same `out`.
 */
export class StreamEncoder {
  private readonly encoder: FrameEncoder;
  private history = NEW;
  private source = Source.Shared;
  private tailFrames = 0;
  // The shared stream that it is changing over to: its history, and how many frames were offered.
  private offered = NEW;
  private steps = 0;
  /** The stream that it follows, or last did. */
  private leader: StreamEncoder | undefined = undefined;
  private narrow: NarrowHistory | undefined = undefined;
  /** How many of the last frames in `narrow` the encoder has not been given. */
  private unprimedFrames = 0;

  constructor(
    public format: EncodingFormat,
    private readonly out = scratch,
  ) {
    this.encoder = format.createEncoder();
    this.restart();
  }

  /** Continues as if it had been silent. For a stream that no decoder has heard yet. */
  startSilent(): void {
    this.accept(ZEROS, this.format.silence);
  }

  /** Call it where the audio breaks off anyway, so that what follows is the same for all calls. */
  restart(): void {
    this.leaveCache();
    if (this.encoder.canRestart) this.startSilent();
    this.unprimedFrames = 0;
    this.narrow?.clear();
  }

  changeFormat(format: EncodingFormat): void {
    this.format = format;
    this.encoder.changeFormat?.(format);
  }

  /** For audio that no other stream will have. */
  encodeLive(pcm: Int16Array): EncodedFrame {
    this.leaveCache();
    this.primeFromNarrow(0);
    this.tailFrames = TAIL_FRAMES;
    return this.encodeOwn(pcm);
  }

  /**
   * For audio that other streams may have at other times. Those with the same history share it.
   * From a `restart`, frames may be narrowband up to the first that is not.
   */
  encodePrompt(frame: Int16Array): EncodedFrame {
    let pcm = frame;
    if (frame.length === WIDE_FRAME_SAMPLES) this.primeFromNarrow(0);
    else {
      (this.narrow ??= new NarrowHistory()).push(frame);
      pcm = this.narrow.newest;
    }
    if (isSilent(pcm)) {
      this.primeFromNarrow(1);
      return this.encodeSilence();
    }
    this.tailFrames = TAIL_FRAMES;
    return this.throughCache(pcm, true)!;
  }

  encodeSilence(): EncodedFrame {
    const { silence } = this.format;
    if (this.history === SILENT) return silence;
    if (this.tailFrames > 0) {
      if (this.tailFrames-- === TAIL_FRAMES) this.leaveCache();
      if (this.source === Source.Own) return this.encodeOwn(ZEROS);
      // The cache has the tail of a prompt that ends by itself. One that was stopped needs none.
      const tail = this.throughCache(ZEROS, this.source === Source.OwnCached);
      if (tail) return tail;
    }
    const before = this.history;
    const frame = this.share(ZEROS, silence);
    if (frame !== silence) return frame;
    // Streams that follow this one then need no change of their own.
    this.out.copyFrom(silence);
    this.out.before = before;
    return this.out;
  }

  /** For audio that `leader` has on this tick, as `shared`. */
  share(pcm: Int16Array, shared: EncodedFrame, leader?: StreamEncoder): EncodedFrame {
    if (leader) this.leaveCache();
    this.leader = leader;
    if (!shared.isSilence) this.primeFromNarrow(0);
    this.tailFrames = 0;
    if (shared.before === this.history) return this.accept(pcm, shared);
    const steps = shared.before === this.offered ? this.steps : 0;
    if (this.encoder.changeOver(pcm, shared, steps, this.out)) {
      return this.accept(pcm, shared);
    }
    // The way into silence is the same for all streams that start from the same history.
    const frame = this.made(mix(this.history, shared.after + steps, KEY_FACTOR), Source.Own);
    this.offered = shared.after;
    this.steps = steps + 1;
    this.tailFrames = shared.isSilence ? 0 : TAIL_FRAMES;
    return frame;
  }

  close(): void {
    this.leaveCache();
    this.encoder.close();
  }

  /** The next call may hear more of the prompt than this one, and then needs this encoder. */
  private leaveCache(): void {
    if (this.source === Source.OwnCached) keepEncoder(this.history, this.encoder, this.format);
  }

  private encodeOwn(pcm: Int16Array): EncodedFrame {
    if (this.leader?.history === this.history) this.encoder.continueFrom?.(this.leader.encoder);
    this.leader = undefined;
    this.encoder.encode(pcm, this.out);
    return this.made(
      mix(this.history, (liveFrames = (liveFrames + 1) | 0), CHECK_FACTOR),
      Source.Own,
    );
  }

  /** `pcm` is a wideband frame, or the newest in the narrowband history. */
  private throughCache(pcm: Int16Array, encodesIfAbsent: boolean): EncodedFrame | undefined {
    const { out } = this;
    const narrow = pcm.length === WIDE_FRAME_SAMPLES ? undefined : this.narrow;
    let key = mix(this.history, this.format.id, KEY_FACTOR);
    let check = mix(~this.history, this.format.id << 16, CHECK_FACTOR);
    for (let i = 0; i < pcm.length; i += 2) {
      const word = (pcm[i] << 16) ^ pcm[i + 1];
      key = mix(key, word, KEY_FACTOR);
      check = mix(check, word, CHECK_FACTOR);
    }
    cache ??= new FrameCache();
    // Once it encodes, it goes on: to start again after each gap in the cache would cost more.
    if (this.source !== Source.OwnCached && cache.read(key, check, out)) {
      this.encoder.follow(this.made(key, Source.Cache));
      if (narrow) this.unprimedFrames = Math.min(this.unprimedFrames + 1, PRIMING_FRAMES);
      else this.encoder.prime?.(pcm);
      return out;
    }
    if (!encodesIfAbsent) return undefined;
    this.primeFromNarrow(1);
    const kept = this.source === Source.Cache && keptEncoder(this.history);
    if (kept) this.encoder.continueFrom?.(kept);
    this.encoder.encode(narrow?.upsampled(0) ?? pcm, out);
    cache.write(key, check, out);
    return this.made(key, Source.OwnCached);
  }

  /** `lastAge` is that of the last frame that was sent: 1 if the next is in `narrow` already. */
  private primeFromNarrow(lastAge: number): void {
    for (; this.unprimedFrames > 0; this.unprimedFrames--) {
      this.encoder.prime?.(this.narrow!.upsampled(lastAge + this.unprimedFrames - 1));
    }
  }

  /** Completes the frame in `out`. */
  private made(hash: number, source: Source): EncodedFrame {
    const { out } = this;
    out.before = this.history;
    out.after = this.history = historyOf(hash);
    this.source = source;
    this.offered = NEW;
    return out;
  }

  private accept(pcm: Int16Array, frame: EncodedFrame): EncodedFrame {
    this.encoder.follow(frame);
    this.unprimedFrames = 0;
    if (frame.after !== SILENT) this.encoder.prime?.(pcm);
    this.history = frame.after;
    this.source = Source.Shared;
    this.offered = NEW;
    return frame;
  }
}
