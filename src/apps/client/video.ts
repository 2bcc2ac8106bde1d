import {
  parseDescription,
  peerReceives,
  peerSends,
  type MediaSection,
} from '../../sip/sdp/parse.js';
import { Refusal } from '../../support/errors.js';
import type { Bridge, Side } from './bridge.js';
import { textOf } from './sdp.js';
import type { CallVideo } from './types.js';

/** These need no a=rtpmap (RFC 3551 section 6). */
const STATIC_NAMES = new Map([
  ['31', 'H261'],
  ['34', 'H263'],
]);

function sectionsOf({ sdp }: Side): MediaSection[] {
  try {
    return parseDescription(textOf(sdp)).sections;
  } catch (error) {
    if (error instanceof Refusal) return [];
    throw error;
  }
}

/**
 * Codec names in the section's order. An answer may omit the a=rtpmap of a payload type that its
 * `offer` defines.
 */
function codecsIn(section: MediaSection, offer?: MediaSection): string[] {
  const rtpmaps = [...(offer?.rtpmaps ?? []), ...section.rtpmaps];
  const names = new Map(rtpmaps.map(({ payload, codec }) => [String(payload), String(codec)]));
  return section.formats
    .flatMap((format) => names.get(format) ?? STATIC_NAMES.get(format) ?? [])
    .map((name) => name.toUpperCase().replace(/^H263-\d+$/, 'H263'));
}

function isLive(section: MediaSection | undefined): section is MediaSection {
  return section?.type === 'video' && section.port !== 0;
}

/** The address 0.0.0.0 is the older way to put a stream on hold (RFC 3264 section 8.4). */
function flows(from: MediaSection, to: MediaSection): boolean {
  return peerSends(from) && peerReceives(to) && to.address !== '0.0.0.0';
}

/**
 * The negotiated video, from the two SDPs. Their m-lines pair up by position (RFC 3264 section 6).
 */
export function videoOf({ active, caller, server, answerer }: Bridge): CallVideo | undefined {
  if (!active) return undefined;
  const servers = sectionsOf(server);
  for (const [index, callers] of sectionsOf(caller).entries()) {
    const own = servers.at(index);
    if (!isLive(callers) || !isLive(own)) continue;
    const [offer, answer] = answerer === server ? [callers, own] : [own, callers];
    const offered = new Set(codecsIn(offer));
    const codec = codecsIn(answer, offer).find((name) => offered.has(name));
    if (codec) return { codec, fromCaller: flows(callers, own), toCaller: flows(own, callers) };
  }
  return undefined;
}
