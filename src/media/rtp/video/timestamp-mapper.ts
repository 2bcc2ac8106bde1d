import { VIDEO_UNITS_PER_MS } from '../../codecs/video/frame.js';

/** A timestamp further than this from our clock counts as a jump. */
const JUMP = 1000 * VIDEO_UNITS_PER_MS;
/** The least gap between the last frame before a splice and the first after it. */
const SPLICE_GAP = 10 * VIDEO_UNITS_PER_MS;
/** If every frame in a window is this far to one side of our clock, the source has drifted. */
const DRIFT = 60 * VIDEO_UNITS_PER_MS;
const DRIFT_WINDOW = 2000 * VIDEO_UNITS_PER_MS;
/**
 * Drift is corrected by at most a twentieth of each frame interval, which can't reorder even 16
 * B-frames.
 */
const SLEW = 1 / 20;

/**
 * Maps frame timestamps onto our clock, in `VIDEO_UNITS_PER_MS`. Their spacing is kept unless they
 * jump or drift. Plain data.
 */
export class TimestampMapper {
  anchored = false;
  lastTimestamp = 0;
  lastTime = 0;
  latestTime = -Infinity;
  windowEnd = 0;
  leastLead = 0;
  mostLead = 0;
  drift = 0;

  /** Makes the next frame start a new mapping, as after a change of source. */
  reset(): void {
    this.anchored = false;
  }

  /** Returns the frame's presentation time on our clock. The result does not wrap. */
  map(timestamp: number, isKeyframe: boolean, nowMs: number): number {
    const clock = Math.round(nowMs * VIDEO_UNITS_PER_MS);
    let time = this.lastTime + ((timestamp - this.lastTimestamp) | 0);
    if (!this.anchored || Math.abs(time - clock) > JUMP || (isKeyframe && time < this.latestTime)) {
      // Once far ahead of the clock, use the smallest gap. Otherwise a flood of splices would push
      // the timestamps ahead without limit, for every viewer too.
      const gap = this.latestTime - clock < JUMP ? SPLICE_GAP : 1;
      time = Math.max(clock, this.latestTime + gap);
      this.anchored = true;
      this.drift = 0;
      this.beginWindow(clock);
    } else if (time > this.latestTime) {
      const most = Math.floor((time - this.latestTime) * SLEW);
      const correction = Math.max(-most, Math.min(most, this.drift));
      this.drift -= correction;
      time -= correction;
    }
    this.measureDrift(time - this.drift - clock, clock);
    this.lastTimestamp = timestamp;
    this.lastTime = time;
    this.latestTime = Math.max(this.latestTime, time);
    return time;
  }

  private measureDrift(lead: number, clock: number): void {
    this.leastLead = Math.min(this.leastLead, lead);
    this.mostLead = Math.max(this.mostLead, lead);
    if (clock < this.windowEnd) return;
    if (this.leastLead > DRIFT) this.drift += this.leastLead;
    else if (this.mostLead < -DRIFT) this.drift += this.mostLead;
    this.beginWindow(clock);
  }

  private beginWindow(clock: number): void {
    this.windowEnd = clock + DRIFT_WINDOW;
    this.leastLead = Infinity;
    this.mostLead = -Infinity;
  }
}
