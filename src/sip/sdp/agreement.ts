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
  spoken,
} from './formats.js';
import { type Format, MAX_CODECS_NAMED } from './formats.js';
import { opusPreferencesOf } from './opus-parameters.js';
import { peerReceives, peerSends, quotable, type Section } from './parse.js';
import { remoteOf } from './remote.js';

export interface Agreement {
  stream: StreamConfig;
  /** All that the peer listed. */
  formats: Format[];
  /** One codec, so that both sides send the same, and its telephone events. */
  answerFormats: Format[];
}

/** Our side of an exchange. */
export interface OwnSide {
  address: string;
  /** Best first. */
  codecs: CodecName[];
  /** Every number that has had a meaning in this call. Packets under it may still be on their way. */
  usedFormats: Format[];
}

const PROTOCOLS = ['RTP/AVP', 'RTP/AVPF', 'RTP/SAVP', 'RTP/SAVPF'];

/** Takes an offered audio stream with the first of `codecs` that it lists, or throws a `Refusal`. */
export function agreeToOffer(section: Section, ours: OwnSide): Agreement {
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

/** The stream that an answer to our offer sets up, and its formats. Throws a `Refusal` if it sets up none. */
export function agreeToAnswer(
  section: Section,
  offered: Format[],
  ours: OwnSide,
): Omit<Agreement, 'answerFormats'> {
  if (section.type !== 'audio') {
    throw new Refusal(488, `The SDP answer has ${quotable(section.type)} in place of audio`);
  }
  // An answer may leave out the rtpmap of a number that the offer explained.
  const mapped = new Set(section.rtpmaps.map(({ payload }) => Number(payload)));
  const formats = formatsOf(section).map((format) => {
    const meant = offered.find(({ payloadType }) => payloadType === format.payloadType);
    return meant && !mapped.has(format.payloadType) ? meant : format;
  });
  // We send the answer's first codec (RFC 3264 7), though it may begin with one that we left out.
  const common = commonFormats(section, formats, ours.codecs);
  const format =
    common.find(({ codec }) => offered.some(({ name }) => name === codec)) ?? common[0];
  // The peer should send what it answered, and under our numbers (5.1). Some do neither.
  const isAnswered = (each: Format): boolean => formats.some((theirs) => sameFormat(theirs, each));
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

export function checkProtocol(section: Section, medium: 'Audio' | 'Video'): void {
  if (!PROTOCOLS.includes(section.protocol.toUpperCase())) {
    const protocol = quotable(section.protocol);
    throw new Refusal(
      488,
      `${medium} over ${protocol} is not supported; use RTP/AVP, or RTP/SAVP with a=crypto`,
    );
  }
}

function commonFormats(section: Section, formats: Format[], codecs: CodecName[]): PayloadFormat[] {
  checkProtocol(section, 'Audio');
  const common = spoken(formats, codecs);
  if (common.length > 0) return common;
  const theirs = formats.slice(0, MAX_CODECS_NAMED).map((f) => `${f.name}/${f.clockRate}`);
  throw new Refusal(
    488,
    `No common codec: the SDP has ${theirs.join(', ') || 'none'}; this server has ${codecs.join(', ')}`,
  );
}

/** `theirs` is what the peer listed, and `inbound` all that either side did, the likeliest first. */
function streamOf(
  section: Section,
  format: PayloadFormat,
  theirs: Format[],
  inbound: Format[],
  { address, codecs, usedFormats }: OwnSide,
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
    receiveFormats: spoken(all, codecs),
    eventFormats: eventFormats.map(({ payloadType, clockRate }) => ({ payloadType, clockRate })),
    ptimeMs,
    ...(remote && { remote }),
    rtcpMux,
    send: remote !== undefined && peerReceives(section),
    receive: remote !== undefined && peerSends(section),
  };
}
