import type { Guest } from '../../operations/conference/conference.js';
import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { CallRecord } from '../../events/call-reporter.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import type { IncomingRequest, Invitation } from '../../sip/types.js';
import type { Asked } from './bodies.js';
import type { Context } from '../../operations/server-context.js';
import { castRole } from '../conf/conf.js';
import type { Role } from '../service.js';
import { placeOf, type Route } from '../routes.js';

export interface PlacedCall {
  readonly record: CallRecord;
  notify(notification: MscmlNotification): void;
  /** Hangs up in its turn, if `stillHere` then. */
  dismiss(cause: string, stillHere: () => boolean): Promise<void>;
}

/** Which service a call is in. */
export class Placement {
  private current: Role | undefined;
  /** As the first INVITE proved it. A re-INVITE proves nothing, so it can't change this. */
  private client = '';
  /** The conference whose joining has been reported. */
  private joined: string | undefined;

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
      callId: call.record.callId,
      client: this.client,
      notify: (notification) => call.notify(notification),
      hangUp: (cause) => call.dismiss(cause, () => this.current === role),
    };
    const entrance = { asked, first: !this.current, invite, record: call.record };
    role = await castRole(route, guest, this.context, entrance);
    return role;
  }

  /** Resolves when `leg` is on the thread of its new room. The role is yet to be entered. */
  async move(leg: MediaLeg, next: Role): Promise<void> {
    this.leave();
    this.current = next;
    this.call.record.report({ type: 'call.moved', ...placeOf(next.route) });
    this.arrive();
    if (next.room) await leg.approach(next.room);
  }

  /** Reports the joining of a conference, if the call is in one. */
  arrive(): void {
    const { route, kind } = this.role;
    if (route.service !== 'conf') return;
    const conference = (this.joined = route.id);
    this.call.record.report({ type: 'conference.joined', conference, control: kind === 'control' });
  }

  leave(): void {
    const conference = this.joined;
    if (conference !== undefined) this.call.record.report({ type: 'conference.left', conference });
    this.joined = undefined;
    this.current?.leave?.();
    this.current = undefined;
  }
}
