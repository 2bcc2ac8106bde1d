// The names and teams of personalised mixes (RFC 5022 5.8). Nothing here changes a member.
import type { ConfigureLegRequest, TeamChange } from '../../languages/mscml/requests.js';
import { Refusal } from '../../support/errors.js';
import type { Member } from './participant.js';

/** A request's `id` is both its own and its leg's, so only some requests may rename a leg. */
export function nameAfter(member: Member, request: ConfigureLegRequest): string | undefined {
  const { name, teammates } = member;
  const claimed = request.team?.id;
  if (teammates.size > 0) {
    if (claimed === undefined || claimed === name) return name;
    throw new Refusal(400, `<configure_team> is for "${claimed}", but this leg is "${name}"`);
  }
  const changesTeam = request.team !== undefined && request.team.action !== 'query';
  const renames = name === undefined || request.mixMode === 'private' || changesTeam;
  return renames ? (claimed ?? request.id ?? name) : name;
}

function findTeammate(member: Member, ownName: string, id: string): Member {
  const others = [...member.conference.members].filter((other) => other !== member);
  const found = others.filter((other) => other.name === id);
  if (found.length === 1 && id !== ownName) return found[0];
  if (found.length > 0) throw new Refusal(400, `More than one leg has the id "${id}"`);
  if (id === ownName) throw new Refusal(400, `The leg "${id}" can't be its own teammate`);
  throw new Refusal(400, `No leg of this conference has the id "${id}"`);
}

/** The teammates that a member would have after a change (Table 1). */
export function teamAfter(
  member: Member,
  name: string | undefined,
  { action, teammates: ids }: TeamChange,
): Set<Member> {
  const present = [...member.teammates];
  if (action === 'query') return new Set(present);
  // A teammate who has just hung up is already gone, which is what was asked for.
  if (action === 'delete') return new Set(present.filter((each) => !ids.includes(each.name ?? '')));
  const named = ids.map((id) => {
    if (name !== undefined) return findTeammate(member, name, id);
    throw new Refusal(400, 'A leg needs an id on <configure_leg> before it can be in a team');
  });
  return new Set(action === 'add' ? [...present, ...named] : named);
}
