import { type ReceivedRequest, typeOf } from '../../languages/mscml/read.js';
import type { CallContext } from '../../operations/call-context.js';
import type {
  AnswerableRequest,
  Body,
  EndCause,
  Invitation,
  Session,
  SessionHandler,
} from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { MscmlSession } from '../mscml/mscml-session.js';
import { routeOf } from '../routes.js';
import { mscmlInInvite, sdpBody, sdpIn } from './bodies.js';
import type { CallMedia } from './call-media.js';
import type { CallQueue } from './call-queue.js';
import type { CurrentService } from './current-service.js';
import { InfoChannel } from './info-channel.js';
import { refuse } from './refuse.js';

/** What an answered call needs of its `Call`. */
export interface AnsweredCallOwner {
  readonly queue: CallQueue;
  readonly service: CurrentService;
  hangUp(cause: string): Promise<void>;
  ended(cause: EndCause): Promise<void>;
}

/**
 * Handles the requests within a call's dialog: ACK, re-INVITE, UPDATE and INFO. One that is refused
 * or cancelled changes nothing.
 */
export class AnsweredCall implements SessionHandler {
  readonly session: Session;
  readonly infos: InfoChannel;
  /** The re-INVITE that is being worked on, which may mean waiting for a web server. */
  private reinviting: AnswerableRequest | undefined;

  /** Answers `invitation` with 200 and `bodies`. */
  constructor(
    invitation: Invitation,
    bodies: Body[],
    private readonly owner: AnsweredCallOwner,
    private readonly call: CallContext,
    private readonly media: CallMedia,
    readonly mscml: MscmlSession,
  ) {
    this.session = invitation.accept(bodies, this);
    this.infos = new InfoChannel(this.session, owner.queue, call, mscml, owner.service);
  }

  ack(bodies: Body[]): Promise<void> {
    return this.takeAnswer(() => {
      if (!this.media.acknowledge(sdpIn(bodies)))
        this.call.log.warn({}, 'The ACK has no SDP answer');
    });
  }

  reinvite(request: AnswerableRequest): Promise<void> {
    this.reinviting = request;
    return this.owner.queue
      .answer(request, () => this.answerReinvite(request))
      .finally(() => {
        if (this.reinviting === request) this.reinviting = undefined;
      });
  }

  update(request: AnswerableRequest): Promise<void> {
    return this.owner.queue.answer(request, async () => {
      const offer = sdpIn(request.bodies);
      if (offer === undefined || request.bodies.length > 1) {
        throw new Refusal(400, 'An UPDATE can hold only SDP');
      }
      const answer = this.media.negotiate(offer, this.owner.service.role);
      request.accept([sdpBody(typeof answer === 'string' ? answer : await answer)]);
      await this.applyMedia();
    });
  }

  info(request: AnswerableRequest): void {
    this.infos.receive(request);
  }

  currentOffer(): Body {
    return sdpBody(this.media.description);
  }

  refreshed(bodies: Body[]): Promise<void> {
    return this.takeAnswer(() => this.media.refresh(sdpIn(bodies)));
  }

  ended(cause: EndCause): Promise<void> {
    return this.owner.ended(cause);
  }

  /** Refuses the re-INVITE that is being worked on, if there is one. */
  refuseReinvite(refusal: () => Refusal): void {
    if (this.reinviting) refuse(this.reinviting, refusal(), this.call.log);
  }

  private async answerReinvite(request: AnswerableRequest): Promise<void> {
    const { service } = this.owner;
    const { leg, operations } = this.call;
    const received = mscmlInInvite(request.bodies);
    const route = routeOf(request.uri) ?? service.route;
    const moves = route.key !== service.route.key;
    if (moves) this.checkMove(received);
    const next = moves ? await service.reserve(route, received, request) : undefined;
    let sdp: string;
    try {
      if (!request.commit()) return next?.role.leave?.();
      const ours = this.media.negotiate(sdpIn(request.bodies), next?.role ?? service.role);
      sdp = typeof ours === 'string' ? ours : await ours;
    } catch (error) {
      next?.role.leave?.();
      throw error;
    }
    if (next) await operations.stop();
    await this.applyMedia();
    if (next && leg) {
      await service.move(leg, next);
      // In the same turn as the <configure_leg> below, so that a leg that joins muted is never heard.
      next.role.enter?.(leg);
    }
    request.accept([sdpBody(sdp), ...(await this.mscml.performInInvite(received, service.role))]);
  }

  private checkMove(received: ReceivedRequest | undefined): void {
    if (!this.call.leg) throw new Refusal(488, "A control leg can't move to another service");
    if (received && typeOf(received) === 'configure_conference') {
      throw new Refusal(400, "A call can't become a control leg; send a new INVITE");
    }
  }

  /** An SDP answer can't be refused, so one that `read` finds unusable ends the call. */
  private takeAnswer(read: () => void): Promise<void> {
    const { owner } = this;
    return owner.queue.run(async () => {
      try {
        read();
      } catch (error) {
        return void owner.hangUp(`its SDP answer is unusable: ${messageOf(error)}`);
      }
      await this.applyMedia();
      await owner.service.role.begin?.(this.call);
    });
  }

  /**
   * A change of media stops the running operation (RFC 5022 6), except a service's own, and a fax
   * that can go on over the new media.
   */
  private async applyMedia(): Promise<void> {
    const { media, call } = this;
    const goesOn = this.owner.service.role.ownsOperation || (media.fax?.pending && media.suitsFax);
    if (media.changing && call.leg && !goesOn) await call.operations.stop();
    media.apply();
  }
}
