// Relays INFO requests and error responses across a bridge.
import { Fault } from '../../languages/mscml/fault.js';
import { DTMF_RELAY_TYPE, MEDIA_CONTROL_TYPE } from '../../sip/body-types.js';
import { Rejection } from '../../sip/transaction/client-transactions.js';
import type { AnswerableRequest, IncomingRequest, Session } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import type { MscmlChannel } from './mscml-channel.js';

/**
 * The INFO bodies that a caller may send to the media server: DTMF, and keyframe requests (RFC
 * 5168).
 */
export const CALLER_INFO_TYPES = [DTMF_RELAY_TYPE, MEDIA_CONTROL_TYPE];
/** These statuses ask the previous hop to change its request, so relaying them makes no sense. */
const HOP_BY_HOP_STATUSES = [401, 407, 420, 421, 422];

export function relayRefusal(request: IncomingRequest, error: unknown): void {
  if (!(error instanceof Refusal)) return request.reject(500);
  if (error.code < 400 || HOP_BY_HOP_STATUSES.includes(error.code)) return request.reject(502);
  // Without Retry-After, the sender of a session refresh or an offer would take a temporary failure
  // as final.
  const retryAfter = error instanceof Rejection && error.response.header('retry-after');
  request.reject(error.code, retryAfter ? { headers: { 'Retry-After': retryAfter } } : {});
}

export async function relayCallerInfo(request: AnswerableRequest, server?: Session): Promise<void> {
  const { bodies } = request;
  if (bodies.some(({ type }) => !CALLER_INFO_TYPES.includes(type))) {
    return request.reject(415, { headers: { Accept: CALLER_INFO_TYPES.join(', ') } });
  }
  try {
    if (bodies.length > 0) await server?.info(bodies);
    request.accept();
  } catch (error) {
    relayRefusal(request, error);
  }
}

export function handleServerInfo(
  request: AnswerableRequest,
  mscml: MscmlChannel,
  caller?: Session,
): void {
  try {
    mscml.receive(request.bodies);
    request.accept();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    return request.reject(400, { warning: error.message });
  }
  // Not awaited: the server's next MSCML response must not wait for the caller, who may refuse this
  // anyway.
  const controls = request.bodies.filter(({ type }) => type === MEDIA_CONTROL_TYPE);
  if (controls.length > 0) caller?.info(controls).catch(() => undefined);
}
