import type { VideoTraits } from '../../../media/codecs/video/frame.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';

export const FRAGMENT_SAMPLES = RECORDING_RATE / 2;

export interface Picture {
  data: Uint8Array;
  isRefresh: boolean;
  /** A whole number, and no two the same. */
  atMs: number;
}

/** Its audio follows that of the fragment before without a gap. Its video is in decoding order. */
export interface Fragment {
  audio: Uint8Array[];
  video: Picture[];
}

/** The first refresh frame, which describes the track and has the first fragment to itself. */
export interface FirstKeyframe {
  traits: VideoTraits;
  data: Uint8Array;
}
