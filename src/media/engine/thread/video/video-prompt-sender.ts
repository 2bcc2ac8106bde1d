import { FRAME_MS } from '../../../codecs/codec.js';
import {
  VIDEO_UNITS_PER_MS,
  type VideoFrame,
  type VideoTrack,
} from '../../../codecs/video/frame.js';
import { canPlay } from '../../../rtp/video/compatibility.js';
import type { VideoConfig } from '../../../rtp/video/video-config.js';
import type { Player } from '../player.js';
import { SAMPLES_PER_MS } from '../playlist.js';

// To start mid-track, the frames since the previous keyframe are sent first, if they are within
// these limits.
const CATCH_UP_FRAMES = 90;
const CATCH_UP_BYTES = 256 * 1024;
// Those catch-up frames get timestamps within this span, so that the picture doesn't lag behind the
// audio.
const CATCH_UP_MS = 40;
// A peer's keyframe requests are served no more often than this.
const REPLAY_INTERVAL_MS = 1000;

/** Where a prompt's frames go. */
export interface VideoPromptOutput {
  readonly nowMs: number;
  readonly config: VideoConfig | undefined;
  readonly takesVideo: boolean;
  cut(dropWaiting: boolean): void;
  play(frame: VideoFrame): void;
}

/** Where a prompt's audio was on one tick. */
interface PromptPosition {
  track: VideoTrack;
  positionMs: number;
  speed: number;
  nowMs: number;
}

/** Sends one leg the frames of a prompt that go with the audio being played. */
export class VideoPromptSender {
  private due: PromptPosition | undefined = undefined;
  /** Absent while the peer's decoder is not following the track. */
  private last: PromptPosition | undefined = undefined;
  private nextFrame = 0;
  private replayWanted = false;
  private replayedMs = -Infinity;

  constructor(private readonly output: VideoPromptOutput) {}

  /** Whether this tick's prompt has video that the leg takes. */
  get showing(): boolean {
    return this.due !== undefined;
  }

  /** Notes the player's position. Call it before the player renders this tick's audio. */
  follow(player: Player | undefined): void {
    const { config, takesVideo, nowMs } = this.output;
    const item = player?.playlist.item;
    this.due = undefined;
    if (!player || !item?.clip?.video || !config || !takesVideo) return;
    const track = item.clip.video;
    if (!canPlay(config.format, track.traits, track.largestUnitBytes)) return;
    const positionMs = player.playlist.position / SAMPLES_PER_MS;
    this.due = { track, positionMs, speed: item.speed, nowMs };
  }

  interrupt(): void {
    this.last = undefined;
  }

  requestKeyframe(): void {
    this.replayWanted = this.last !== undefined;
  }

  sendDueFrames(): void {
    const { due, last } = this;
    if (!due) return this.interrupt();
    const end = framesBefore(due.track, due.positionMs + FRAME_MS * due.speed);
    const continues = last !== undefined && follows(due, last);
    const replays = this.replayWanted && due.nowMs - this.replayedMs >= REPLAY_INTERVAL_MS;
    const start = !continues || replays ? keyframeBefore(due.track, end) : undefined;
    if (start !== undefined) {
      // Packets still queued are dropped on a replay, which repeats them, but not at the start of a
      // new item.
      this.output.cut(continues);
      if (continues) this.replayedMs = due.nowMs;
      const behindMs = due.positionMs - due.track.showMs[start];
      this.send(due, start, end, CATCH_UP_MS / Math.max(behindMs, CATCH_UP_MS * due.speed));
    } else if (continues) this.send(due, this.nextFrame, end, 1 / due.speed);
    else this.last = undefined;
  }

  /** `pastScale` turns track time that has already been played into time on the clock. */
  private send(position: PromptPosition, start: number, end: number, pastScale: number): void {
    const { traits, data, bounds, keyframes, showMs } = position.track;
    const { codec } = traits;
    for (let index = start; index < end; index++) {
      const aheadMs = showMs[index] - position.positionMs;
      const atMs = position.nowMs + aheadMs * (aheadMs < 0 ? pastScale : 1 / position.speed);
      const bytes = data.subarray(bounds[index], bounds[index + 1]);
      const keyframe = keyframes[index] ? traits : undefined;
      if (keyframe) this.replayWanted = false;
      const timestamp = Math.round(atMs * VIDEO_UNITS_PER_MS) >>> 0;
      this.output.play({ codec, data: bytes, keyframe, timestamp });
    }
    this.last = position;
    this.nextFrame = end;
  }
}

/** Whether playing on from `last`, with no jump, leads to `position`. */
function follows(position: PromptPosition, last: PromptPosition): boolean {
  const playedMs = position.positionMs - last.positionMs;
  const mostMs = (position.nowMs - last.nowMs) * position.speed + 1;
  return position.track === last.track && playedMs > 0 && playedMs <= mostMs;
}

function framesBefore({ sendMs }: VideoTrack, timeMs: number): number {
  let low = 0;
  for (let high = sendMs.length; low < high;) {
    const middle = (low + high) >> 1;
    if (sendMs[middle] < timeMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The last keyframe before frame `end`, if it is near enough to catch up from. */
function keyframeBefore({ keyframes, bounds }: VideoTrack, end: number): number | undefined {
  for (let index = end - 1; index >= Math.max(0, end - CATCH_UP_FRAMES); index--) {
    if (keyframes[index]) return index;
    if (bounds[end] - bounds[index] > CATCH_UP_BYTES) break;
  }
  return undefined;
}
