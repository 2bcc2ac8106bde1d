// Turns the peer's m=video line into a `VideoConfig`, and writes ours.
import type { MediaDescription } from 'sdp-transform';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';
import { bandwidthOf } from './fmtp.js';
import type { Keying, KeyOffer } from './keying.js';
import { type MediaDirection, peerReceives, peerSends, type MediaSection } from './parse.js';
import { remoteOf } from './remote.js';
import { VIDEO_CLOCK_RATE, type VideoPayload } from './video-formats.js';
import { cryptoAttributes, type MediaSlot } from './write.js';

/** The a=rtcp-fb values that we act on (RFC 4585 4.2, RFC 5104 7.1). */
export const FEEDBACK = ['nack', 'nack pli', 'ccm fir'];
const MAX_KBPS = 100_000;
const MAX_BANDWIDTH = { AS: MAX_KBPS, TIAS: MAX_KBPS * 1000 };

type Bandwidth = NonNullable<MediaDescription['bandwidth']>;

/** Our m=video line, in an offer or an answer. */
export interface LocalVideoLine {
  index: number;
  payloads: VideoPayload[];
  feedback: string[];
  bandwidth: Bandwidth;
  direction: MediaDirection;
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

/** Reads a=rtcp-fb even under RTP/AVP: RFC 4585 doesn't allow it there, but many phones send it. */
export function feedbackIn(section: MediaSection, { payloadType }: VideoPayload): string[] {
  const lines = new Set(section.formatLines.map((line) => line.replace(': ', ':')));
  return FEEDBACK.filter((value) =>
    [payloadType, '*'].some((type) => lines.has(`a=rtcp-fb:${type} ${value}`)),
  );
}

export function isSlides({ formatLines }: MediaSection): boolean {
  return formatLines.some((line) => line.startsWith('a=content:') && /\bslides\b/.test(line));
}

function bandwidthIn(section: MediaSection): Bandwidth {
  const bandwidth: Bandwidth = [];
  for (const type of ['AS', 'TIAS'] as const) {
    const limit = bandwidthOf(section, type, MAX_BANDWIDTH[type]);
    if (limit) bandwidth.push({ type, limit });
  }
  return bandwidth;
}

/** The format, feedback and keys selected from the peer's m=video line. */
export interface SelectedVideoFormat {
  index: number;
  payload: VideoPayload;
  /** What the peer may send. If a payload type appears twice, the likelier format is first. */
  inbound: VideoPayload[];
  feedback: string[];
  keying: Keying | undefined;
}

/** Throws a `Refusal`. */
export function agreeOnVideo(
  section: MediaSection,
  ourAddress: string,
  { index, payload, inbound, feedback, keying }: SelectedVideoFormat,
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
  { protocol, mid }: MediaSlot,
  port: number,
  { payloads, feedback, bandwidth, direction, rtcpMux, keys }: LocalVideoLine,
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
