import type { VideoTraits } from '../../../media/codecs/video/frame.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';

export const FRAGMENT_SAMPLES = RECORDING_RATE / 2;

export interface Picture {
  data: Uint8Array;
  isKeyframe: boolean;
  /** The presentation time: a whole number, and different for each frame. */
  atMs: number;
}

/** Its audio follows that of the fragment before without a gap. Its video is in decoding order. */
export interface Fragment {
  audio: Uint8Array[];
  video: Picture[];
}

/** It supplies the video track's codec parameters, and is alone in the first fragment. */
export interface FirstKeyframe {
  traits: VideoTraits;
  data: Uint8Array;
}
