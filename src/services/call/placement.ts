import type { Guest } from '../../conference/conference.js';
import type { MediaLeg } from '../../engine/media-leg.js';
import type { MscmlNotification } from '../../mscml/responses.js';
import type { IncomingRequest, Invitation } from '../../sip/types.js';
import type { Asked } from '../bodies.js';
import type { Context } from '../context.js';
import { castRole } from '../roles/cast.js';
import type { Role } from '../roles/role.js';
import type { Route } from '../route.js';

export interface PlacedCall {
  readonly callId: string;
  notify(notification: MscmlNotification): void;
  /** Hangs up in its turn, if `stillHere` then. */
  dismiss(cause: string, stillHere: () => boolean): Promise<void>;
}

/** Which service a call is in. */
export class Placement {
  private current: Role | undefined;
  /** As the first INVITE proved it. A re-INVITE proves nothing, so it can't change this. */
  private client = '';

  constructor(
    private readonly call: PlacedCall,
    private readonly context: Context,
  ) {}

  get role(): Role {
    if (!this.current) throw new Error('The call is in no service');
    return this.current;
  }

  async start(route: Route, asked: Asked | undefined, invite: Invitation): Promise<Role> {
    this.client = invite.client;
    return (this.current = await this.reserve(route, asked, invite));
  }

  /** Holds a place without taking it. The role must be given to `move`, or else left. */
  async reserve(route: Route, asked: Asked | undefined, invite: IncomingRequest): Promise<Role> {
    const { call } = this;
    // A service can end only a call that is in it, not one that has moved on or never arrived.
    let role: Role | undefined = undefined;
    const guest: Guest = {
      callId: call.callId,
      client: this.client,
      notify: (notification) => call.notify(notification),
      hangUp: (cause) => call.dismiss(cause, () => this.current === role),
    };
    role = await castRole(route, guest, this.context, { asked, first: !this.current, invite });
    return role;
  }

  /** Resolves when `leg` is on the thread of its new room. The role is yet to be entered. */
  async move(leg: MediaLeg, next: Role): Promise<void> {
    this.leave();
    this.current = next;
    if (next.room) await leg.approach(next.room);
  }

  leave(): void {
    this.current?.leave?.();
    this.current = undefined;
  }
}
