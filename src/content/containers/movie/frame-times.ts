import type { VideoFrame } from '../../../media/codecs/video/frame.js';
import { UNIT, unitsOf, unitType } from '../../../media/codecs/video/h264.js';

/**
 * Limits the A/V offset. No real sender has this much, and a WebM block can't express much more.
 */
const MAX_SKEW_MS = 10_000;
/** How many frames may be decoded before a B-frame and shown after it. */
const MAX_AHEAD = 8;

/** H.264 7.3.3: a slice starts with its first macroblock and its type, both as Exp-Golomb codes. */
function isBFrame({ codec, data }: VideoFrame): boolean {
  const slice = codec === 'H264' && unitsOf(data).find((unit) => unitType(unit) === UNIT.slice);
  // Macroblock 0 is `1`. Types 1 and 6 are `010` and `00111`.
  return slice ? slice[1] >> 4 === 0b1010 || slice[1] >> 2 === 0b100111 : false;
}

/** Makes presentation times that a container accepts: unique, and rising except for B-frames. */
export class FrameTimes {
  /** The latest times since the last keyframe, in rising order. The first frame's is 0. */
  private latest = [0];

  next(frame: VideoFrame, atMs: number, audioMs: number): number {
    const skewMs = Math.min(Math.max(atMs - audioMs || 0, -MAX_SKEW_MS), MAX_SKEW_MS);
    const floorMs = this.latest[isBFrame(frame) ? 0 : this.latest.length - 1];
    let timeMs = Math.max(Math.round(audioMs + skewMs), floorMs + 1);
    while (this.latest.includes(timeMs)) timeMs++;
    const earlier = frame.keyframe ? [] : this.latest;
    this.latest = [...earlier, timeMs].sort((a, b) => a - b).slice(-MAX_AHEAD - 1);
    return timeMs;
  }
}
