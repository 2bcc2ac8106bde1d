import type { VideoCodec, VideoTrack, VideoTraits } from '../../../media/codecs/video/frame.js';
import { joinUnits } from '../../../media/codecs/video/h264.js';
import { keyframeTraits } from '../../../media/codecs/video/traits.js';
import { AvcSamples } from '../../containers/avc.js';
import {
  type Packet,
  type Track,
  UnusableTrack,
  packetsOf,
} from '../../containers/demux/tracks.js';

export const VIDEO_CODECS_BY_NAME = new Map<string, VideoCodec>([
  ['avc', 'H264'],
  ['vp8', 'VP8'],
  ['s263', 'H263'],
  ['h263', 'H263'],
]);

/** What repeating the parameter sets and widening the lengths may add to a track. */
const MAX_ADDED_BYTES = 16 * 1024 * 1024;
/** For a last frame whose container doesn't say. */
const USUAL_FRAME_MS = 40;
/** Frames that an edit list hides are still needed for decoding, so each is shown this briefly. */
const HIDDEN_FRAME_MS = 1;
const MAX_HIDDEN_FRAMES = 2000;

interface TrackFrame extends Packet {
  keyframe?: VideoTraits;
  largestUnitBytes: number;
}

export interface Video {
  track: VideoTrack;
  endMs: number;
}

/** The frames from the last keyframe at or before time 0, to the last frame that is needed. */
function* framesOf(track: Track, codec: VideoCodec): Generator<void, TrackFrame[]> {
  const samples = codec === 'H264' ? new AvcSamples(track.description) : undefined;
  const frames: TrackFrame[] = [];
  let addedBytes = 0;
  let needed = 0;
  for (const { data: sample, showMs, durationMs } of packetsOf(track)) {
    yield;
    const units = samples?.unitsOf(sample);
    const data = units ? joinUnits(units) : sample;
    if ((addedBytes += data.length - sample.length) > MAX_ADDED_BYTES) {
      throw new UnusableTrack('has parameter sets that are too large to repeat');
    }
    if (data.length === 0) continue;
    const keyframe = keyframeTraits(codec, data);
    if (keyframe && showMs <= 0) frames.length = needed = 0;
    if (!keyframe && frames.length === 0) continue;
    const largestUnitBytes = Math.max(0, ...(units ?? []).map(({ length }) => length));
    frames.push({ data, showMs, durationMs, keyframe, largestUnitBytes });
    if (showMs < track.endMs) needed = frames.length;
  }
  frames.length = needed;
  return frames;
}

function mostDemanding(a: VideoTraits, b: VideoTraits): VideoTraits {
  const larger = b.width * b.height > a.width * a.height ? b : a;
  if (a.annexes || b.annexes) {
    return { ...larger, annexes: [...new Set([...(a.annexes ?? []), ...(b.annexes ?? [])])] };
  }
  if (!a.profile || !b.profile) return larger;
  const profile = {
    idc: Math.max(a.profile.idc, b.profile.idc),
    constraints: a.profile.constraints & b.profile.constraints,
    level: Math.max(a.profile.level, b.profile.level),
  };
  return { ...larger, profile };
}

function allocate(frames: number, bytes: number, traits: VideoTraits): VideoTrack {
  const memory = new SharedArrayBuffer(21 * frames + 4 + bytes);
  return {
    traits,
    largestUnitBytes: 0,
    sendMs: new Float64Array(memory, 0, frames),
    showMs: new Float64Array(memory, 8 * frames, frames),
    bounds: new Uint32Array(memory, 16 * frames, frames + 1),
    keyframes: new Uint8Array(memory, 20 * frames + 4, frames),
    data: new Uint8Array(memory, 21 * frames + 4, bytes),
  };
}

/** Moves the frames from before the start to just after it, in order and each at its own time. */
function* retimeHiddenFrames(frames: TrackFrame[]): Generator<void> {
  const early = frames.slice(0, 2 * MAX_HIDDEN_FRAMES);
  if (frames.findLastIndex(({ showMs }) => showMs < 0) >= MAX_HIDDEN_FRAMES) {
    throw new UnusableTrack(`starts more than ${MAX_HIDDEN_FRAMES} frames after a refresh frame`);
  }
  yield;
  let earliestMs = 0;
  for (const frame of early.sort((a, b) => a.showMs - b.showMs)) {
    if (frame.showMs >= earliestMs) return;
    frame.durationMs += frame.showMs - earliestMs;
    frame.showMs = earliestMs;
    earliestMs += HIDDEN_FRAME_MS;
  }
}

/** Fails with `UnusableTrack`. */
export function* readVideo(source: Track): Generator<void, Video> {
  const codec = VIDEO_CODECS_BY_NAME.get(source.codec);
  if (!codec) throw new UnusableTrack("is in a codec that can't be sent");
  const frames = yield* framesOf(source, codec);
  const traits = frames.at(0)?.keyframe;
  if (!traits) throw new UnusableTrack('has no refresh frame to start from');
  yield* retimeHiddenFrames(frames);

  const bytes = frames.reduce((sum, { data }) => sum + data.length, 0);
  const track = allocate(frames.length, bytes, traits);
  let endMs = 0;
  let sendMs = Infinity;
  track.bounds[frames.length] = bytes;
  // Backwards, since a frame must be sent before any later frame in decoding order is shown.
  for (let n = frames.length - 1; n >= 0; n--) {
    const { data, showMs, durationMs, keyframe, largestUnitBytes } = frames[n];
    track.bounds[n] = track.bounds[n + 1] - data.length;
    track.data.set(data, track.bounds[n]);
    track.showMs[n] = showMs;
    track.sendMs[n] = sendMs = Math.min(sendMs, showMs);
    track.keyframes[n] = keyframe ? 1 : 0;
    if (keyframe) track.traits = mostDemanding(track.traits, keyframe);
    track.largestUnitBytes = Math.max(track.largestUnitBytes, largestUnitBytes);
    const shownUntilMs = Math.min(source.endMs, showMs + (durationMs || USUAL_FRAME_MS));
    endMs = Math.max(endMs, shownUntilMs, showMs + HIDDEN_FRAME_MS);
    yield;
  }
  return { track, endMs };
}
