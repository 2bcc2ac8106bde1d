import { NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import { PRIMING_FRAMES } from '../../codecs/frame-encoder.js';
import { Upsampler } from '../../dsp/rate-change.js';

/** The upsampler's output depends on fewer than this many samples before a frame. */
const FILTER_SAMPLES = 32;
const SLOTS = PRIMING_FRAMES + 1;

const upsampler = new Upsampler();
const upsampled = new Int16Array(2 * NARROW_FRAME_SAMPLES);

/** Three views of the place for one frame. */
class Slot {
  isNarrow = false;
  readonly wide: Int16Array;
  readonly narrow: Int16Array;
  /** The end of the frame before, and then `narrow`. */
  readonly filterInput: Int16Array;

  constructor(samples: number) {
    this.wide = new Int16Array(samples);
    this.filterInput = this.wide.subarray(0, FILTER_SAMPLES + NARROW_FRAME_SAMPLES);
    this.narrow = this.filterInput.subarray(FILTER_SAMPLES);
  }
}

/** The last frames of a prompt. A narrowband one is upsampled only if it has to be encoded. */
export class PromptInput {
  private readonly slots: Slot[];
  private newest = 0;

  constructor(wideSamples: number) {
    this.slots = Array.from({ length: SLOTS }, () => new Slot(wideSamples));
  }

  /** Returns all the samples that the frame's wideband audio depends on. */
  add(frame: Int16Array): Int16Array {
    const before = this.slots[this.newest];
    const slot = this.slots[(this.newest = (this.newest + 1) % SLOTS)];
    slot.isNarrow = frame.length === NARROW_FRAME_SAMPLES;
    if (!slot.isNarrow) {
      slot.wide.set(frame);
      return slot.wide;
    }
    for (let i = 0; i < FILTER_SAMPLES; i++) {
      slot.filterInput[i] = before.filterInput[NARROW_FRAME_SAMPLES + i];
    }
    slot.narrow.set(frame);
    return slot.filterInput;
  }

  clear(): void {
    for (const slot of this.slots) slot.wide.fill(0);
  }

  /** The frame `age` before the newest, in wideband. Valid until the next call. */
  wide(age: number): Int16Array {
    const slot = this.slots[(this.newest + SLOTS - age) % SLOTS];
    if (!slot.isNarrow) return slot.wide;
    upsampler.resumeAt(slot.filterInput, FILTER_SAMPLES);
    upsampler.process(slot.narrow, upsampled);
    return upsampled;
  }
}
