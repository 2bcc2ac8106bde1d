import { decodeContainer } from '../../content/prompts/tracks/decode-container.js';
import { type Track, codecNameOf } from '../../content/containers/demux/tracks.js';
import { describeVideo } from '../../content/prompts/tracks/describe-video.js';
import type { VideoTrack } from '../../media/codecs/video/frame.js';
import { LARGEST_MODE_0_UNIT_BYTES } from '../../media/rtp/video/payloads/h264.js';
import { PROMPT_LIMITS } from '../prompt-limits.js';
import type { Finding } from './finding.js';

/**
 * The longest gap between keyframes: how long a viewer may wait for a picture after packet loss.
 */
function longestKeyframeGapMs({ keyframes, showMs }: VideoTrack): number {
  let [keyframeMs, longestMs] = [showMs[0], 0];
  for (let n = 0; n < showMs.length; n++) {
    longestMs = Math.max(longestMs, showMs[n] - keyframeMs);
    if (keyframes[n]) keyframeMs = showMs[n];
  }
  return longestMs;
}

function videoSummary(video: VideoTrack): string {
  const { traits, largestUnitBytes } = video;
  const gap = (longestKeyframeGapMs(video) / 1000).toFixed(2);
  const facts = [describeVideo(traits), `at most ${gap} s without a refresh frame`];
  if (traits.codec === 'H264') {
    const fitsMode0 = largestUnitBytes <= LARGEST_MODE_0_UNIT_BYTES;
    const modes = fitsMode0 ? '0 or 1' : `1 only (a NAL unit has ${largestUnitBytes} bytes)`;
    facts.push(`packetization mode ${modes}`);
  }
  return facts.join(', ');
}

function warningsOf(track: Track, leftOut: string | undefined): string[] {
  const { kind, damage, isSpliced, rotationDegrees } = track;
  if (leftOut) return [`It plays without ${kind}: ${leftOut}`];
  const warnings: string[] = [];
  if (damage) warnings.push(`Its ${kind} ends early (${damage})`);
  if (isSpliced) warnings.push(`Its ${kind} plays uncut, as its edit list has several parts`);
  if (rotationDegrees !== 0) {
    warnings.push(`Its video is sent as it is stored, not turned by ${rotationDegrees} degrees`);
  }
  return warnings;
}

/** Decodes all of it, as the server would. Fails with `Unplayable`. */
export async function checkContainer(bytes: Buffer): Promise<Finding[]> {
  const { container, clip } = await decodeContainer(bytes, PROMPT_LIMITS.seconds);
  const { format, tracks } = container;
  const audio = tracks.find(({ kind }) => kind === 'audio' && !clip.leftOut?.audio);
  const parts = [
    `${format}, ${(clip.narrow.length / 8000).toFixed(2)} s`,
    audio ? `audio: ${codecNameOf(audio)}, ${audio.rateHz} Hz` : 'no audio',
    clip.video ? `video: ${videoSummary(clip.video)}` : 'no video',
  ];
  const warnings = tracks.flatMap((track) => warningsOf(track, clip.leftOut?.[track.kind]));
  return [
    ...warnings.map((text): Finding => ({ kind: 'warning', text })),
    { kind: 'ok', text: parts.join('; ') },
  ];
}
