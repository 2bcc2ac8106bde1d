import type { H264Profile } from '../../codecs/video/frame.js';
import type { SrtpKeys } from '../srtp/suites.js';
import type { RemoteEnd } from '../stream-config.js';

export interface H264Format {
  codec: 'H264';
  packetizationMode: 0 | 1;
  /** The highest that the peer decodes. If its SDP names none, Baseline at any level is assumed. */
  profile?: H264Profile;
  /** The NAL units of its `sprop-parameter-sets`, for a sender that puts none in the stream. */
  parameterSets: Uint8Array[];
}

export interface H263Format {
  codec: 'H263';
  /** The picture sizes that the peer takes. Empty if its SDP names none, which allows any. */
  sizes: { width: number; height: number }[];
  /** The optional annexes that it takes, such as `F` and `I`. */
  annexes: string[];
}

export interface Vp8Format {
  codec: 'VP8';
  /** `max-fs`, in macroblocks (RFC 7741 6.1). */
  maxFrameSize?: number;
}

export type VideoFormat = H264Format | H263Format | Vp8Format;

/** The outcome of one offer and answer, for a call's video. Plain data: it crosses threads. */
export interface VideoConfig {
  format: VideoFormat;
  /** The payload type that we send. */
  payloadType: number;
  /** What the peer may send. A payload type may appear twice, the likelier format first. */
  receiveFormats: { payloadType: number; format: VideoFormat }[];
  /** What its `a=rtcp-fb` lines say that it understands. */
  feedback: { pli: boolean; fir: boolean; nack: boolean };
  /** Absent while the peer has no address. */
  remote?: RemoteEnd;
  rtcpMux: boolean;
  /** Absent for plain RTP. Secret: never log it. */
  srtp?: SrtpKeys;
  /** Directions, from our side. */
  send: boolean;
  receive: boolean;
}
