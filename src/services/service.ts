// What a service provides. To add one, write a folder like annc/ and list it in routes.ts.
import type { CallReporter } from '../events/call-reporter.js';
import type { ReceivedRequest, FaultyRequest } from '../languages/mscml/read.js';
import type {
  ConfigureConferenceRequest,
  ConfigureLegRequest,
  IvrRequest,
} from '../languages/mscml/requests.js';
import type { MscmlNotification } from '../languages/mscml/responses.js';
import type { MediaLeg } from '../media/engine/media-leg.js';
import type { CallContext, MediaPlacement } from '../operations/call-context.js';
import type { Participant, Team } from '../operations/conference/participant.js';
import type { ServerContext } from '../operations/server-context.js';
import type { IncomingRequest, SipUri } from '../sip/types.js';

/** What the user part of a Request-URI can name (RFC 4240 2). */
export interface Service {
  /** In lower case, as it stands in the URI, in events and in metrics. */
  readonly name: string;
  /** How it is dialled, for the refusal of a URI that names no service. */
  readonly usage: string;
  /** `argument` follows an `=` in the user part. Returns nothing, or throws a `Refusal`, to refuse it. */
  route(argument: string | undefined, parameters: SipUri['parameters']): Route | undefined;
}

/** One destination in a service, such as one conference. */
export interface Route {
  readonly service: string;
  /** A re-INVITE moves a call only if this differs from that of the call's present route. */
  readonly key: string;
  /** Media starts after a 183, and the INVITE is never answered (RFC 4240 3.2). */
  readonly isEarly?: boolean;
  /**
   * Without this method, a first INVITE can't hold MSCML. If it returns a fault, that is sent as
   * the MSCML response in the 200, and a BYE follows.
   */
  checkFirstRequest?(received: ReceivedRequest): FaultyRequest | undefined;
  /** Whether the call would join something that is under way, which a draining server allows. */
  isUnderWay?(server: ServerContext): boolean;
  /** Admits a call, or throws a `Refusal`. The role's `leave` is always called later. */
  reserve(call: ArrivingCall): Role | Promise<Role>;
}

/** A call that is about to enter a service, by its first INVITE or by a move. */
export interface ArrivingCall {
  readonly server: ServerContext;
  readonly reporter: CallReporter;
  /** Who placed it: the digest user, the certificate's holder, or the address. */
  readonly client: string;
  readonly invite: IncomingRequest;
  readonly isFirstInvite: boolean;
  /** The MSCML in that INVITE. */
  readonly received: ReceivedRequest | undefined;
  notify(notification: MscmlNotification): void;
  /** Does nothing if the call has moved on by then. Resolves when its BYE is answered or fails. */
  hangUp(cause: string): Promise<void>;
}

/** What a call is in its service. A method that throws a `Refusal` changes nothing. */
export type Role = MediaPlacement & {
  /** As the console shows it. */
  readonly name: string;
  /** The conference's ID, as its first INVITE spelled it. */
  readonly conference?: string;
  readonly participant?: Participant;
  /** Whether a prompt may be played to the call now. */
  readonly takesPrompts: boolean;
  /** Why the call can't carry a fax now, if it can't. */
  readonly faxObstacle?: string;
  /** The service runs an operation of its own, which `<stop>` and a change of media don't end. */
  readonly ownsOperation?: boolean;
  /** The call's leg is ready, on the media thread of `room`. */
  enter?(leg: MediaLeg): void;
  /** The caller can hear now: there is early media, or an INVITE has had its ACK. Repeats with each ACK. */
  begin?(call: CallContext): Promise<void>;
  /** Applies all of a `<configure_leg>` but its subscriptions, which work in every service. */
  configureLeg?(request: ConfigureLegRequest): Team | undefined;
  configureConference?(request: ConfigureConferenceRequest): void;
  /** Throws a `Refusal` if the call can't run this request now. */
  checkIvr?(request: IvrRequest): void;
  leave?(): void;
};
