import type { Body } from '../sip/types.js';

export const SDP_TYPE = 'application/sdp';

/** The session description alone. Nothing else crosses the bridge, least of all a caller's MSCML. */
export function sdpOnly(bodies: Body[]): Body[] {
  return bodies.filter(({ type }) => type === SDP_TYPE).slice(0, 1);
}

export function textOf(sdp: Body[]): string {
  return sdp.at(0)?.content.toString() ?? '';
}

export function bodiesOf(sdp: string | undefined): Body[] {
  return sdp ? [{ type: SDP_TYPE, content: Buffer.from(sdp) }] : [];
}

/** Whether two descriptions agree in all but their origin, which holds the version. */
export function sameMedia(one: Body[], other: Body[]): boolean {
  const [first, second] = [one, other].map((sdp) => textOf(sdp).replace(/^o=.*/m, ''));
  return first === second;
}

/** An answer under which nothing is sent: the first audio stream on hold, and any others declined. */
export function heldAnswer(offer: Body[]): Body[] {
  if (offer.length === 0) return [];
  const streams = textOf(offer).split(/^m=/m).slice(1);
  const audio = streams.find((stream) => stream.startsWith('audio'));
  const lines = streams.flatMap((stream) => {
    const [kind, , protocol, format] = stream.split(/\s+/, 4);
    if (stream !== audio) return `m=${kind} 0 ${protocol} ${format}`;
    const rtpmap = stream.split(/\r?\n/).filter((line) => line.startsWith(`a=rtpmap:${format} `));
    return [`m=audio 9 ${protocol} ${format}`, ...rtpmap, 'a=inactive'];
  });
  const head = ['v=0', 'o=- 1 1 IN IP4 0.0.0.0', 's=-', 'c=IN IP4 0.0.0.0', 't=0 0'];
  return bodiesOf([...head, ...lines, ''].join('\r\n'));
}
