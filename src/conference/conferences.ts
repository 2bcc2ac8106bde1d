import type { Engine } from '../engine/engine.js';
import { Refusal } from '../support/errors.js';
import { Conference, type Guest } from './conference.js';
import type { Member } from './member.js';

/** The conferences of one server, by ID. IDs ignore case (RFC 4240 2). */
export class Conferences {
  private readonly byId = new Map<string, Conference>();

  constructor(private readonly engine: Engine) {}

  get size(): number {
    return this.byId.size;
  }

  find(id: string): Conference | undefined {
    return this.byId.get(id.toLowerCase());
  }

  /** Makes the conference if this is its first leg. */
  join(id: string, guest: Guest, talker: boolean): Member {
    return (this.find(id) ?? this.create(id, undefined)).admit(guest, talker);
  }

  createWithControl(id: string, control: Guest): Conference {
    const existing = this.find(id);
    existing?.checkOpen();
    if (!existing) return this.create(id, control);
    throw new Refusal(
      400,
      'The conference exists already; only its first INVITE can be its control leg',
    );
  }

  private create(id: string, control: Guest | undefined): Conference {
    const key = id.toLowerCase();
    const conference = new Conference(id, control, this.engine, () => this.byId.delete(key));
    this.byId.set(key, conference);
    return conference;
  }
}
