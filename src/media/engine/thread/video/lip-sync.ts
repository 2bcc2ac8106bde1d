import { clamp } from '../../../codecs/saturate.js';
import { VIDEO_UNITS_PER_MS } from '../../../codecs/video/frame.js';

const WINDOW_MS = 2000;
const MAX_SAMPLES = 64;
// Arrivals are known only to the tick, so a smaller error is not worth uneven frames.
const TOLERANCE_MS = 25;
// An error is made up for by playing this much faster or slower.
const SLEW = 0.2;
// After the jitter buffer drops audio, video plays this much faster to catch up, since frame times
// can't go back.
const RUSH = 0.95;
// The jitter buffer never moves this far at once: the audio's position has wrapped or begun anew.
const LONGEST_SHIFT_MS = 1000;

/**
 * Maps one source's RTP timestamps to a recording's time. Each frame gives an estimate of the
 * offset, from the position of the audio that arrived with it. Frames are late far more often than
 * early, so the lower quartile of the recent estimates is used.
 */
export class LipSync {
  private readonly samples: { heardMs: number; offsetMs: number }[] = [];
  /** Of the last frame noted, as stamped and unwrapped. */
  private timestamp: number;
  private sourceMs = 0;
  /** Absent until the first frame has been placed. */
  private offsetMs: number | undefined = undefined;
  private latestPlacedMs = 0;
  private droppedMs = 0;
  private audioLagMs: number | undefined = undefined;

  constructor(firstTimestamp: number) {
    this.timestamp = firstTimestamp;
  }

  /**
   * `lagMs` is the recording's position minus the audio's own. It changes when the jitter buffer
   * adds or drops delay, and the video must follow at once, without waiting for new estimates.
   */
  followAudio(lagMs: number | undefined): void {
    const shiftMs = (lagMs ?? NaN) - (this.audioLagMs ?? NaN);
    this.audioLagMs = lagMs;
    if (!(Math.abs(shiftMs) < LONGEST_SHIFT_MS)) return;
    for (const sample of this.samples) sample.offsetMs += shiftMs;
    if (this.offsetMs === undefined) return;
    if (shiftMs > 0) this.offsetMs += shiftMs;
    else this.droppedMs -= shiftMs;
  }

  /** `heardMs` is the place of the audio that came with the frame. Returns its time from the first. */
  note(timestamp: number, heardMs: number): number {
    const { samples } = this;
    this.sourceMs += ((timestamp - this.timestamp) | 0) / VIDEO_UNITS_PER_MS;
    this.timestamp = timestamp;
    samples.push({ heardMs, offsetMs: heardMs - this.sourceMs });
    while (samples.length > MAX_SAMPLES || samples[0].heardMs < heardMs - WINDOW_MS) {
      samples.shift();
    }
    return this.sourceMs;
  }

  /** Where a noted frame goes in the recording. The first goes no earlier than `earliestMs`. */
  place(sourceMs: number, earliestMs: number): number {
    const offsets = this.samples.map(({ offsetMs }) => offsetMs).sort((a, b) => a - b);
    const wantedMs = offsets[offsets.length >> 2];
    this.offsetMs ??= Math.max(wantedMs, earliestMs - sourceMs);
    const errorMs = wantedMs - this.offsetMs;
    const stepMs = Math.max(0, sourceMs - this.latestPlacedMs);
    if (this.droppedMs > 0) {
      const rushedMs = Math.min(this.droppedMs, stepMs * RUSH);
      this.offsetMs -= rushedMs;
      this.droppedMs -= rushedMs;
    } else if (Math.abs(errorMs) > TOLERANCE_MS) {
      this.offsetMs += clamp(errorMs, -stepMs * SLEW, stepMs * SLEW);
    }
    this.latestPlacedMs = Math.max(this.latestPlacedMs, sourceMs);
    return sourceMs + this.offsetMs;
  }
}
