import type { VideoTraits } from './frame.js';

const KEY_HEADER_BYTES = 10;

/** Undefined unless `data` is a keyframe (RFC 6386 9.1). */
export function vp8Traits(data: Uint8Array): VideoTraits | undefined {
  if (data.length < KEY_HEADER_BYTES || !claimsKeyFrame(data)) return undefined;
  if (data[3] !== 0x9d || data[4] !== 0x01 || data[5] !== 0x2a) return undefined;
  const firstPartitionBytes = (data[0] | (data[1] << 8) | (data[2] << 16)) >> 5;
  if (KEY_HEADER_BYTES + firstPartitionBytes > data.length) return undefined;
  // The top two bits of each ask for upscaling on display.
  const width = (data[6] | (data[7] << 8)) & 0x3fff;
  const height = (data[8] | (data[9] << 8)) & 0x3fff;
  return width > 0 && height > 0 ? { codec: 'VP8', width, height } : undefined;
}

export function claimsKeyFrame(data: Uint8Array): boolean {
  return (data[0] & 1) === 0;
}
