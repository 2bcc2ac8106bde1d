// The teams of personalised mixes (RFC 5022 5.8). Nothing here changes a participant.
import { Refusal } from '../../support/errors.js';

export interface TeamChange {
  action: 'add' | 'delete' | 'query' | 'set';
  /** By their names. */
  teammates: string[];
}

interface Named {
  readonly name: string | undefined;
}

function findTeammate<T extends Named>(others: T[], ownName: string | undefined, id: string): T {
  const found = others.filter((other) => other.name === id);
  if (found.length === 1 && id !== ownName) return found[0];
  if (found.length > 0) throw new Refusal(400, `More than one leg has the id "${id}"`);
  if (id === ownName) throw new Refusal(400, `The leg "${id}" can't be its own teammate`);
  throw new Refusal(400, `No leg of this conference has the id "${id}"`);
}

/** A participant's teammates after a change (Table 1). `others` is everyone else in the room. */
export function teamAfter<T extends Named>(
  present: ReadonlySet<T>,
  others: T[],
  ownName: string | undefined,
  { action, teammates: ids }: TeamChange,
): Set<T> {
  if (action === 'query') return new Set(present);
  // Deleting a teammate who has just hung up is no error.
  if (action === 'delete')
    return new Set([...present].filter(({ name = '' }) => !ids.includes(name)));
  const named = ids.map((id) => findTeammate(others, ownName, id));
  return new Set(action === 'add' ? [...present, ...named] : named);
}
