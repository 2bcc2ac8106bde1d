import { randomBytes } from 'node:crypto';
import type { Body } from '../../sip/types.js';
import { SDP_TYPE } from '../../sip/body-types.js';

/**
 * Keeps only the SDP. No other body is relayed; above all, a caller's MSCML must not reach the
 * server.
 */
export function sdpOnly(bodies: Body[]): Body[] {
  return bodies.filter(({ type }) => type === SDP_TYPE).slice(0, 1);
}

export function textOf(sdp: Body[]): string {
  return sdp.at(0)?.content.toString() ?? '';
}

export function bodiesOf(sdp: string | undefined): Body[] {
  return sdp ? [{ type: SDP_TYPE, content: Buffer.from(sdp) }] : [];
}

/** Whether two SDPs are equal apart from the o= line, which holds the version. */
export function sameMedia(one: Body[], other: Body[]): boolean {
  const [first, second] = [one, other].map((sdp) => textOf(sdp).replace(/^o=.*/m, ''));
  return first === second;
}

/** An SRTP stream can't be accepted without a key, even on hold (RFC 4568 section 5.1.2). */
function keyLines(stream: string): string[] {
  const [, suite, key] = /^(a=crypto:\d+ \w+) inline:([\w+/=]+)/m.exec(stream) ?? [];
  if (!key) return [];
  return [`${suite} inline:${randomBytes(Buffer.byteLength(key, 'base64')).toString('base64')}`];
}

/**
 * An answer under which no media flows: the first enabled audio stream is inactive, and the others
 * are rejected.
 */
export function inactiveAnswer(offer: Body[]): Body[] {
  if (offer.length === 0) return [];
  const streams = textOf(offer).split(/^m=/m).slice(1);
  const audio = streams.find((stream) => /^audio +[1-9]/.test(stream));
  const lines = streams.flatMap((stream) => {
    const [kind, , protocol, format] = stream.split(/\s+/, 4);
    if (stream !== audio) return `m=${kind} 0 ${protocol} ${format}`;
    const rtpmap = stream.split(/\r?\n/).filter((line) => line.startsWith(`a=rtpmap:${format} `));
    return [`m=audio 9 ${protocol} ${format}`, ...rtpmap, ...keyLines(stream), 'a=inactive'];
  });
  const head = ['v=0', 'o=- 1 1 IN IP4 0.0.0.0', 's=-', 'c=IN IP4 0.0.0.0', 't=0 0'];
  return bodiesOf([...head, ...lines, ''].join('\r\n'));
}
