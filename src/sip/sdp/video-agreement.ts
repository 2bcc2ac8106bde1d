// One m=video line: what the peer's sets up, and how ours is written.
import type { MediaDescription } from 'sdp-transform';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';
import { bandwidthOf } from './fmtp.js';
import type { Keying, KeyOffer } from './keying.js';
import { type Direction, peerReceives, peerSends, type Section } from './parse.js';
import { remoteOf } from './remote.js';
import { VIDEO_CLOCK_RATE, type VideoPayload } from './video-formats.js';
import { cryptoAttributes, type Slot } from './write.js';

/** The a=rtcp-fb values that we act on (RFC 4585 4.2, RFC 5104 7.1). */
export const FEEDBACK = ['nack', 'nack pli', 'ccm fir'];
const MOST_KBPS = 100_000;
const MOST_BANDWIDTH = { AS: MOST_KBPS, TIAS: MOST_KBPS * 1000 };

type Bandwidth = NonNullable<MediaDescription['bandwidth']>;

/** An m=video line of ours, be it in an offer or an answer. */
export interface VideoLine {
  index: number;
  payloads: VideoPayload[];
  feedback: string[];
  bandwidth: Bandwidth;
  direction: Direction;
  rtcpMux: boolean;
  keys: KeyOffer;
}

export interface VideoAgreement {
  index: number;
  payload: VideoPayload;
  bandwidth: Bandwidth;
  keying: Keying | undefined;
  config: VideoConfig;
}

/** Also under plain RTP/AVP, where RFC 4585 has no a=rtcp-fb but many phones do. */
export function feedbackIn(section: Section, { payloadType }: VideoPayload): string[] {
  const lines = new Set(section.formatLines.map((line) => line.replace(': ', ':')));
  return FEEDBACK.filter((value) =>
    [payloadType, '*'].some((type) => lines.has(`a=rtcp-fb:${type} ${value}`)),
  );
}

export function isSlides({ formatLines }: Section): boolean {
  return formatLines.some((line) => line.startsWith('a=content:') && /\bslides\b/.test(line));
}

function bandwidthIn(section: Section): Bandwidth {
  const bandwidth: Bandwidth = [];
  for (const type of ['AS', 'TIAS'] as const) {
    const limit = bandwidthOf(section, type, MOST_BANDWIDTH[type]);
    if (limit) bandwidth.push({ type, limit });
  }
  return bandwidth;
}

/** What has been picked from a section of the peer's. */
export interface VideoPick {
  index: number;
  payload: VideoPayload;
  /** What the peer may send, the likelier meaning of a number first. */
  inbound: VideoPayload[];
  feedback: string[];
  keying: Keying | undefined;
}

/** Throws a `Refusal`. */
export function agreeOnVideo(
  section: Section,
  ourAddress: string,
  { index, payload, inbound, feedback, keying }: VideoPick,
): VideoAgreement {
  const { rtcpMux } = section;
  const remote = remoteOf(section, ourAddress, rtcpMux);
  const [nack, pli, fir] = FEEDBACK.map((value) => feedback.includes(value));
  const config: VideoConfig = {
    format: payload.format,
    payloadType: payload.payloadType,
    receiveFormats: inbound.map(({ payloadType, format }) => ({ payloadType, format })),
    feedback: { pli, fir, nack },
    ...(remote && { remote }),
    rtcpMux,
    ...(keying && { srtp: keying.keys }),
    send: remote !== undefined && peerReceives(section),
    receive: remote !== undefined && peerSends(section),
  };
  return { index, payload, bandwidth: bandwidthIn(section), keying, config };
}

export function videoMedia(
  { protocol, mid }: Slot,
  port: number,
  { payloads, feedback, bandwidth, direction, rtcpMux, keys }: VideoLine,
): MediaDescription {
  return {
    type: 'video',
    port,
    protocol,
    mid,
    direction,
    bandwidth,
    payloads: payloads.map(({ payloadType }) => payloadType).join(' '),
    rtp: payloads.map((p) => ({ payload: p.payloadType, codec: p.name, rate: VIDEO_CLOCK_RATE })),
    fmtp: payloads
      .filter(({ parameters }) => parameters !== '')
      .map(({ payloadType, parameters }) => ({ payload: payloadType, config: parameters })),
    rtcpFb: payloads.flatMap(({ payloadType }) =>
      feedback.map((type) => ({ payload: payloadType, type })),
    ),
    crypto: cryptoAttributes(keys.lines),
    rtcpMux: rtcpMux ? 'rtcp-mux' : undefined,
  };
}
