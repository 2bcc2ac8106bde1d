import type { Member } from '../../operations/conference/participant.js';
import { Refusal } from '../../support/errors.js';
import type { Role } from '../service.js';

export function participantRole(member: Member): Role {
  const { conference } = member;
  return {
    kind: 'participant',
    route: { service: 'conf', id: conference.id },
    room: conference.room,
    member,
    get takesPrompts() {
      return member.settings.mixMode === 'parked';
    },
    enter: (leg) => member.sitDown(leg),
    configureLeg: (request) => member.configure(request),
    checkIvr({ prompt }) {
      if (!prompt || this.takesPrompts) return;
      throw new Refusal(400, 'A participant must have mixmode="parked" to be played a prompt');
    },
    leave: () => member.leave(),
  };
}
