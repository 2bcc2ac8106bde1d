// Describes a prompt's video and why a call can't receive it, for the log and `mscmld check`.
import type { H264Profile, VideoTrack, VideoTraits } from '../../../media/codecs/video/frame.js';
import { levelOrder, profileName, canPlay } from '../../../media/rtp/video/compatibility.js';
import type { VideoFormat } from '../../../media/rtp/video/video-config.js';

const NAMES = { H264: 'H.264', VP8: 'VP8', H263: 'H.263' };
const LEVEL_1B = 10.5;

function describeProfile(profile: H264Profile): string {
  const order = levelOrder(profile);
  return `${profileName(profile)} level ${order === LEVEL_1B ? '1b' : order / 10}`;
}

function describeAnnexes(annexes: string[]): string {
  return annexes.length > 0 ? `annexes ${annexes.join(' ')}` : 'no annexes';
}

export function describeVideo({ codec, width, height, profile, annexes }: VideoTraits): string {
  const parts = [NAMES[codec], profile && describeProfile(profile), `${width}x${height}`];
  if (annexes?.length) parts.push(`with ${describeAnnexes(annexes)}`);
  return parts.filter(Boolean).join(' ');
}

function describeLimits(format: VideoFormat): string {
  switch (format.codec) {
    case 'H264':
      return format.profile ? describeProfile(format.profile) : 'Baseline';
    case 'VP8':
      return `up to ${format.maxFrameSize} macroblocks`;
    case 'H263': {
      const sizes = format.sizes.map(({ width, height }) => `${width}x${height}`).join(' ');
      return `${sizes || 'any size'} with ${describeAnnexes(format.annexes)}`;
    }
  }
}

/** Why a call can't be sent a track, if it can't. */
export function videoMismatchOf(track: VideoTrack, format: VideoFormat): string | undefined {
  const { traits, largestUnitBytes } = track;
  if (canPlay(format, traits, largestUnitBytes)) return undefined;
  if (canPlay(format, traits, 0)) {
    return `its video has a NAL unit of ${largestUnitBytes} bytes, too large for the call's packetization mode 0`;
  }
  const limits = format.codec === traits.codec ? ` ${describeLimits(format)}` : '';
  return `its video is ${describeVideo(traits)}, and the call takes ${NAMES[format.codec]}${limits}`;
}
