import { VIDEO_UNITS_PER_MS } from '../../codecs/video/frame.js';

/** Further from the clock than this, timestamps have jumped. */
const JUMP = 1000 * VIDEO_UNITS_PER_MS;
/** The least distance from one run of frames to the next. */
const SEAM = 10 * VIDEO_UNITS_PER_MS;
/** If every frame of a watch is this far to one side of the clock, the source has drifted. */
const DRIFT = 60 * VIDEO_UNITS_PER_MS;
const WATCH = 2000 * VIDEO_UNITS_PER_MS;
/** Drift is undone at a twentieth of the frames' pace, which cannot reorder even 16 B-frames. */
const SLEW = 1 / 20;

/**
 * Moves frames' timestamps onto our clock, in `VIDEO_UNITS_PER_MS`, and keeps their spacing for as
 * long as they keep step with it. Plain data.
 */
export class Timeline {
  tied = false;
  lastTimestamp = 0;
  lastPlace = 0;
  latestPlace = -Infinity;
  watchEnd = 0;
  leastLead = 0;
  mostLead = 0;
  drift = 0;

  /** The next frame is unrelated to those before it. */
  untie(): void {
    this.tied = false;
  }

  /** Returns when the frame is to be shown. That does not wrap. */
  place(timestamp: number, isRefresh: boolean, nowMs: number): number {
    const clock = Math.round(nowMs * VIDEO_UNITS_PER_MS);
    let place = this.lastPlace + ((timestamp - this.lastTimestamp) | 0);
    if (!this.tied || Math.abs(place - clock) > JUMP || (isRefresh && place < this.latestPlace)) {
      // Or else a flood of seams could run ahead without end, and take its viewers' time along.
      const seam = this.latestPlace - clock < JUMP ? SEAM : 1;
      place = Math.max(clock, this.latestPlace + seam);
      this.tied = true;
      this.drift = 0;
      this.beginWatch(clock);
    } else if (place > this.latestPlace) {
      const most = Math.floor((place - this.latestPlace) * SLEW);
      const undone = Math.max(-most, Math.min(most, this.drift));
      this.drift -= undone;
      place -= undone;
    }
    this.watch(place - this.drift - clock, clock);
    this.lastTimestamp = timestamp;
    this.lastPlace = place;
    this.latestPlace = Math.max(this.latestPlace, place);
    return place;
  }

  private watch(lead: number, clock: number): void {
    this.leastLead = Math.min(this.leastLead, lead);
    this.mostLead = Math.max(this.mostLead, lead);
    if (clock < this.watchEnd) return;
    if (this.leastLead > DRIFT) this.drift += this.leastLead;
    else if (this.mostLead < -DRIFT) this.drift += this.mostLead;
    this.beginWatch(clock);
  }

  private beginWatch(clock: number): void {
    this.watchEnd = clock + WATCH;
    this.leastLead = Infinity;
    this.mostLead = -Infinity;
  }
}
