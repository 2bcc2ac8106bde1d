import type { CallLocation } from '../../events/call-events.js';
import type { CallReporter } from '../../events/call-reporter.js';
import type { ReceivedRequest } from '../../languages/mscml/read.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { ServerContext } from '../../operations/server-context.js';
import type { IncomingRequest } from '../../sip/types.js';
import type { Role, Route } from '../service.js';

/** What a service may do to a call. */
export interface ServedCall {
  readonly reporter: CallReporter;
  notify(notification: MscmlNotification): void;
  /** Hangs up when the call's queue gets to it, if `isStillHere` then. */
  hangUpForService(cause: string, isStillHere: () => boolean): Promise<void>;
}

/** A place that a service holds for a call. */
export interface Reservation {
  route: Route;
  role: Role;
}

/** Which service a call is in. It reports the call's moves, and its joining and leaving of rooms. */
export class CurrentService {
  private current: Reservation | undefined;
  /** The conference whose joining has been reported. */
  private joined: string | undefined;

  constructor(
    private readonly call: ServedCall,
    private readonly server: ServerContext,
    /** As the first INVITE proved it. A re-INVITE isn't authenticated, so it can't change this. */
    private readonly client: string,
  ) {}

  get route(): Route {
    return this.reservation.route;
  }

  get role(): Role {
    return this.reservation.role;
  }

  get place(): CallLocation {
    return { service: this.route.service, conference: this.role.conference };
  }

  async start(
    route: Route,
    received: ReceivedRequest | undefined,
    invite: IncomingRequest,
  ): Promise<Role> {
    this.current = await this.reserve(route, received, invite);
    return this.current.role;
  }

  /** Holds a place without taking it. Pass the result to `move`, or else call its role's `leave`. */
  async reserve(
    route: Route,
    received: ReceivedRequest | undefined,
    invite: IncomingRequest,
  ): Promise<Reservation> {
    const { call, server, client } = this;
    let reservation: Reservation | undefined = undefined;
    const role = await route.reserve({
      server,
      reporter: call.reporter,
      client,
      invite,
      isFirstInvite: !this.current,
      received,
      notify: (notification) => call.notify(notification),
      // A service can end only a call that is in it, not one that has moved on or never arrived.
      hangUp: (cause) => call.hangUpForService(cause, () => this.current === reservation),
    });
    return (reservation = { route, role });
  }

  /** Resolves when `leg` is on the media thread of its new room. The caller then calls `role.enter`. */
  async move(leg: MediaLeg, next: Reservation): Promise<void> {
    this.leave();
    this.current = next;
    this.call.reporter.report({ type: 'call.moved', ...this.place });
    this.reportJoining();
    if (next.role.room) await leg.moveToThreadOf(next.role.room);
  }

  /** Does nothing unless the call is in a conference. */
  reportJoining(): void {
    const { conference, isControlLeg: control = false } = this.role;
    this.joined = conference;
    if (conference === undefined) return;
    this.call.reporter.report({ type: 'conference.joined', conference, control });
  }

  leave(): void {
    const conference = this.joined;
    if (conference !== undefined)
      this.call.reporter.report({ type: 'conference.left', conference });
    this.joined = undefined;
    this.current?.role.leave?.();
    this.current = undefined;
  }

  private get reservation(): Reservation {
    if (!this.current) throw new Error('The call is in no service');
    return this.current;
  }
}
