import { NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import { PRIMING_FRAMES } from '../../codecs/frame-encoder.js';
import { Upsampler } from '../../dsp/rate-change.js';

/** The upsampler's output depends on fewer than this many samples before a frame. */
const FILTER_SAMPLES = 32;

const upsampler = new Upsampler();
const upsampled = new Int16Array(2 * NARROW_FRAME_SAMPLES);
/** The end of the frame before, and then a narrowband frame. */
const filterInput = new Int16Array(FILTER_SAMPLES + NARROW_FRAME_SAMPLES);
const narrow = filterInput.subarray(FILTER_SAMPLES);

/** The last frames of a prompt. A narrowband one is upsampled only if it has to be encoded. */
export class PromptInput {
  /** A ring of frames. It is one array, as more would cost each tick more cache misses. */
  private readonly ring: Int16Array;
  private readonly slots: number;
  private newest = 0;
  /** How many of the newest frames are wideband. The others are kept as `filterInput`. */
  private wideFrames = 0;
  /** What `wide` returns for a wideband frame. */
  private copy: Int16Array | undefined = undefined;

  /** Without `keepsEarlier` it has only the newest frame. */
  constructor(
    private readonly wideSamples: number,
    keepsEarlier: boolean,
  ) {
    this.slots = keepsEarlier ? PRIMING_FRAMES + 1 : 1;
    this.ring = new Int16Array(this.slots * wideSamples);
  }

  /** Returns all the samples that the frame's wideband audio depends on, until the next call. */
  add(frame: Int16Array): Int16Array {
    const { ring, wideSamples } = this;
    let samples = frame;
    if (frame.length === NARROW_FRAME_SAMPLES) {
      const lastEnd = this.newest * wideSamples + NARROW_FRAME_SAMPLES;
      for (let i = 0; i < FILTER_SAMPLES; i++) filterInput[i] = ring[lastEnd + i];
      narrow.set(frame);
      samples = filterInput;
    } else this.wideFrames = Math.min(this.wideFrames + 1, this.slots);
    this.newest = (this.newest + 1) % this.slots;
    ring.set(samples, this.newest * wideSamples);
    return samples;
  }

  clear(): void {
    this.ring.fill(0);
    this.wideFrames = 0;
  }

  /** The frame `age` before the newest, in wideband. Valid until the next call. */
  wide(age: number): Int16Array {
    const { ring, slots, wideSamples } = this;
    const from = ((this.newest + slots - age) % slots) * wideSamples;
    // Frames of two ticks are never narrowband, and the zeros of `clear` suit either kind.
    const isWide = age < this.wideFrames || wideSamples !== upsampled.length;
    const out = isWide ? (this.copy ??= new Int16Array(wideSamples)) : filterInput;
    for (let i = 0; i < out.length; i++) out[i] = ring[from + i];
    if (isWide) return out;
    upsampler.resumeAt(filterInput, FILTER_SAMPLES);
    upsampler.process(narrow, upsampled);
    return upsampled;
  }
}
