import { FRAME_MS } from '../../../media/codecs/codec.js';
import { VIDEO_UNITS_PER_MS, type VideoTrack } from '../../../media/codecs/video/frame.js';
import type { VideoSession } from '../../../media/rtp/video/video-session.js';

const STILL_PICTURE_MS = 1000;

/** What a phone shows: a file's frames at their own pace, over and over. */
export class Camera {
  /** The track's time at which it starts again. */
  private readonly endMs: number;
  /** When the track's time was 0. Absent until a refresh frame ties it to the clock. */
  private originMs: number | undefined;
  private next = 0;
  private lastRefresh = 0;

  constructor(readonly track: VideoTrack) {
    const { showMs } = track;
    const lastMs = showMs.reduce((most, each) => Math.max(most, each));
    const steps = showMs.length - 1;
    const stepMs = steps > 0 ? (lastMs - showMs[0]) / steps : STILL_PICTURE_MS;
    this.endMs = lastMs + Math.max(stepMs, FRAME_MS);
  }

  /** A file can't make a refresh frame, so it goes back to its last one. */
  refresh(): void {
    this.next = this.lastRefresh;
    this.originMs = undefined;
  }

  shoot(session: VideoSession, nowMs: number): void {
    const { traits, data, bounds, refreshes, sendMs, showMs } = this.track;
    if (this.next === sendMs.length && nowMs >= this.originMs! + this.endMs) {
      this.lastRefresh = 0;
      this.refresh();
    }
    if (this.originMs === undefined) session.cut(false);
    const originMs = (this.originMs ??= nowMs - sendMs[this.next]);
    // Sending can ask for a refresh, which ends this run of frames.
    while (this.originMs !== undefined && sendMs[this.next] < nowMs - originMs + FRAME_MS / 2) {
      const index = this.next++;
      if (refreshes[index]) this.lastRefresh = index;
      const frame = {
        codec: traits.codec,
        data: data.subarray(bounds[index], bounds[index + 1]),
        refresh: refreshes[index] ? traits : undefined,
        timestamp: Math.round(showMs[index] * VIDEO_UNITS_PER_MS) >>> 0,
      };
      session.send(frame, nowMs);
    }
  }
}
