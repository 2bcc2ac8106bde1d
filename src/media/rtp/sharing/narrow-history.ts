import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { PRIMING_FRAMES } from '../../codecs/frame-encoder.js';
import { Upsampler } from '../../dsp/rate-change.js';

/** The upsampler's output depends on fewer than this many samples before a frame. */
const FILTER_SAMPLES = 32;
const SAMPLES = FILTER_SAMPLES + (PRIMING_FRAMES + 1) * NARROW_FRAME_SAMPLES;
const NEWEST_AT = SAMPLES - NARROW_FRAME_SAMPLES;

const upsampler = new Upsampler();
const narrow = new Int16Array(NARROW_FRAME_SAMPLES);
const wide = new Int16Array(WIDE_FRAME_SAMPLES);

/** The last frames of a narrowband prompt, which are upsampled only if they have to be encoded. */
export class NarrowHistory {
  private readonly samples = new Int16Array(SAMPLES);
  /** All that the newest frame depends on. */
  readonly newest = this.samples.subarray(NEWEST_AT - FILTER_SAMPLES);

  push(frame: Int16Array): void {
    this.samples.copyWithin(0, NARROW_FRAME_SAMPLES);
    this.samples.set(frame, NEWEST_AT);
  }

  clear(): void {
    this.samples.fill(0);
  }

  /** The frame `age` before the newest, at 16 kHz. Valid until the next call. */
  upsampled(age: number): Int16Array {
    const from = NEWEST_AT - age * NARROW_FRAME_SAMPLES;
    for (let i = 0; i < narrow.length; i++) narrow[i] = this.samples[from + i];
    upsampler.resumeAt(this.samples, from);
    upsampler.process(narrow, wide);
    return wide;
  }
}
