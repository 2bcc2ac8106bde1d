import type { CallReporter, FirstInvite } from '../../events/call-reporter.js';
import type { CallView } from '../../events/call-view.js';
import type { FaultyRequest } from '../../languages/mscml/read.js';
import { writeResponse } from '../../languages/mscml/write.js';
import type {
  AgentHandler,
  AnswerableRequest,
  Invitation,
  RejectOptions,
} from '../../sip/types.js';
import { type Deferred, deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { type Log, rateLimited } from '../../support/log.js';
import { Admission } from './admission.js';
import { mscmlBody, mscmlInInvite, sdpBody, sdpIn } from './bodies.js';
import { CallMedia } from './call-media.js';
import { Call } from './call.js';
import type { ServerContext } from '../../operations/server-context.js';
import { LiveView } from './live-view.js';
import { CANCELLED, rejectOptionsOf, reportRefusal, refuse } from './refuse.js';
import { responseToFault } from '../mscml/results.js';
import { routeOf, SERVICES } from '../routes.js';
import type { Route } from '../service.js';

const USAGES = SERVICES.map(({ usage }) => usage);
const NO_SUCH_SERVICE = `The services here are ${USAGES.slice(0, -1).join(', ')} and ${USAGES.at(-1)}`;
const OVERLOADED = new Refusal(503, 'Calls are coming faster than the server can set them up');
const OVERLOADED_REJECTION = rejectOptionsOf(OVERLOADED);

/** Decides which calls are taken, and keeps those that are up. */
export class CallManager implements AgentHandler {
  readonly view: CallView;
  private readonly calls = new Map<string, Call>();
  private readonly admission: Admission;
  /** Rate-limited, because anyone can send OPTIONS without a password. */
  private readonly probeLog: Log;
  /** Rate-limited, because a line for each refusal would add to the overload. */
  private readonly overloadLog: Log;
  private state: 'open' | 'draining' | 'closed' = 'open';
  private emptied: Deferred<void> | undefined;

  constructor(private readonly server: ServerContext) {
    this.admission = new Admission(server.engine);
    this.view = new LiveView(this.calls, server);
    this.probeLog = rateLimited(server.log);
    this.overloadLog = rateLimited(server.log);
  }

  /** False once it drains or has closed. */
  get takesCalls(): boolean {
    return this.state === 'open';
  }

  get size(): number {
    return this.calls.size;
  }

  messageReceived(): void {
    this.admission.noteMessage();
  }

  checkLoad(): RejectOptions | undefined {
    return this.admission.screen() === 'refuse' ? OVERLOADED_REJECTION : undefined;
  }

  reportShed(invite: FirstInvite): void {
    const { code: status, message: cause } = OVERLOADED;
    this.overloadLog.info({ callId: invite.callId, status, cause }, 'Refused a SIP request');
    reportRefusal(this.server.eventBus.open(invite), OVERLOADED);
  }

  invite(invitation: Invitation): void {
    const reporter = this.server.eventBus.open(invitation);
    this.admission.enter(() => void this.answer(invitation, reporter));
  }

  private async answer(invitation: Invitation, reporter: CallReporter): Promise<void> {
    if (invitation.answered) return reportRefusal(reporter, CANCELLED);
    try {
      const route = routeOf(invitation.uri);
      if (!route) throw new Refusal(488, NO_SUCH_SERVICE);
      this.checkCapacity(route);
      const received = mscmlInInvite(invitation.bodies);
      if (received && !route.checkFirstRequest) {
        throw new Refusal(400, `The first INVITE to ${route.service} can't hold MSCML`);
      }
      const fault = received && route.checkFirstRequest?.(received);
      if (fault) return await this.declineConference(invitation, reporter, fault);
      const call: Call = new Call(invitation, reporter, this.server, () => this.forget(call));
      this.calls.set(reporter.id, call);
      await call.open(route, received);
    } catch (error) {
      refuse(invitation, error, this.server.log.child({ callId: invitation.callId }));
      reportRefusal(reporter, error);
    }
  }

  /**
   * Load balancers probe with OPTIONS, so it gets 503 when the server is full or draining. Not in
   * overload, though: all its calls would move to the other servers, and overload those.
   */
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
    const { maxCalls } = this.server.settings;
    if (
      this.state === 'closed' ||
      (this.state === 'draining' && !route?.isUnderWay?.(this.server))
    ) {
      // lab/kamailio.cfg tells a draining node from a full one by the last two words.
      throw new Refusal(503, 'The server is shutting down');
    }
    if (this.calls.size >= maxCalls) throw new Refusal(503, `The server has its ${maxCalls} calls`);
  }

  /** Only a 200 can carry the MSCML response, so the call is answered and then hung up at once. */
  private async declineConference(
    invitation: Invitation,
    reporter: CallReporter,
    fault: FaultyRequest,
  ): Promise<void> {
    const { localAddress, bodies, callId } = invitation;
    const log = this.server.log.child({ callId });
    const sdp = await new CallMedia(this.server, localAddress, log).negotiate(sdpIn(bodies));
    log.warn({ cause: fault.text }, 'A conference was not created');
    reporter.refused(400, fault.text);
    const response = mscmlBody(writeResponse(responseToFault(fault)));
    return invitation.accept([sdpBody(sdp), response], {}).bye();
  }

  private forget(call: Call): void {
    this.calls.delete(call.reporter.id);
    if (this.calls.size === 0) this.emptied?.resolve();
  }
}
