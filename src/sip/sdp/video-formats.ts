// The payload types of an m=video line: which to take, and which to offer.
import { VIDEO_UNITS_PER_MS, type VideoCodec } from '../../media/codecs/video/frame.js';
import { profileName } from '../../media/rtp/video/compatibility.js';
import { Refusal } from '../../support/errors.js';
import { fmtpsOf } from './fmtp.js';
import { FIRST_DYNAMIC_TYPE, LAST_TYPE, MAX_CODECS_NAMED } from './formats.js';
import { looksLikeRtcp, payloadTypesOf } from './formats.js';
import { quotable, type MediaSection } from './parse.js';
import { type VideoFmtp, parseVideoFmtp } from './video-parameters.js';

export const VIDEO_CLOCK_RATE = VIDEO_UNITS_PER_MS * 1000;

export interface VideoPayload extends VideoFmtp {
  payloadType: number;
  /** The encoding name, in our spelling. */
  name: string;
}

// Constrained Baseline at level 3.1, and VP8 up to the same 1280x720 at 30 frames a second.
const OFFERED: Record<VideoCodec, [name: string, fmtp: string][]> = {
  H264: [
    ['H264', 'profile-level-id=42e01f;packetization-mode=1'],
    ['H264', 'profile-level-id=42e01f;packetization-mode=0'],
  ],
  VP8: [['VP8', 'max-fr=30;max-fs=3600']],
  H263: [
    ['H263-1998', 'CIF=1;QCIF=1'],
    ['H263-2000', 'CIF=1;QCIF=1'],
  ],
};
const USUAL_PROFILES = [
  'Constrained Baseline',
  'Baseline',
  'Main',
  'Constrained High',
  'Progressive High',
  'High',
];

/**
 * The section's supported formats, in its order. Throws a `Refusal` if there are none. An answer
 * may leave out the rtpmap of a payload type that is in `offered`.
 */
export function videoPayloadsOf(
  section: MediaSection,
  codecs: VideoCodec[],
  offered: VideoPayload[] = [],
): VideoPayload[] {
  const rtpmaps = new Map(section.rtpmaps.map((rtpmap) => [Number(rtpmap.payload), rtpmap]));
  const fmtps = fmtpsOf(section);
  const payloads: VideoPayload[] = [];
  const others: string[] = [];
  for (const payloadType of payloadTypesOf(section)) {
    const rtpmap = rtpmaps.get(payloadType);
    const ours = rtpmap ? undefined : offered.find((each) => each.payloadType === payloadType);
    const name = ours?.name ?? String(rtpmap?.codec ?? payloadType).toUpperCase();
    const terms = parseVideoFmtp(name, fmtps.get(payloadType) ?? ours?.parameters ?? '');
    const onClock = !rtpmap || Number(rtpmap.rate) === VIDEO_CLOCK_RATE;
    if (looksLikeRtcp(payloadType)) {
      others.push(`${quotable(name)} under a payload type from 64 to 95`);
    } else if (terms && onClock && codecs.includes(terms.format.codec)) {
      payloads.push({ payloadType, name, ...terms });
    } else {
      const isOurs = codecs.some((codec) => OFFERED[codec].some(([each]) => each === name));
      others.push(isOurs ? `${name} with unsupported parameters` : quotable(name));
    }
  }
  if (payloads.length > 0) return payloads;
  const theirs = others.slice(0, MAX_CODECS_NAMED).join(', ') || 'none';
  const names = new Set(codecs.flatMap((codec) => OFFERED[codec].map(([name]) => name)));
  throw new Refusal(
    488,
    `No common video codec: the SDP has ${theirs}; this server has ${[...names].join(', ')}`,
  );
}

/** The encoding name, and for H.264 the packetization mode. */
export function packingOf({ name, format }: VideoPayload): string {
  return format.codec === 'H264' ? `${name} ${format.packetizationMode}` : name;
}

/** What a payload type number stands for. The level is no part of that (RFC 6184 8.2.2). */
export function meaningOf(payload: VideoPayload): string {
  const profile = payload.format.codec === 'H264' ? payload.format.profile : undefined;
  return profile ? `${packingOf(payload)} ${profileName(profile)}` : packingOf(payload);
}

/** Lower for formats that more callers can decode. The packetization mode outranks the profile. */
function compatibilityRank({ format }: VideoPayload): number {
  if (format.codec !== 'H264') return 0;
  const rank = USUAL_PROFILES.indexOf(format.profile ? profileName(format.profile) : 'Baseline');
  const last = USUAL_PROFILES.length;
  return (format.packetizationMode === 1 ? 0 : last + 1) + (rank < 0 ? last : rank);
}

/** The format in use, or else the one that other callers are likeliest to have too. */
export function bestOf(
  payloads: VideoPayload[],
  codecs: VideoCodec[],
  inUse: VideoPayload | undefined,
): VideoPayload {
  const kept = inUse ? payloads.filter((each) => meaningOf(each) === meaningOf(inUse)) : [];
  if (kept.length > 0) return kept.find((p) => p.payloadType === inUse?.payloadType) ?? kept[0];
  const rank = ({ format }: VideoPayload): number => codecs.indexOf(format.codec);
  return payloads.toSorted(
    (a, b) => rank(a) - rank(b) || compatibilityRank(a) - compatibilityRank(b),
  )[0];
}

/** `inUse` comes first. A number in `meanings` keeps its own (RFC 3264 8.3.2); new ones are added. */
export function videoPayloadsToOffer(
  codecs: VideoCodec[],
  inUse: VideoPayload | undefined,
  meanings: Map<number, string>,
): VideoPayload[] {
  const payloads = inUse ? [inUse] : [];
  for (const [name, fmtp] of codecs.flatMap((codec) => OFFERED[codec])) {
    const payload = { payloadType: FIRST_DYNAMIC_TYPE, name, ...parseVideoFmtp(name, fmtp)! };
    const meaning = meaningOf(payload);
    if (inUse && meaningOf(inUse) === meaning) continue;
    while (meanings.has(payload.payloadType)) payload.payloadType++;
    payload.payloadType =
      [...meanings].find((pair) => pair[1] === meaning)?.[0] ?? payload.payloadType;
    if (payload.payloadType > LAST_TYPE) continue;
    meanings.set(payload.payloadType, meaning);
    payloads.push(payload);
  }
  return payloads;
}
