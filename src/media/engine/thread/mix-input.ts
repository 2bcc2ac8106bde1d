import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { Downsampler, Upsampler } from '../../dsp/rate-change.js';

// A voice fades in and out within 2 ms: no click, and nothing missing from a word.
const FADES_PER_FRAME = 10;

/** One contribution to a mix, at whichever of the two rates its listeners need. */
export class MixInput {
  /** Whether its last frame was real sound, so that it has yet to fade out. */
  sounding = false;
  private isWide = false;
  private readonly narrow = new Int16Array(NARROW_FRAME_SAMPLES);
  private wide: Int16Array | undefined = undefined;
  private upsampler: Upsampler | undefined = undefined;
  private downsampler: Downsampler | undefined = undefined;

  /** Once a tick, while there is a frame or it is `sounding`. Returns itself if it has sound. */
  update(frame: Int16Array | undefined, needsWide: boolean): this | undefined {
    if (frame) this.copy(frame);
    else if (this.sounding) this.fadeOut();
    else return undefined;
    this.sounding = frame !== undefined;
    const own = this.samples(this.isWide);
    if (this.isWide) (this.downsampler ??= new Downsampler()).process(own, this.narrow);
    else if (needsWide) (this.upsampler ??= new Upsampler()).process(own, this.samples(true));
    // A filter that misses a frame would bring back old sound.
    else this.upsampler = undefined;
    return this;
  }

  samples(wide: boolean): Int16Array {
    return wide ? (this.wide ??= new Int16Array(WIDE_FRAME_SAMPLES)) : this.narrow;
  }

  private copy(frame: Int16Array): void {
    const isWide = frame.length === WIDE_FRAME_SAMPLES;
    const own = this.samples(isWide);
    own.set(frame);
    if (isWide !== this.isWide) this.upsampler = this.downsampler = undefined;
    else if (this.sounding) return;
    this.isWide = isWide;
    const length = own.length / FADES_PER_FRAME;
    for (let i = 0; i < length; i++) own[i] = (own[i] * i) / length;
  }

  /**
   * Mirrors the end of the last frame, which its listeners have heard already. What the leg has
   * said since may not be for them. The silence that follows empties the filters.
   */
  private fadeOut(): void {
    const own = this.samples(this.isWide);
    const length = own.length / FADES_PER_FRAME;
    for (let i = 0; i < length; i++) own[i] = (own[own.length - 1 - i] * (length - i)) / length;
    own.fill(0, length);
  }
}
