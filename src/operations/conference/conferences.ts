import type { Engine } from '../../media/engine/engine.js';
import { Refusal } from '../../support/errors.js';
import { Conference } from './conference.js';
import type { ConferenceCall, Participant } from './participant.js';

/** The conferences of one server, by ID. IDs ignore case (RFC 4240 2). */
export class Conferences {
  private readonly byId = new Map<string, Conference>();

  constructor(
    private readonly engine: Engine,
    /** Whether a conference is only for the client that created it. */
    private readonly creatorsOnly: boolean,
  ) {}

  get size(): number {
    return this.byId.size;
  }

  all(): Conference[] {
    return [...this.byId.values()];
  }

  find(id: string): Conference | undefined {
    return this.byId.get(id.toLowerCase());
  }

  /** Makes the conference if this is its first leg. */
  join(id: string, call: ConferenceCall, talker: boolean): Participant {
    return (this.findFor(id, call) ?? this.create(id, call, undefined)).admit(call, talker);
  }

  createWithControl(id: string, control: ConferenceCall): Conference {
    const existing = this.findFor(id, control);
    existing?.checkOpen();
    if (!existing) return this.create(id, control, control);
    throw new Refusal(
      400,
      'The conference exists already; only its first INVITE can be its control leg',
    );
  }

  private findFor(id: string, { client }: ConferenceCall): Conference | undefined {
    const conference = this.find(id);
    if (!conference || !this.creatorsOnly || conference.creator === client) return conference;
    throw new Refusal(403, 'The conference belongs to another client');
  }

  private create(
    id: string,
    { client }: ConferenceCall,
    control: ConferenceCall | undefined,
  ): Conference {
    const key = id.toLowerCase();
    const conference = new Conference(id, client, control, this.engine, () =>
      this.byId.delete(key),
    );
    this.byId.set(key, conference);
    return conference;
  }
}
