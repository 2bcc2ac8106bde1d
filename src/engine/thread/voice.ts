import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { Downsampler, Upsampler } from '../../dsp/rate-change.js';

// A word's beginning is faded in this quickly (2 ms); a talker who is displaced takes a frame.
const FADE_IN_SHARE = 0.1;

/** One contribution to a room's mix, at whichever of the two rates its listeners need. */
export class Voice {
  private readonly narrow = new Int16Array(NARROW_FRAME_SAMPLES);
  private wide: Int16Array | undefined;
  private upsampler: Upsampler | undefined;
  private downsampler: Downsampler | undefined;

  /** Keeps a copy of this tick's frame. */
  take(frame: Int16Array, needsWide: boolean, fade?: 'in' | 'out'): void {
    const isWide = frame.length === WIDE_FRAME_SAMPLES;
    const own = this.samples(isWide);
    own.set(frame);
    if (fade === 'in') {
      const length = own.length * FADE_IN_SHARE;
      for (let i = 0; i < length; i++) own[i] = (own[i] * i) / length;
    } else if (fade === 'out') {
      for (let i = 0; i < own.length; i++) own[i] = (own[i] * (own.length - i)) / own.length;
    }
    if (isWide) (this.downsampler ??= new Downsampler()).process(own, this.narrow);
    else if (needsWide) (this.upsampler ??= new Upsampler()).process(own, this.samples(true));
  }

  samples(wide: boolean): Int16Array {
    return wide ? (this.wide ??= new Int16Array(WIDE_FRAME_SAMPLES)) : this.narrow;
  }
}
