import { CODECS, type CodecName } from '../../media/codecs/codec.js';
import type { PayloadFormat, StreamConfig } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import {
  distinct,
  eventsFor,
  formatsOf,
  looksLikeRtcp,
  merged,
  ptimeFor,
  sameFormat,
  supportedFormats,
} from './formats.js';
import { type SdpFormat, MAX_CODECS_NAMED } from './formats.js';
import { opusPreferencesOf } from './opus-parameters.js';
import { peerReceives, peerSends, quotable, type MediaSection } from './parse.js';
import { remoteOf } from './remote.js';

export interface AudioAgreement {
  stream: StreamConfig;
  /** Every format that the peer listed. */
  formats: SdpFormat[];
  /** One codec, so that both sides send the same, and its telephone events. */
  answerFormats: SdpFormat[];
}

/** Our address, codecs and payload types, for one offer and answer. */
export interface LocalAudio {
  address: string;
  /** Best first. */
  codecs: CodecName[];
  /** Every payload type used so far in this call. Packets with an old one may still arrive. */
  usedFormats: SdpFormat[];
}

const PROTOCOLS = ['RTP/AVP', 'RTP/AVPF', 'RTP/SAVP', 'RTP/SAVPF'];

/** Takes an offered audio stream with the first of `codecs` that it lists, or throws a `Refusal`. */
export function agreeToOffer(section: MediaSection, ours: LocalAudio): AudioAgreement {
  const { codecs } = ours;
  const formats = formatsOf(section);
  const [format] = commonFormats(section, formats, codecs).sort(
    (a, b) => codecs.indexOf(a.codec) - codecs.indexOf(b.codec),
  );
  const { codec, payloadType } = format;
  const answerFormats = [
    { payloadType, name: codec, clockRate: CODECS[codec].clockRate },
    ...eventsFor(codec, formats).slice(0, 1),
  ];
  return { stream: streamOf(section, format, formats, formats, ours), formats, answerFormats };
}

/**
 * The stream and formats that the answer to our offer sets up. Throws a `Refusal` if it is
 * unusable.
 */
export function agreeToAnswer(
  section: MediaSection,
  offered: SdpFormat[],
  ours: LocalAudio,
): Omit<AudioAgreement, 'answerFormats'> {
  if (section.type !== 'audio') {
    throw new Refusal(488, `The SDP answer has ${quotable(section.type)} in place of audio`);
  }
  // An answer may leave out the rtpmap of a payload type that the offer defined.
  const mapped = new Set(section.rtpmaps.map(({ payload }) => Number(payload)));
  const formats = formatsOf(section).map((format) => {
    const meant = offered.find(({ payloadType }) => payloadType === format.payloadType);
    return meant && !mapped.has(format.payloadType) ? meant : format;
  });
  // Send the answer's first codec (RFC 3264 7), but prefer one that we offered.
  const common = commonFormats(section, formats, ours.codecs);
  const format =
    common.find(({ codec }) => offered.some(({ name }) => name === codec)) ?? common[0];
  // The peer should send the codecs that it answered, with our payload types (5.1). Some peers do
  // neither, so accept the formats of both sides.
  const isAnswered = (each: SdpFormat): boolean =>
    formats.some((theirs) => sameFormat(theirs, each));
  const inbound = distinct([...offered.filter(isAnswered), ...formats, ...offered]);
  return { stream: streamOf(section, format, formats, inbound, ours), formats };
}

/** A stream that carries nothing. */
export function idleStream(format: PayloadFormat): StreamConfig {
  return {
    format,
    receiveFormats: [format],
    eventFormats: [],
    ptimeMs: 20,
    rtcpMux: false,
    send: false,
    receive: false,
  };
}

export function checkProtocol(section: MediaSection, medium: 'Audio' | 'Video'): void {
  if (!PROTOCOLS.includes(section.protocol.toUpperCase())) {
    const protocol = quotable(section.protocol);
    throw new Refusal(
      488,
      `${medium} over ${protocol} is not supported; use RTP/AVP, or RTP/SAVP with a=crypto`,
    );
  }
}

function commonFormats(
  section: MediaSection,
  formats: SdpFormat[],
  codecs: CodecName[],
): PayloadFormat[] {
  checkProtocol(section, 'Audio');
  const common = supportedFormats(formats, codecs);
  if (common.length > 0) return common;
  const theirs = formats.slice(0, MAX_CODECS_NAMED).map((f) => `${f.name}/${f.clockRate}`);
  throw new Refusal(
    488,
    `No common codec: the SDP has ${theirs.join(', ') || 'none'}; this server has ${codecs.join(', ')}`,
  );
}

/** `theirs` is the peer's formats. `inbound` is the formats of both sides, the likeliest first. */
function streamOf(
  section: MediaSection,
  format: PayloadFormat,
  theirs: SdpFormat[],
  inbound: SdpFormat[],
  { address, codecs, usedFormats }: LocalAudio,
): StreamConfig {
  const all = merged(inbound, usedFormats);
  const events = eventsFor(format.codec, theirs);
  const inUse = [format, ...events.slice(0, 1)];
  const rtcpMux = section.rtcpMux && !inUse.some(({ payloadType }) => looksLikeRtcp(payloadType));
  const remote = remoteOf(section, address, rtcpMux);
  const ptimeMs = ptimeFor(format.codec, section);
  const eventFormats = distinct([...events, ...eventsFor(format.codec, all)]);
  return {
    format,
    ...(format.codec === 'opus' && {
      opus: opusPreferencesOf(section, format.payloadType, ptimeMs),
    }),
    receiveFormats: supportedFormats(all, codecs),
    eventFormats: eventFormats.map(({ payloadType, clockRate }) => ({ payloadType, clockRate })),
    ...(events.length === 0 && { keysAreInBand: true }),
    ptimeMs,
    ...(remote && { remote }),
    rtcpMux,
    send: remote !== undefined && peerReceives(section),
    receive: remote !== undefined && peerSends(section),
  };
}
