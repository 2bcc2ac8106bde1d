import { writeResponse } from '../mscml/write.js';
import type { AgentHandler, AnswerableRequest, Invitation } from '../sip/types.js';
import { type Deferred, deferred } from '../support/async.js';
import { Refusal } from '../support/errors.js';
import { Admission } from './admission.js';
import { type Faulty, mscmlBody, mscmlIn, sdpBody, sdpIn } from './bodies.js';
import { CallMedia } from './call/call-media.js';
import { Call } from './call/call.js';
import type { Context } from './context.js';
import { refuse } from './refuse.js';
import { responseToFault } from './requests.js';
import { checkMscmlInInvite, faultInCreation } from './roles/cast.js';
import { type Route, routeOf } from './route.js';

/** Decides which calls are taken, and keeps those that are up. */
export class Switchboard implements AgentHandler {
  private readonly calls = new Set<Call>();
  private readonly admission = new Admission();
  private state: 'open' | 'draining' | 'closed' = 'open';
  private emptied: Deferred<void> | undefined;

  constructor(private readonly context: Context) {}

  get size(): number {
    return this.calls.size;
  }

  invite(invitation: Invitation): void {
    try {
      this.admission.enter(() => void this.answer(invitation));
    } catch (error) {
      refuse(invitation, error, this.context.log.child({ callId: invitation.callId }));
    }
  }

  private async answer(invitation: Invitation): Promise<void> {
    if (invitation.answered) return;
    const { callId } = invitation;
    try {
      const route = routeOf(invitation.uri);
      if (!route) throw new Refusal(488, 'The services here are ivr, conf=ID and annc');
      this.checkCapacity(route);
      const asked = mscmlIn(invitation.bodies);
      checkMscmlInInvite(asked, route, true);
      const fault = faultInCreation(asked);
      if (fault) return await this.declineConference(invitation, fault);
      const call: Call = new Call(callId, this.context, () => this.forget(call));
      this.calls.add(call);
      await call.open(invitation, route, asked);
    } catch (error) {
      refuse(invitation, error, this.context.log.child({ callId }));
    }
  }

  /** Load balancers probe with OPTIONS, so it gets what a new call would. */
  options(request: AnswerableRequest): void {
    try {
      this.checkCapacity(undefined);
      request.accept();
    } catch (error) {
      refuse(request, error, this.context.log.child({ callId: request.callId }));
    }
  }

  /** Refuses new calls, except into the conferences already here. Resolves when none is left. */
  drain(): Promise<void> {
    if (this.state === 'open') this.state = 'draining';
    return this.calls.size === 0 ? Promise.resolve() : (this.emptied ??= deferred()).promise;
  }

  /** Resolves when each BYE has been answered or has failed. */
  async hangUpAll(cause: string): Promise<void> {
    this.state = 'closed';
    await Promise.all([...this.calls].map((call) => call.hangUp(cause)));
  }

  private checkCapacity(route: Route | undefined): void {
    const { conferences, maxCalls } = this.context;
    const joinsRoom = route?.service === 'conf' && conferences.find(route.id) !== undefined;
    if (this.state === 'closed' || (this.state === 'draining' && !joinsRoom)) {
      throw new Refusal(503, 'The server is shutting down');
    }
    if (this.calls.size >= maxCalls) throw new Refusal(503, `The server has its ${maxCalls} calls`);
  }

  /** The MSCML response needs a 200 to ride in, but the dialog is then of no use. */
  private declineConference(invitation: Invitation, fault: Faulty): Promise<void> {
    const { localAddress, bodies, callId } = invitation;
    const sdp = new CallMedia(undefined, localAddress, this.context.codecs).negotiate(
      sdpIn(bodies),
    );
    this.context.log.warn({ callId, cause: fault.text }, 'A conference was not created');
    const response = mscmlBody(writeResponse(responseToFault(fault)));
    return invitation.accept([sdpBody(sdp), response], {}).bye();
  }

  private forget(call: Call): void {
    this.calls.delete(call);
    if (this.calls.size === 0) this.emptied?.resolve();
  }
}
