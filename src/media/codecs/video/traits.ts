import type { VideoCodec, VideoTraits } from './frame.js';
import { h263Traits } from './h263.js';
import { h264Traits, unitsOf } from './h264.js';
import { vp8Traits } from './vp8.js';

/** Undefined unless `data` is a keyframe that can be decoded alone. Never throws. */
export function keyframeTraits(codec: VideoCodec, data: Uint8Array): VideoTraits | undefined {
  switch (codec) {
    case 'H264':
      return h264Traits(unitsOf(data));
    case 'VP8':
      return vp8Traits(data);
    case 'H263':
      return h263Traits(data);
  }
}
