import { FRAME_MS } from '../../../media/codecs/codec.js';
import {
  VIDEO_UNITS_PER_MS,
  type VideoFrame,
  type VideoTrack,
} from '../../../media/codecs/video/frame.js';
import type { VideoSession } from '../../../media/rtp/video/video-session.js';

const STILL_PICTURE_MS = 1000;

/** Sends a file's video frames in real time, in a loop. */
export class VideoFileSource {
  /** The track time at which the loop restarts. */
  private readonly endMs: number;
  /** The clock time of the track's time 0. Unset at the start and after a rewind. */
  private originMs: number | undefined;
  private next = 0;
  private lastKeyframe = 0;

  constructor(readonly track: VideoTrack) {
    const { showMs } = track;
    const lastMs = showMs.reduce((most, each) => Math.max(most, each));
    const steps = showMs.length - 1;
    const stepMs = steps > 0 ? (lastMs - showMs[0]) / steps : STILL_PICTURE_MS;
    this.endMs = lastMs + Math.max(stepMs, FRAME_MS);
  }

  /**
   * Answers a keyframe request. Nothing is encoded here, so it goes back to the last keyframe sent.
   */
  rewindToKeyframe(): void {
    this.next = this.lastKeyframe;
    this.originMs = undefined;
  }

  sendDueFrames(session: VideoSession, nowMs: number): void {
    const { traits, data, bounds, keyframes, sendMs, showMs } = this.track;
    if (this.next === sendMs.length && nowMs >= this.originMs! + this.endMs) {
      this.lastKeyframe = 0;
      this.rewindToKeyframe();
    }
    if (this.originMs === undefined) session.cut(false);
    const originMs = (this.originMs ??= nowMs - sendMs[this.next]);
    // `session.send` can request a keyframe, which rewinds the track and ends this loop.
    while (this.originMs !== undefined && sendMs[this.next] < nowMs - originMs + FRAME_MS / 2) {
      const index = this.next++;
      if (keyframes[index]) this.lastKeyframe = index;
      const frame: VideoFrame = {
        codec: traits.codec,
        data: data.subarray(bounds[index], bounds[index + 1]),
        keyframe: keyframes[index] ? traits : undefined,
        timestamp: Math.round(showMs[index] * VIDEO_UNITS_PER_MS) >>> 0,
      };
      session.send(frame, nowMs);
    }
  }
}
