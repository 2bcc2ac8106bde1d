import { EncodedFrame, type EncodingFormat, PRIMING_FRAMES } from '../../codecs/frame-encoder.js';
import { FrameCache } from './frame-cache.js';
import { FrameHash } from './hash.js';
import { keepEncoder, keptEncoder } from './kept-encoders.js';
import { PromptInput } from './prompt-input.js';
import type { SharedAudio } from './shared-audio.js';
import { isSilent, StreamEncoder, TAIL_FRAMES } from './stream-encoder.js';

const MAX_CACHED_PAUSE_FRAMES = 50;

// All calls of a thread use these.
const scratch = new EncodedFrame();
const hash = new FrameHash();
let cache: FrameCache | undefined;

/**
 * A call's stream, which may also carry prompts. The first call to hear a prompt writes its frames
 * to a cache, and later ones read them. A frame is valid until any call asks for another.
 */
export class CallEncoder extends StreamEncoder {
  private input: PromptInput | undefined = undefined;
  /** The history after its last frame from or to the cache; they hold only while that is current. */
  private cachedHistory: number | undefined = undefined;
  private wroteLast = false;
  private pauseFrames = 0;

  constructor(format: EncodingFormat) {
    super(format, scratch);
    if (this.encoder.canRestart) this.startSilent();
  }

  /** The audio breaks off here anyway, so the prompt starts as it does for other calls. */
  startPrompt(): void {
    this.keepEncoder();
    if (this.encoder.canRestart) this.startSilent();
    this.input?.clear();
  }

  /** A prompt's frames may be narrowband, up to the first that is not. */
  encodePrompt(frame: Int16Array): EncodedFrame {
    const input = (this.input ??= new PromptInput(this.format.zeros.length, !!this.encoder.prime));
    const samples = input.add(frame);
    this.pauseFrames = isSilent(samples) ? this.pauseFrames + 1 : 0;
    if (this.pauseFrames > this.cachedPauseFrames) return this.encodeSilence();
    this.tailFrames = TAIL_FRAMES;
    const cached = this.read(samples);
    if (cached) return cached;
    if (this.isReading) this.resumeEncoding(input);
    return this.write(input.wide(0));
  }

  /** `pcm` is the audio of all who use `audio`; undefined for silence. */
  encodeShared(audio: SharedAudio, pcm: Int16Array | undefined): EncodedFrame {
    this.keepEncoder();
    return audio.encodeFor(this, pcm);
  }

  override encodeLive(pcm: Int16Array): EncodedFrame {
    this.keepEncoder();
    return super.encodeLive(pcm);
  }

  override close(): void {
    this.keepEncoder();
    super.close();
  }

  /** The cache has the tail of a prompt that ends by itself. One that was stopped needs none. */
  protected override encodeTail(): EncodedFrame | undefined {
    const { zeros } = this.format;
    if (this.history !== this.cachedHistory) return super.encodeTail();
    if (this.tailFrames === TAIL_FRAMES - 1) this.keepEncoder();
    return this.read(zeros) ?? (this.isWriting ? this.write(zeros) : undefined);
  }

  /** Where the way into shared silence takes encoding, a short pause is cached as part of its prompt. */
  private get cachedPauseFrames(): number {
    return this.encoder.canRestart || this.history !== this.cachedHistory
      ? 0
      : MAX_CACHED_PAUSE_FRAMES;
  }

  private get isReading(): boolean {
    return this.history === this.cachedHistory && !this.wroteLast;
  }

  private get isWriting(): boolean {
    return this.history === this.cachedHistory && this.wroteLast;
  }

  /** A call that writes reads no more: to resume encoding at each gap would cost more than it saves. */
  private read(samples: Int16Array): EncodedFrame | undefined {
    hash.set(this.format.id, this.history, samples);
    cache ??= new FrameCache();
    if (this.isWriting || !cache.read(hash.key, hash.check, this.out)) return undefined;
    this.encoder.follow(this.completeCached(false));
    return this.out;
  }

  /** For the frame that `read` did not find. */
  private write(pcm: Int16Array): EncodedFrame {
    this.encoder.encode(pcm, this.out);
    cache?.write(hash.key, hash.check, this.out);
    return this.completeCached(true);
  }

  private completeCached(wrote: boolean): EncodedFrame {
    const frame = this.complete(hash.key);
    this.cachedHistory = this.history;
    this.wroteLast = wrote;
    return frame;
  }

  /** The next call may hear more of the prompt than this one, and then needs this encoder. */
  private keepEncoder(): void {
    if (this.isWriting) keepEncoder(this.history, this.encoder, this.format);
  }

  private resumeEncoding(input: PromptInput): void {
    const { encoder } = this;
    for (let age = PRIMING_FRAMES; age > 0; age--) encoder.prime?.(input.wide(age));
    const kept = keptEncoder(this.history);
    if (kept) encoder.continueFrom?.(kept);
  }
}
