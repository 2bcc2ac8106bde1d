import type { CodecName } from '../codecs/codec.js';
import type { SrtpKeys } from './srtp/suites.js';

export interface PayloadFormat {
  codec: CodecName;
  payloadType: number;
}

export interface RemoteEnd {
  address: string;
  port: number;
  rtcpAddress: string;
  /** Equal to `port` under rtcp-mux. */
  rtcpPort: number;
}

/** The outcome of one offer and answer, for the audio stream. Plain data: it crosses threads. */
export interface StreamConfig {
  /** What we send. */
  format: PayloadFormat;
  /** What the peer may send. Every codec in it has the sample rate and clock rate of `format`. */
  receiveFormats: PayloadFormat[];
  /** The payload types under which telephone events may arrive. */
  eventPayloadTypes: number[];
  ptimeMs: 10 | 20 | 30 | 40;
  /** Absent while the peer has no address: hold with 0.0.0.0, or a stream with port 0. */
  remote?: RemoteEnd;
  rtcpMux: boolean;
  /** Absent for plain RTP. Secret: never log it. */
  srtp?: SrtpKeys;
  /** Directions, from our side. */
  send: boolean;
  receive: boolean;
}
