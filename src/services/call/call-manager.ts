import type { CallRecord } from '../../events/call-reporter.js';
import type { CallView } from '../../events/call-view.js';
import { writeResponse } from '../../languages/mscml/write.js';
import type { AgentHandler, AnswerableRequest, Invitation } from '../../sip/types.js';
import { type Deferred, deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { type Log, rateLimited } from '../../support/log.js';
import { Admission } from './admission.js';
import { type Faulty, mscmlBody, mscmlIn, sdpBody, sdpIn } from './bodies.js';
import { CallMedia } from './call-media.js';
import { Call } from './call.js';
import type { Context } from '../../operations/server-context.js';
import { LiveView } from './live-view.js';
import { CANCELLED, noteRefusal, refuse } from './refuse.js';
import { responseToFault } from '../mscml/mscml-session.js';
import { checkMscmlInInvite, faultInCreation } from '../conf/conf.js';
import { type Route, routeOf } from '../routes.js';

/** Decides which calls are taken, and keeps those that are up. */
export class Switchboard implements AgentHandler {
  readonly view: CallView;
  private readonly calls = new Map<string, Call>();
  private readonly admission = new Admission();
  /** For OPTIONS, which needs no password. */
  private readonly probeLog: Log;
  private state: 'open' | 'draining' | 'closed' = 'open';
  private emptied: Deferred<void> | undefined;

  constructor(private readonly context: Context) {
    this.view = new LiveView(this.calls, context);
    this.probeLog = rateLimited(context.log);
  }

  /** False once it drains or has closed. */
  get takesCalls(): boolean {
    return this.state === 'open';
  }

  get size(): number {
    return this.calls.size;
  }

  heard(): void {
    this.admission.noteMessage();
  }

  invite(invitation: Invitation): void {
    const record = this.context.journal.open(invitation);
    try {
      this.admission.enter(() => void this.answer(invitation, record));
    } catch (error) {
      this.turnAway(invitation, record, error);
    }
  }

  private async answer(invitation: Invitation, record: CallRecord): Promise<void> {
    if (invitation.answered) return noteRefusal(record, CANCELLED);
    try {
      const route = routeOf(invitation.uri);
      if (!route) throw new Refusal(488, 'The services here are ivr, conf=ID and annc');
      this.checkCapacity(route);
      const asked = mscmlIn(invitation.bodies);
      checkMscmlInInvite(asked, route, true);
      const fault = faultInCreation(asked);
      if (fault) return await this.declineConference(invitation, record, fault);
      const call: Call = new Call(record, this.context, () => this.forget(call));
      this.calls.set(record.id, call);
      await call.open(invitation, route, asked);
    } catch (error) {
      this.turnAway(invitation, record, error);
    }
  }

  private turnAway(invitation: Invitation, record: CallRecord, error: unknown): void {
    refuse(invitation, error, this.context.log.child({ callId: invitation.callId }));
    noteRefusal(record, error);
  }

  /** Load balancers probe with OPTIONS, so it gets what a new call would. */
  options(request: AnswerableRequest): void {
    try {
      this.checkCapacity(undefined);
      request.accept();
    } catch (error) {
      refuse(request, error, this.probeLog.child({ callId: request.callId }));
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
    await Promise.all([...this.calls.values()].map((call) => call.hangUp(cause)));
  }

  private checkCapacity(route: Route | undefined): void {
    const { conferences, maxCalls } = this.context;
    const joinsRoom = route?.service === 'conf' && conferences.find(route.id) !== undefined;
    if (this.state === 'closed' || (this.state === 'draining' && !joinsRoom)) {
      // lab/kamailio.cfg tells a draining node from a full one by the last two words.
      throw new Refusal(503, 'The server is shutting down');
    }
    if (this.calls.size >= maxCalls) throw new Refusal(503, `The server has its ${maxCalls} calls`);
  }

  /** The MSCML response needs a 200 to ride in, but the dialog is then of no use. */
  private async declineConference(
    invitation: Invitation,
    record: CallRecord,
    fault: Faulty,
  ): Promise<void> {
    const { localAddress, bodies, callId } = invitation;
    const log = this.context.log.child({ callId });
    const sdp = await new CallMedia(undefined, localAddress, this.context, log).negotiate(
      sdpIn(bodies),
    );
    log.warn({ cause: fault.text }, 'A conference was not created');
    record.refused(400, fault.text);
    const response = mscmlBody(writeResponse(responseToFault(fault)));
    return invitation.accept([sdpBody(sdp), response], {}).bye();
  }

  private forget(call: Call): void {
    this.calls.delete(call.record.id);
    if (this.calls.size === 0) this.emptied?.resolve();
  }
}
