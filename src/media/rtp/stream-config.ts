import type { CodecName, OpusPreferences } from '../codecs/codec.js';
import type { SrtpKeys } from './srtp/suites.js';

export interface PayloadFormat {
  codec: CodecName;
  payloadType: number;
}

/** Telephone events (RFC 4733). */
export interface EventFormat {
  payloadType: number;
  clockRate: number;
}

export interface RemoteEnd {
  address: string;
  port: number;
  rtcpAddress: string;
  /** Equal to `port` under rtcp-mux. */
  rtcpPort: number;
}

export interface T38Parameters {
  version: number;
  maxBitRate: number;
  /** The largest datagram that the peer accepts. */
  maxDatagramBytes: number;
}

/** The outcome of one offer and answer, for a call's stream. Plain data: it crosses threads. */
export interface StreamConfig {
  /** What we send. */
  format: PayloadFormat;
  /** Present if that is Opus. */
  opus?: OpusPreferences;
  /**
   * What the peer may send. Here and in `eventFormats`, a payload type may appear twice, the
   * likelier format first.
   */
  receiveFormats: PayloadFormat[];
  /** The first is the one that goes with `format`. */
  eventFormats: EventFormat[];
  /** Set if the peer listed no events, so that it can only send keys as tones. */
  keysAreInBand?: boolean;
  ptimeMs: 10 | 20 | 30 | 40;
  /** Absent while the peer has no address: hold with 0.0.0.0, or a stream with port 0. */
  remote?: RemoteEnd;
  rtcpMux: boolean;
  /** Absent for plain RTP. Secret: never log it. */
  srtp?: SrtpKeys;
  /** Set if the port carries UDPTL in place of RTP. `format` is then the audio that it last had. */
  t38?: T38Parameters;
  /** Directions, from our side. */
  send: boolean;
  receive: boolean;
}

export function isG711(codec: CodecName): boolean {
  return codec === 'PCMU' || codec === 'PCMA';
}

export function carriesFax(stream: StreamConfig | undefined): boolean {
  return !!stream?.send && stream.receive && (!!stream.t38 || isG711(stream.format.codec));
}
