import type { Member } from '../operations/conference/participant.js';
import type { MediaLeg } from '../media/engine/media-leg.js';
import type { MediaRoom } from '../media/engine/media-room.js';
import type { Ivr, IvrRequest } from '../operations/operation-runner.js';
import type { Outcome } from '../operations/operation.js';
import type {
  ConfigureConferenceRequest,
  ConfigureLegRequest,
} from '../languages/mscml/requests.js';
import type { Route } from './routes.js';

/** What a call is to its service. A method that throws a `Refusal` changes nothing. */
export interface Role {
  readonly kind: 'ivr' | 'participant' | 'control' | 'announcement';
  readonly route: Route;
  readonly room?: MediaRoom;
  readonly member?: Member;
  /** Whether a prompt may be played to it now. */
  readonly takesPrompts: boolean;
  /** The call's media is ready, on the thread of `room`. */
  enter?(leg: MediaLeg): void;
  /** The caller can hear now: the INVITE has been acknowledged, or there is early media. */
  begin?(ivr: Ivr): Promise<void>;
  configureLeg(request: ConfigureLegRequest): Outcome;
  configureConference?(request: ConfigureConferenceRequest): void;
  checkIvr?(request: IvrRequest): void;
  leave?(): void;
}

/** RFC 5022 7: on an IVR call, only the subscriptions of `<configure_leg>` count. */
export const IVR_ROLE: Role = {
  kind: 'ivr',
  route: { service: 'ivr' },
  takesPrompts: true,
  configureLeg: () => ({}),
};
