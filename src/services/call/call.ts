import type { CallReporter } from '../../events/call-reporter.js';
import type { ReceivedRequest } from '../../languages/mscml/read.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import { CallContext } from '../../operations/call-context.js';
import type { ServerContext } from '../../operations/server-context.js';
import type { EndCause, Invitation, Session } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { MscmlSession } from '../mscml/mscml-session.js';
import type { Route } from '../service.js';
import { AnsweredCall, type AnsweredCallOwner } from './answered-call.js';
import { sdpBody, sdpIn } from './bodies.js';
import { CallMedia, mediaHostFor } from './call-media.js';
import { CallQueue } from './call-queue.js';
import { CurrentService, type ServedCall } from './current-service.js';
import { CANCELLED, refuse, reportRefusal } from './refuse.js';

/**
 *   proceeding ──200──▶ answered ──BYE──▶ ended
 *        ├───────183──▶ early ─────487──────▲
 *        └───────refusal or CANCEL──────────┘
 */
export type CallState =
  /** `refusal` is set if the server has ended the call while it was being set up. */
  | { name: 'proceeding'; invitation: Invitation; refusal?: Refusal }
  | { name: 'early'; invitation: Invitation; context: CallContext }
  | { name: 'answered'; answered: AnsweredCall; context: CallContext }
  | { name: 'ended' };

/** The life of one call, from its first INVITE until it holds nothing. */
export class Call implements AnsweredCallOwner, ServedCall {
  state: CallState;
  readonly queue: CallQueue;
  readonly service: CurrentService;
  private readonly log: Log;

  constructor(
    invitation: Invitation,
    readonly reporter: CallReporter,
    private readonly server: ServerContext,
    /** Called once, when the call holds nothing any more. */
    private readonly onGone: () => void,
  ) {
    this.state = { name: 'proceeding', invitation };
    this.log = server.log.child({ callId: reporter.callId });
    this.queue = new CallQueue(this.log);
    this.service = new CurrentService(this, server, invitation.client);
  }

  /** Absent unless the call is answered. */
  get session(): Session | undefined {
    return this.state.name === 'answered' ? this.state.answered.session : undefined;
  }

  /** Answers or refuses the first INVITE. `received` is the MSCML in it. */
  open(route: Route, received: ReceivedRequest | undefined): Promise<void> {
    const { state, server, reporter, log } = this;
    if (state.name !== 'proceeding') throw new Error('The call has been opened already');
    const { invitation } = state;
    return this.queue.run(async () => {
      let context: CallContext | undefined;
      let failure: unknown;
      try {
        const role = await this.service.start(route, received, invitation);
        context = new CallContext(server, reporter, log, role, this.hangUpLater);
        if (await this.setUp(invitation, context, received)) return;
      } catch (error) {
        if (!invitation.answered) failure = error;
        refuse(invitation, error, log);
      }
      failure ??= state.refusal ?? CANCELLED;
      if (reporter.startedAtMs !== undefined) return this.release(context, messageOf(failure));
      reportRefusal(reporter, failure);
      await this.release(context, undefined);
    });
  }

  /** The SIP stack has ended the call. */
  ended(cause: EndCause): Promise<void> {
    return this.queue.run(async () => {
      if ('context' in this.state) await this.release(this.state.context, cause);
    });
  }

  // These two last as long as the call. As closures of `open` or `setUp`, they would keep the
  // INVITE in memory too.
  readonly notify = (notification: MscmlNotification): void => {
    if (this.state.name === 'answered') this.state.answered.infos.notify(notification);
  };
  private readonly hangUpLater = (cause: string): void => void this.hangUp(cause);

  /** Resolves when the BYE has been answered or has failed. */
  hangUp(cause: string): Promise<void> {
    this.refuseInvite(503, cause);
    return this.end(cause, () => true);
  }

  hangUpForService(cause: string, isStillHere: () => boolean): Promise<void> {
    if (this.state.name === 'proceeding') this.refuseInvite(486, cause);
    return this.end(cause, isStillHere);
  }

  /** Returns false if the INVITE was cancelled or refused meanwhile. */
  private async setUp(
    invitation: Invitation,
    context: CallContext,
    received: ReceivedRequest | undefined,
  ): Promise<boolean> {
    const { service, server, log } = this;
    const { route, role } = service;
    const { leg } = context;
    await leg?.open(mediaHostFor(invitation));
    if (invitation.answered) return false;
    const media = new CallMedia(server, invitation.localAddress, log, { context, owner: this });
    const offer = sdpIn(invitation.bodies);
    let sdp = media.negotiate(offer, role);
    if (typeof sdp !== 'string') sdp = await sdp;
    if (invitation.answered) return false;
    media.apply();
    this.reporter.started(service.place);
    service.reportJoining();
    if (leg) role.enter?.(leg);
    const mscml = new MscmlSession(context, media.fax, this.notify);
    const bodies = [sdpBody(sdp), ...(await mscml.performInInvite(received, role))];
    if (invitation.answered) return false;
    log.info({ service: invitation.uri.user, from: invitation.source.address }, 'Call started');
    if (offer === undefined || !route.isEarly) {
      const answered = new AnsweredCall(invitation, bodies, this, context, media, mscml);
      this.state = { name: 'answered', answered, context };
      return true;
    }
    this.state = { name: 'early', invitation, context };
    // Many phones send nothing until they are answered.
    if (leg) leg.expectsMedia = false;
    invitation.signal.addEventListener('abort', () => void this.ended(invitation.endCause));
    invitation.progress(bodies, () => media.hasReceivedMore());
    await role.begin?.(context);
    return true;
  }

  /**
   * Bypasses the call's queue: the INVITE or re-INVITE may be blocking it on a fetch, and only
   * answering that request aborts the fetch.
   */
  private refuseInvite(status: number, cause: string): void {
    const { state } = this;
    const refusal = (): Refusal => new Refusal(status, `The call can't go on: ${cause}`);
    if (state.name === 'answered') state.answered.refuseReinvite(refusal);
    if (state.name !== 'proceeding' || state.invitation.answered) return;
    refuse(state.invitation, (state.refusal = refusal()), this.log);
  }

  private async end(cause: string, applies: () => boolean): Promise<void> {
    let bye: Promise<void> | undefined;
    await this.queue.run(async () => {
      const { state } = this;
      if (!('context' in state) || !applies()) return;
      // The running request's response must leave before the BYE: it says that a recording is whole.
      await state.context.beginEnding();
      if (state.name === 'early') state.invitation.reject(487);
      else bye = state.answered.session.bye();
      await this.release(state.context, cause);
    });
    await bye;
  }

  /** Frees all that the call holds. A call that never started has no `cause`, and may have no `context`. */
  private async release(
    context: CallContext | undefined,
    cause: string | undefined,
  ): Promise<void> {
    const mscml = this.state.name === 'answered' ? this.state.answered.mscml : undefined;
    this.state = { name: 'ended' };
    this.queue.close();
    try {
      const closed = context?.close();
      this.service.leave();
      const quality = await closed;
      if (!cause) return;
      this.log.info({ cause, quality }, 'Call ended');
      const { format, srtp } = context?.leg?.stream ?? {};
      this.reporter.ended({ cause, codec: format?.codec, encrypted: srtp !== undefined, quality });
    } finally {
      void Promise.resolve(mscml?.transfersDone()).then(this.onGone);
    }
  }
}
