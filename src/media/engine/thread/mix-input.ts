import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { Downsampler, Upsampler } from '../../dsp/rate-change.js';

// An input fades in and out within 2 ms: long enough to avoid a click, too short to clip a word.
const FADES_PER_FRAME = 10;

/** The rates at which a room is mixed on this tick. */
export interface Rates {
  narrow: boolean;
  wide: boolean;
}

/** One contribution to a mix, at whichever of the two rates its listeners need. */
export class MixInput {
  /** Whether its last frame had audio, so that it has yet to fade out. */
  sounding = false;
  private isWide = false;
  private readonly narrow = new Int16Array(NARROW_FRAME_SAMPLES);
  private wide: Int16Array | undefined = undefined;
  private upsampler: Upsampler | undefined = undefined;
  private downsampler: Downsampler | undefined = undefined;

  /** Once a tick, while there is a frame or it is `sounding`. Returns itself if it has sound. */
  update(frame: Int16Array | undefined, rates: Rates): this | undefined {
    if (frame) this.copy(frame);
    else if (this.sounding) this.fadeOut();
    else return undefined;
    this.sounding = frame !== undefined;
    const own = this.samples(this.isWide);
    // After a missed frame the filter's history is stale, so it is discarded.
    if (!(this.isWide ? rates.narrow : rates.wide)) this.upsampler = this.downsampler = undefined;
    else if (this.isWide) (this.downsampler ??= new Downsampler()).process(own, this.narrow);
    else (this.upsampler ??= new Upsampler()).process(own, this.samples(true));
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
   * Fades out on a mirror image of the last frame's end. Newer audio can't be used, because the leg
   * may have been muted since. The silence after the fade flushes the filters.
   */
  private fadeOut(): void {
    const own = this.samples(this.isWide);
    const length = own.length / FADES_PER_FRAME;
    for (let i = 0; i < length; i++) own[i] = (own[own.length - 1 - i] * (length - i)) / length;
    own.fill(0, length);
  }
}
