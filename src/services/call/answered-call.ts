// What a re-INVITE or an UPDATE does to a call. One that is refused or cancelled changes nothing.
import type { AnswerableRequest } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { type Asked, mscmlIn, sdpBody, sdpIn, typeOf } from './bodies.js';
import { checkMscmlInInvite } from '../conf/conf.js';
import { routeOf, sameRoute } from '../routes.js';
import type { Equipment } from '../../operations/call-context.js';
import type { Placement } from './current-service.js';

function checkMove({ leg }: Equipment, asked: Asked | undefined): void {
  if (!leg) throw new Refusal(488, "A control leg can't move to another service");
  if (asked && typeOf(asked) === 'configure_conference') {
    throw new Refusal(400, "A call can't become a control leg; send a new INVITE");
  }
}

export async function answerReinvite(
  request: AnswerableRequest,
  equipment: Equipment,
  placement: Placement,
): Promise<void> {
  const { leg, ivr } = equipment;
  const asked = mscmlIn(request.bodies);
  const route = routeOf(request.uri) ?? placement.role.route;
  checkMscmlInInvite(asked, route, false);
  const moves = !sameRoute(route, placement.role.route);
  if (moves) checkMove(equipment, asked);
  const next = moves ? await placement.reserve(route, asked, request) : undefined;
  let sdp: string;
  try {
    if (!request.commit()) return next?.leave?.();
    const ours = equipment.negotiate(sdpIn(request.bodies), next ?? placement.role);
    sdp = typeof ours === 'string' ? ours : await ours;
  } catch (error) {
    next?.leave?.();
    throw error;
  }
  if (next) await ivr.stop();
  await equipment.applyMedia(placement.role);
  if (next && leg) {
    await placement.move(leg, next);
    // In one batch with the <configure_leg> below, so that a leg that comes muted is never heard.
    next.enter?.(leg);
  }
  request.accept([sdpBody(sdp), ...(await equipment.performInInvite(asked, placement.role))]);
}

export async function answerUpdate(
  request: AnswerableRequest,
  equipment: Equipment,
  placement: Placement,
): Promise<void> {
  const offer = sdpIn(request.bodies);
  if (offer === undefined || request.bodies.length > 1) {
    throw new Refusal(400, 'An UPDATE can hold only SDP');
  }
  const answer = equipment.negotiate(offer, placement.role);
  request.accept([sdpBody(typeof answer === 'string' ? answer : await answer)]);
  await equipment.applyMedia(placement.role);
}
