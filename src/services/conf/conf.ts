// The conference service (RFC 4240 5, RFC 5022 5).
import { type FaultyRequest, type ReceivedRequest, typeOf } from '../../languages/mscml/read.js';
import type { ConferenceCall } from '../../operations/conference/participant.js';
import { Refusal } from '../../support/errors.js';
import type { ArrivingCall, Role, Service } from '../service.js';
import { controlRole } from './control-leg.js';
import { participantRole } from './participant-leg.js';

/** Why a `<configure_conference>` in a first INVITE can't create a conference, if it can't. */
function faultInCreation(received: ReceivedRequest): FaultyRequest | undefined {
  if (typeOf(received) !== 'configure_conference') return undefined;
  if (received.kind === 'faulty') return received;
  const { request } = received;
  if (request.type !== 'configure_conference' || request.reservedTalkers !== undefined)
    return undefined;
  const text = '<configure_conference> needs reservedtalkers to create a conference';
  return { kind: 'faulty', type: request.type, id: request.id, text, line: 1 };
}

function reserve(id: string, arriving: ArrivingCall): Role {
  const { server, received, isFirstInvite, reporter, client } = arriving;
  const call: ConferenceCall = {
    callId: reporter.callId,
    client,
    reportTalkers: (report) => arriving.notify({ type: 'conference', ...report }),
    hangUp: (cause) => arriving.hangUp(cause),
  };
  const request = received?.kind === 'request' ? received.request : undefined;
  if (isFirstInvite && request?.type === 'configure_conference') {
    const conference = server.conferences.createWithControl(id, call);
    // Configured at once, because participants' INVITEs may be right behind this one.
    conference.configure(request);
    return controlRole(conference);
  }
  const listens = request?.type === 'configure_leg' && request.legType === 'listener';
  const participant = server.conferences.join(id, call, !listens);
  // The faulty request may have been meant to mute this leg, so it must not join aloud.
  if (received?.kind === 'faulty') participant.configure({ mixMode: 'mute' });
  return participantRole(participant);
}

export const CONF: Service = {
  name: 'conf',
  usage: 'conf=ID',
  route(id) {
    if (!id) throw new Refusal(404, 'A conference needs an ID, as in sip:conf=ID@host');
    return {
      service: 'conf',
      key: `conf=${id.toLowerCase()}`,
      checkFirstRequest: faultInCreation,
      isUnderWay: ({ conferences }) => conferences.find(id) !== undefined,
      reserve: (arriving) => reserve(id, arriving),
    };
  },
};
