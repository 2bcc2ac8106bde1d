import { type ReceivedRequest, typeOf } from '../../languages/mscml/read.js';
import { readRecurringRequest } from '../../languages/mscml/templates.js';
import { MSCML_TYPE } from '../../languages/mscml/write.js';
import type { Body } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { KEYS } from '../../support/keys.js';
import { DTMF_RELAY_TYPE, MEDIA_CONTROL_TYPE, SDP_TYPE } from '../../sip/body-types.js';

const USUAL_PRESS_MS = 100;

export function sdpIn(bodies: Body[]): string | undefined {
  return bodies.find(({ type }) => type === SDP_TYPE)?.content.toString();
}

/** Throws a `Refusal` (400) for MSCML that names no request. */
export function mscmlIn(bodies: Body[]): ReceivedRequest | undefined {
  const [body, ...more] = bodies.filter(({ type }) => type === MSCML_TYPE);
  if (more.length > 0) throw new Refusal(400, 'A SIP request can hold only one MSCML body');
  const reading = body && readRecurringRequest(body.content, body.charset);
  if (reading?.kind === 'unreadable') throw new Refusal(400, reading.text);
  return reading;
}

/** RFC 5022 3 and 6: an INVITE may configure, but all other requests come in INFO. */
export function mscmlInInvite(bodies: Body[]): ReceivedRequest | undefined {
  const received = mscmlIn(bodies);
  const type = received && typeOf(received);
  if (!type || type.startsWith('configure_')) return received;
  throw new Refusal(400, `<${type}> must come in an INFO`);
}

/** The key in `Signal=5`, `Duration=160`. Some gateways write `*` and `#` as 10 and 11. */
export function relayedKeyIn(bodies: Body[]): { key: string; durationMs: number } | undefined {
  const text = bodies.find(({ type }) => type === DTMF_RELAY_TYPE)?.content.toString();
  if (text === undefined) return undefined;
  const signal = /^[ \t]*signal[ \t]*=[ \t]*(\S+)/im.exec(text)?.[1].toUpperCase() ?? '';
  const key = /^1[0-5]$/.test(signal) ? KEYS[Number(signal)] : signal;
  if (key.length !== 1 || !KEYS.includes(key)) {
    throw new Refusal(400, 'The body needs a Signal line with one of 0-9, *, # and A-D');
  }
  const duration = /^[ \t]*duration[ \t]*=[ \t]*(\d+)/im.exec(text)?.[1];
  return { key, durationMs: Number(duration ?? USUAL_PRESS_MS) };
}

/**
 * Whether a `<picture_fast_update>` is there (RFC 5168). Phones spell the document around it in
 * many ways, and one keyframe too many does no harm, so the rest is not read.
 */
export function asksForKeyframe(bodies: Body[]): boolean {
  const body = bodies.find(({ type }) => type === MEDIA_CONTROL_TYPE);
  return !!body && /<(?:[\w.-]{1,64}:)?picture_fast_update[\s/>]/.test(body.content.toString());
}

export function sdpBody(sdp: string): Body {
  return { type: SDP_TYPE, content: Buffer.from(sdp) };
}

export function mscmlBody(xml: string): Body {
  return { type: MSCML_TYPE, content: Buffer.from(xml) };
}
