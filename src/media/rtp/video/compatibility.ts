// Whether a receiver can decode a given video stream unchanged, since video is never transcoded.
import type { H264Profile, VideoFrame, VideoTraits } from '../../codecs/video/frame.js';
import { STANDARD_SIZES } from '../../codecs/video/h263.js';
import { isSlice, unitsOf } from '../../codecs/video/h264.js';
import { LARGEST_MODE_0_UNIT_BYTES } from './payloads/h264.js';
import type { H263Format, VideoFormat } from './video-config.js';

type Size = Pick<VideoTraits, 'width' | 'height'>;

/**
 * The first row whose `profile_idc` and constraint flags are all there names a profile. These are
 * RFC 6184's table 5, and the two subsets of High that H.264 has gained since.
 */
const PROFILES: [idc: number, flags: number, name: string][] = [
  [0x42, 0x40, 'Constrained Baseline'],
  [0x4d, 0x80, 'Constrained Baseline'],
  [0x58, 0xc0, 'Constrained Baseline'],
  [0x42, 0x00, 'Baseline'],
  [0x58, 0x80, 'Baseline'],
  [0x4d, 0x00, 'Main'],
  [0x58, 0x00, 'Extended'],
  [0x64, 0x0c, 'Constrained High'],
  [0x64, 0x08, 'Progressive High'],
  [0x64, 0x00, 'High'],
  [0x6e, 0x10, 'High 10 Intra'],
  [0x6e, 0x00, 'High 10'],
  [0x7a, 0x10, 'High 4:2:2 Intra'],
  [0x7a, 0x00, 'High 4:2:2'],
  [0xf4, 0x10, 'High 4:4:4 Intra'],
  [0xf4, 0x00, 'High 4:4:4 Predictive'],
  [0x2c, 0x00, 'CAVLC 4:4:4 Intra'],
];

/** A profile's decoder also plays these, and whatever their decoders play (H.264 A.2). */
const ALSO_PLAYS: Partial<Record<string, string[]>> = {
  Baseline: ['Constrained Baseline'],
  Main: ['Constrained Baseline'],
  Extended: ['Baseline'],
  'Constrained High': ['Constrained Baseline'],
  'Progressive High': ['Constrained High'],
  High: ['Main', 'Progressive High'],
  'High 10': ['High', 'High 10 Intra'],
  'High 4:2:2': ['High 10', 'High 4:2:2 Intra'],
  'High 4:4:4 Predictive': ['High 4:2:2', 'High 4:4:4 Intra'],
  'High 4:2:2 Intra': ['High 10 Intra'],
  'High 4:4:4 Intra': ['High 4:2:2 Intra', 'CAVLC 4:4:4 Intra'],
};

/** What SDP with no `profile-level-id` is taken to mean. */
const BASELINE_AT_ANY_LEVEL: H264Profile = { idc: 0x42, constraints: 0, level: 255 };

/** The same for all ways to write one profile, such as `Constrained Baseline` for 42e0 and 4d80. */
export function profileName({ idc, constraints }: H264Profile): string {
  const row = PROFILES.find((row) => row[0] === idc && (constraints & row[1]) === row[1]);
  return row ? row[2] : `profile ${idc}`;
}

/** Ten times the level, and 10.5 for level 1b, which has two spellings (RFC 6184 8.1). */
export function levelOrder({ idc, constraints, level }: H264Profile): number {
  const flagMeans1b = idc === 0x42 || idc === 0x4d || idc === 0x58;
  return level === 9 || (level === 11 && flagMeans1b && constraints & 0x10) ? 10.5 : level;
}

function plays(decoder: string, stream: string): boolean {
  return decoder === stream || (ALSO_PLAYS[decoder] ?? []).some((other) => plays(other, stream));
}

function profileFits(stream = BASELINE_AT_ANY_LEVEL, decoder = BASELINE_AT_ANY_LEVEL): boolean {
  return (
    levelOrder(stream) <= levelOrder(decoder) && plays(profileName(decoder), profileName(stream))
  );
}

function isStandard({ width, height }: Size): boolean {
  return STANDARD_SIZES.some((size) => size.width === width && size.height === height);
}

/** A size implies the smaller ones, but custom sizes must be asked for (RFC 4629 8.1.1). */
function h263Fits(sizes: Size[], annexes: string[], receiver: H263Format): boolean {
  if (!annexes.every((annex) => receiver.annexes.includes(annex))) return false;
  if (receiver.sizes.length === 0) return true;
  const fits = (size: Size): boolean =>
    receiver.sizes.some(
      (most) =>
        size.width <= most.width &&
        size.height <= most.height &&
        (isStandard(size) || !isStandard(most)),
    );
  return sizes.length > 0 && sizes.every(fits);
}

/** RFC 7741 6.1 */
function vp8Fits({ width, height }: Size, maxFrameSize = Infinity): boolean {
  const across = Math.ceil(width / 16);
  const down = Math.ceil(height / 16);
  return across * down <= maxFrameSize && Math.max(across, down) <= Math.sqrt(maxFrameSize * 8);
}

function decodes(receiver: VideoFormat, traits: VideoTraits): boolean {
  if (receiver.codec !== traits.codec) return false;
  switch (receiver.codec) {
    case 'H264':
      return profileFits(traits.profile, receiver.profile);
    case 'VP8':
      return vp8Fits(traits, receiver.maxFrameSize);
    case 'H263':
      return h263Fits([traits], traits.annexes ?? [], receiver);
  }
}

/** Whether all that the sender negotiated is within what the receiver did. */
function covers(receiver: VideoFormat, sender: VideoFormat): boolean {
  switch (sender.codec) {
    case 'H264':
      return receiver.codec === 'H264' && profileFits(sender.profile, receiver.profile);
    case 'VP8':
      return (
        receiver.codec === 'VP8' &&
        (sender.maxFrameSize ?? Infinity) <= (receiver.maxFrameSize ?? Infinity)
      );
    case 'H263':
      return receiver.codec === 'H263' && h263Fits(sender.sizes, sender.annexes, receiver);
  }
}

function isMode0(format: VideoFormat): boolean {
  return format.codec === 'H264' && format.packetizationMode === 0;
}

/** Treats a mode 0 sender as mode 1 once a `frame` has a slice too large for mode 0. */
export function formatAsSent(format: VideoFormat, { data }: VideoFrame): VideoFormat {
  if (format.codec !== 'H264' || !isMode0(format)) return format;
  const isTooLarge = (unit: Uint8Array): boolean =>
    unit.length > LARGEST_MODE_0_UNIT_BYTES && isSlice(unit);
  return unitsOf(data).some(isTooLarge) ? { ...format, packetizationMode: 1 } : format;
}

/** Whether a prompt's video can be sent to a receiver. */
export function canPlay(
  receiver: VideoFormat,
  traits: VideoTraits,
  largestUnitBytes: number,
): boolean {
  if (isMode0(receiver) && largestUnitBytes > LARGEST_MODE_0_UNIT_BYTES) return false;
  return decodes(receiver, traits);
}

/** Whether one leg's video can go to another. `traits` are of the sender's last keyframe. */
export function canRelay(
  sender: VideoFormat,
  traits: VideoTraits | undefined,
  receiver: VideoFormat,
): boolean {
  if (sender.codec !== receiver.codec || (isMode0(receiver) && !isMode0(sender))) return false;
  return covers(receiver, sender) || (traits !== undefined && decodes(receiver, traits));
}
