import { parse, type MediaDescription, type SessionDescription } from 'sdp-transform';
import { Refusal } from '../../support/errors.js';

export type MediaDirection = 'sendrecv' | 'sendonly' | 'recvonly' | 'inactive';

export const OPPOSITE: Record<MediaDirection, MediaDirection> = {
  sendrecv: 'sendrecv',
  sendonly: 'recvonly',
  recvonly: 'sendonly',
  inactive: 'inactive',
};

/** One m-line from the peer, with the session-level values that it inherits. */
export interface MediaSection {
  /** `type`, `protocol`, `formats` and `mid` hold only token characters, so they can be echoed. */
  type: string;
  port: number;
  protocol: string;
  formats: string[];
  mid?: string;
  address?: string;
  direction: MediaDirection;
  rtpmaps: MediaDescription['rtp'];
  rtcp?: { port: number; address?: string };
  rtcpMux: boolean;
  /** The values of its a=crypto lines. They hold keys, so they are never quoted. */
  crypto: string[];
  /** Its a=T38 attributes, by their names in lower case. */
  t38: Map<string, string>;
  /** Its b=, a=fmtp, a=rtcp-fb and a=content lines, unparsed. */
  formatLines: string[];
  ptimeMs?: number;
  maxPtimeMs?: number;
}

export interface ParsedSdp {
  timing: { start: number; stop: number };
  sections: MediaSection[];
}

const MAX_SECTIONS = 64;

// sdp-transform tries some sixty patterns on each attribute, not all of them linear in time, and
// matches by prefix. So we pass it only the lines that we use.
const USED_LINE =
  /^(?:[ct]=|a=(?:(?:rtpmap|rtcp|ptime|maxptime|mid):|(?:sendrecv|sendonly|recvonly|inactive|rtcp-mux)$))/;
const MEDIA_LINE = /^m=([\w-]+) (\d{1,5})(?:\/\d+)? ([\w/.-]+)((?: [\w*+./-]+)*)$/;
const CRYPTO = 'a=crypto:';
const T38_LINE = /^a=(T38\w+) ?: ?(\w+)$/i;
const FORMAT_LINE = /^(?:b=|a=(?:fmtp|rtcp-fb|content):)/;
const TOKEN = /^[\w.+-]{1,64}$/;

type MediaLine = Pick<
  MediaSection,
  'type' | 'port' | 'protocol' | 'formats' | 'crypto' | 't38' | 'formatLines'
>;

/** Reads SDP from a peer. Throws a `Refusal` (400) if it is not SDP. */
export function parseDescription(sdp: string): ParsedSdp {
  const lines = sdp
    .trim()
    .split(/[\r\n]+/)
    .map((line) => line.replace(/\s{2,}|[^\S ]/g, ' ').trim());
  if (lines[0] !== 'v=0') throw new Refusal(400, 'The SDP does not begin with v=0');

  const mediaLines: MediaLine[] = [];
  const kept: string[] = [];
  for (const line of lines) {
    if (line.startsWith('m=')) {
      // sdp-transform misreads port counts and lone formats, so we parse the m-line and pass it an
      // empty one.
      mediaLines.push(parseMediaLine(line));
      kept.push('m=');
    } else if (line.startsWith(CRYPTO)) {
      mediaLines.at(-1)?.crypto.push(line.slice(CRYPTO.length).trim());
    } else if (T38_LINE.test(line)) {
      const [, name, value] = T38_LINE.exec(line)!;
      mediaLines.at(-1)?.t38.set(name.toLowerCase(), value);
    } else if (USED_LINE.test(line)) {
      kept.push(line.replace(/^(a=\w+:) /, '$1'));
    } else if (FORMAT_LINE.test(line)) {
      mediaLines.at(-1)?.formatLines.push(line);
    }
  }
  if (mediaLines.length > MAX_SECTIONS) {
    throw new Refusal(400, `The SDP has more than ${MAX_SECTIONS} m= lines`);
  }

  const session = parse(kept.join('\n'));
  const { start, stop } = session.timing ?? {};
  const timed = Number.isSafeInteger(start) && Number.isSafeInteger(stop);
  return {
    timing: timed ? { start, stop } : { start: 0, stop: 0 },
    sections: mediaLines.map((line, index) => sectionOf(line, session.media[index], session)),
  };
}

function parseMediaLine(line: string): MediaLine {
  const match = MEDIA_LINE.exec(line);
  if (!match) throw new Refusal(400, 'An m= line of the SDP is not: media port protocol formats');
  const [, type, port, protocol, formats] = match;
  if (Number(port) > 65535) throw new Refusal(400, `Port ${port} in the SDP is above 65535`);
  return {
    type,
    port: Number(port),
    protocol,
    formats: formats.split(' ').slice(1),
    crypto: [],
    t38: new Map(),
    formatLines: [],
  };
}

function sectionOf(
  line: MediaLine,
  media: MediaDescription,
  session: SessionDescription & Partial<MediaDescription>,
): MediaSection {
  // sdp-transform turns whatever looks like a number into one, whatever its types say.
  const mid = textOf(media.mid);
  return {
    type: line.type,
    port: line.port,
    protocol: line.protocol,
    formats: line.formats,
    crypto: line.crypto,
    t38: line.t38,
    formatLines: line.formatLines,
    mid: mid !== undefined && TOKEN.test(mid) ? mid : undefined,
    address: textOf((media.connection ?? session.connection)?.ip),
    direction: media.direction ?? session.direction ?? 'sendrecv',
    rtpmaps: media.rtp,
    rtcp: media.rtcp && { port: Number(media.rtcp.port), address: textOf(media.rtcp.address) },
    rtcpMux: (media.rtcpMux ?? session.rtcpMux) !== undefined,
    ptimeMs: Number(media.ptime ?? session.ptime) || undefined,
    maxPtimeMs: Number(media.maxptime ?? session.maxptime) || undefined,
  };
}

function textOf(value: string | number | undefined): string | undefined {
  return value === undefined ? undefined : String(value);
}

export function peerSends({ direction }: MediaSection): boolean {
  return direction === 'sendrecv' || direction === 'sendonly';
}

export function peerReceives({ direction }: MediaSection): boolean {
  return direction === 'sendrecv' || direction === 'recvonly';
}

/** Makes a peer's text safe to quote in a rejection, which ends up in a SIP header. */
export function quotable(text: string): string {
  return text.slice(0, 64).replace(/[^\w.:/%-]/g, '?');
}
