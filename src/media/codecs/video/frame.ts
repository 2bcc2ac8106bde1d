// Video is never decoded. It passes as whole coded frames, in the one form described here.

export const VIDEO_CODECS = ['H264', 'VP8', 'H263'] as const;
export type VideoCodec = (typeof VIDEO_CODECS)[number];

/** RTP timestamp units, for every video codec. */
export const VIDEO_UNITS_PER_MS = 90;

/** The three bytes of an H.264 SPS that `profile-level-id` repeats (RFC 6184 8.1). */
export interface H264Profile {
  idc: number;
  constraints: number;
  level: number;
}

/** A video stream's parameters, as read from a keyframe. */
export interface VideoTraits {
  codec: VideoCodec;
  width: number;
  height: number;
  profile?: H264Profile;
  /** The optional H.263 annexes that it uses, such as `F` and `I`. Absent if there are none. */
  annexes?: string[];
}

/** Never changed once it is made, so that all its receivers can share it. */
export interface VideoFrame {
  codec: VideoCodec;
  /**
   * VP8 and H.263 as their encoders give them. H.264 as in MP4: each NAL unit after its length in
   * four bytes, and a keyframe has its SPS and PPS ahead of its slices.
   */
  data: Uint8Array;
  /** Present only on a keyframe. */
  keyframe?: VideoTraits;
  /** When it is to be shown, in `VIDEO_UNITS_PER_MS` from any origin. It wraps at 32 bits. */
  timestamp: number;
}

/** A prompt's frames in decoding order, the first a keyframe. The arrays are shared memory. */
export interface VideoTrack {
  /** The parameters of its most demanding keyframe. */
  traits: VideoTraits;
  /**
   * The size of its largest H.264 NAL unit, which packetization mode 0 must fit into one packet.
   */
  largestUnitBytes: number;
  /** Frame `n` is `data` from `bounds[n]` to `bounds[n + 1]`, in the form of `VideoFrame.data`. */
  data: Uint8Array;
  bounds: Uint32Array;
  /** 1 for a keyframe. */
  keyframes: Uint8Array;
  /**
   * Times from the start of the clip's audio. `sendMs` never decreases, and is at most `showMs`.
   */
  sendMs: Float64Array;
  showMs: Float64Array;
}
