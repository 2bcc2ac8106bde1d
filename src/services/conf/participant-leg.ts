import type { ConfigureLegRequest } from '../../languages/mscml/requests.js';
import type { Participant, Team } from '../../operations/conference/participant.js';
import { Refusal } from '../../support/errors.js';
import type { Role } from '../service.js';

/** MSCML uses one `id` for both the request and the leg, so only some requests rename a leg. */
function nameAfter(
  { name, teammates }: Participant,
  request: ConfigureLegRequest,
): string | undefined {
  const claimed = request.team?.id;
  if (teammates.size > 0) {
    if (claimed === undefined || claimed === name) return name;
    throw new Refusal(400, `<configure_team> is for "${claimed}", but this leg is "${name}"`);
  }
  const changesTeam = request.team !== undefined && request.team.action !== 'query';
  const renames = name === undefined || request.mixMode === 'private' || changesTeam;
  return renames ? (claimed ?? request.id ?? name) : name;
}

function configureLeg(participant: Participant, request: ConfigureLegRequest): Team | undefined {
  const { legType, mixMode, team } = request;
  // Before any refusal: a coach whose agent has just hung up gets no team, but must not join aloud.
  if (mixMode) participant.setInitialMode(mixMode);
  const talker = legType && legType === 'talker';
  if (talker) participant.checkMayTalk();
  const name = nameAfter(participant, request);
  const joinsTeam = team && ['add', 'set'].includes(team.action) && team.teammates.length > 0;
  if (joinsTeam && name === undefined) {
    throw new Refusal(400, 'A leg needs an id on <configure_leg> before it can be in a team');
  }
  return participant.configure({ ...request, name, talker });
}

export function participantRole(participant: Participant): Role {
  const { id, room } = participant.conference;
  return {
    name: 'participant',
    conference: id,
    room,
    participant,
    get takesPrompts() {
      return participant.settings.mixMode === 'parked';
    },
    get faxObstacle() {
      return this.takesPrompts
        ? undefined
        : 'A participant must have mixmode="parked" to carry a fax';
    },
    enter: (leg) => participant.attach(leg),
    configureLeg: (request) => configureLeg(participant, request),
    checkIvr({ prompt }) {
      if (!prompt || this.takesPrompts) return;
      throw new Refusal(400, 'A participant must have mixmode="parked" to be played a prompt');
    },
    leave: () => participant.leave(),
  };
}
