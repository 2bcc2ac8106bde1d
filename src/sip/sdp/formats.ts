import { CODECS, type CodecName } from '../../media/codecs/codec.js';
import type { PayloadFormat, StreamConfig } from '../../media/rtp/stream-config.js';
import { quotable, type MediaSection } from './parse.js';

export const TELEPHONE_EVENT = 'telephone-event';

/** One payload type of an m-line. `name` has our spelling if we know the format. */
export interface SdpFormat {
  payloadType: number;
  name: string;
  clockRate: number;
}

const OUR_SPELLING = new Map(
  [...Object.keys(CODECS), TELEPHONE_EVENT].map((name) => [name.toLowerCase(), name]),
);
// RFC 3551 table 4. Unsupported codecs are listed so that a rejection can name them.
const STATIC_NAMES: Record<number, string | undefined> = {
  0: 'PCMU',
  3: 'GSM',
  4: 'G723',
  8: 'PCMA',
  9: 'G722',
  13: 'CN',
  15: 'G728',
  18: 'G729',
};
export const FIRST_DYNAMIC_TYPE = 96;
export const LAST_TYPE = 127;
/** The most codecs that a rejection's text lists. */
export const MAX_CODECS_NAMED = 12;
const USUAL_EVENT_TYPE = 101;

/** With the marker bit, a packet of such a type can't be told from RTCP (RFC 5761 4). */
export function looksLikeRtcp(payloadType: number): boolean {
  return payloadType >= 64 && payloadType <= 95;
}

export function payloadTypesOf({ formats }: MediaSection): number[] {
  const types = new Set(formats.filter((text) => /^\d+$/.test(text)).map(Number));
  return [...types].filter((payloadType) => payloadType <= LAST_TYPE);
}

/** A section's formats, in its own order. */
export function formatsOf(section: MediaSection): SdpFormat[] {
  const rtpmaps = new Map(section.rtpmaps.map((rtpmap) => [Number(rtpmap.payload), rtpmap]));
  return payloadTypesOf(section).map((payloadType) => {
    const rtpmap = rtpmaps.get(payloadType);
    const written = String(rtpmap?.codec ?? STATIC_NAMES[payloadType] ?? payloadType);
    let name = OUR_SPELLING.get(written.toLowerCase()) ?? quotable(written);
    // Opus always declares two channels (RFC 7587 7). We support the other codecs only in mono.
    const channels = Number(rtpmap?.encoding) || 1;
    if (channels !== 1 && name !== 'opus') name += `-${channels}ch`;
    // Some phones give G.722's sample rate for its clock rate.
    const rate = name === 'G722' ? 8000 : Number(rtpmap?.rate);
    return { payloadType, name, clockRate: rate || 8000 };
  });
}

/** Those of `formats` that are among `codecs`, in the order of `formats`. */
export function supportedFormats(formats: SdpFormat[], codecs: CodecName[]): PayloadFormat[] {
  return formats.flatMap(({ name, clockRate, payloadType }) => {
    const codec = codecs.find((ours) => ours === name && CODECS[ours].clockRate === clockRate);
    return codec ? [{ codec, payloadType }] : [];
  });
}

/**
 * All the telephone events, the best for `codec` first: those at its clock rate (RFC 4733 2.1),
 * and then those at 8000, which some peers list even beside Opus.
 */
export function eventsFor(codec: CodecName, formats: SdpFormat[]): SdpFormat[] {
  const rank = ({ clockRate }: SdpFormat): number =>
    clockRate === CODECS[codec].clockRate ? 0 : clockRate === 8000 ? 1 : 2;
  return formats.filter(({ name }) => name === TELEPHONE_EVENT).sort((a, b) => rank(a) - rank(b));
}

export function sameFormat(a: SdpFormat, b: SdpFormat): boolean {
  return a.name === b.name && a.clockRate === b.clockRate;
}

/** Removes duplicates. A payload type stays twice if it maps to two formats. */
export function distinct(formats: SdpFormat[]): SdpFormat[] {
  const firstLike = (format: SdpFormat): SdpFormat | undefined =>
    formats.find((each) => each.payloadType === format.payloadType && sameFormat(each, format));
  return [...new Set(formats)].filter((format) => firstLike(format) === format);
}

/** The formats of an offer. A number in `used` keeps its meaning (RFC 3264 8.3.2). */
export function formatsToOffer(codecs: CodecName[], used: SdpFormat[]): SdpFormat[] {
  const taken = new Set(used.map(({ payloadType }) => payloadType));
  const numbered = (name: string, clockRate: number, usualType: number): SdpFormat[] => {
    const known = used.find((format) => format.name === name && format.clockRate === clockRate);
    if (known) return [known];
    let payloadType = taken.has(usualType) ? FIRST_DYNAMIC_TYPE : usualType;
    while (taken.has(payloadType)) payloadType++;
    taken.add(payloadType);
    return payloadType <= LAST_TYPE ? [{ payloadType, name, clockRate }] : [];
  };
  const clockRates = new Set(codecs.map((codec) => CODECS[codec].clockRate));
  return [
    ...codecs.flatMap((name) => numbered(name, CODECS[name].clockRate, CODECS[name].payloadType)),
    ...[...clockRates]
      .sort((a, b) => a - b)
      .flatMap((clockRate) => numbered(TELEPHONE_EVENT, clockRate, USUAL_EVENT_TYPE)),
  ];
}

/** `first`, then those of `second` whose numbers are still free. */
export function merged(first: SdpFormat[], second: SdpFormat[]): SdpFormat[] {
  const taken = new Set(first.map(({ payloadType }) => payloadType));
  return [...first, ...second.filter(({ payloadType }) => !taken.has(payloadType))];
}

type Ptime = StreamConfig['ptimeMs'];

/** The packet length nearest to the one asked for. A tie goes to the earlier of the list. */
export function ptimeFor(codec: CodecName, section: MediaSection): Ptime {
  const { ptimeMs = 20, maxPtimeMs = Infinity } = section;
  const lengths: Ptime[] = codec === 'opus' ? [20, 10, 40] : [20, 10, 30, 40];
  const distance = (length: Ptime): number => Math.abs(length - Math.min(ptimeMs, 40));
  const allowed = lengths.filter((length) => length <= maxPtimeMs);
  return allowed.sort((a, b) => distance(a) - distance(b))[0] ?? 10;
}
