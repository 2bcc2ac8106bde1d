import { NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import { writeKeyTone } from '../../dsp/tones/tone-generator.js';

// Long enough for any receiver, however short the event was or however fast the next one came.
const SHORTEST_TONE_FRAMES = 4;
const GAP_FRAMES = 3;
const MAX_WAITING = 32;

/** Turns RFC 4733 events back into sound, for a room that doesn't clamp them or a recording. */
export class DtmfRegenerator {
  private readonly waiting: string[] = [];
  private held = false;
  /** Frames of the first waiting key so far; negative during the gap before it. */
  private frames = 0;

  get idle(): boolean {
    return this.waiting.length === 0 && this.frames === 0;
  }

  press(key: string): void {
    if (this.waiting.length < MAX_WAITING) this.waiting.push(key);
    this.held = true;
  }

  release(): void {
    this.held = false;
  }

  /** Overwrites the frame with the tone or the gap that is due. */
  render(frame: Int16Array): void {
    if (this.frames < 0) frame.fill(0);
    else {
      const rate = frame.length === NARROW_FRAME_SAMPLES ? 8000 : 16000;
      writeKeyTone(this.waiting[0], rate, this.frames * frame.length, frame);
    }
    this.frames++;
    if (this.frames < SHORTEST_TONE_FRAMES || (this.held && this.waiting.length === 1)) return;
    this.waiting.shift();
    this.frames = -GAP_FRAMES;
  }
}
