import type { Guest } from '../../operations/conference/conference.js';
import type { CallRecord } from '../../events/call-reporter.js';
import type { IncomingRequest } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { type Asked, type Faulty, typeOf } from '../call/bodies.js';
import type { Context } from '../../operations/server-context.js';
import type { Route } from '../routes.js';
import { announcementRole, type Loader } from '../annc/announcement.js';
import { controlRole } from './control-leg.js';
import { participantRole } from './participant-leg.js';
import { IVR_ROLE, type Role } from '../service.js';

/** RFC 5022 3 and 6: an INVITE may configure, and only a conference's may do even that at first. */
export function checkMscmlInInvite(asked: Asked | undefined, route: Route, first: boolean): void {
  if (!asked) return;
  const type = typeOf(asked);
  if (!type.startsWith('configure_')) throw new Refusal(400, `<${type}> must come in an INFO`);
  if (first && route.service !== 'conf') {
    throw new Refusal(400, `The first INVITE to ${route.service} can't hold MSCML`);
  }
}

/** Why a `<configure_conference>` in a first INVITE can't make a conference, if it can't. */
export function faultInCreation(asked: Asked | undefined): Faulty | undefined {
  if (!asked || typeOf(asked) !== 'configure_conference') return undefined;
  if (asked.kind === 'faulty') return asked;
  const { request } = asked;
  if (request.type !== 'configure_conference' || request.reservedTalkers !== undefined)
    return undefined;
  const text = '<configure_conference> needs reservedtalkers to create a conference';
  return { kind: 'faulty', type: request.type, id: request.id, text, line: 1 };
}

interface Entrance {
  asked: Asked | undefined;
  first: boolean;
  invite: IncomingRequest;
  record: CallRecord;
}

/** Gives a call its place in a service. Whoever gets a role must leave it. */
export async function castRole(
  route: Route,
  guest: Guest,
  { conferences, resources }: Context,
  { asked, first, invite, record }: Entrance,
): Promise<Role> {
  if (route.service === 'ivr') return IVR_ROLE;
  if (route.service === 'annc') {
    const onPlayed = (): void => void guest.hangUp('the announcement ended');
    const library: Loader = {
      load: (url, options) => record.fetching(url, resources.library.load(url, options)),
    };
    return announcementRole(route.parameters, library, onPlayed, invite.signal);
  }
  const request = asked?.kind === 'request' ? asked.request : undefined;
  if (first && request?.type === 'configure_conference') {
    const conference = conferences.createWithControl(route.id, guest);
    // At once, for participants whose INVITEs are right behind this one.
    conference.configure(request);
    return controlRole(conference);
  }
  const listens = request?.type === 'configure_leg' && request.legType === 'listener';
  const member = conferences.join(route.id, guest, !listens);
  // The request that can't be read may have been meant to keep this leg from being heard.
  if (asked?.kind === 'faulty') member.configure({ type: 'configure_leg', mixMode: 'mute' });
  return participantRole(member);
}
