import type { CallRecord } from '../../events/call-reporter.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import { writeNotification } from '../../languages/mscml/write.js';
import type {
  AnswerableRequest,
  Body,
  EndCause,
  IncomingRequest,
  Invitation,
  Session,
  SessionHandler,
} from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { type Asked, sdpBody, sdpIn } from './bodies.js';
import type { Context } from '../../operations/server-context.js';
import { CANCELLED, noteRefusal, refuse } from './refuse.js';
import type { Role } from '../service.js';
import { isEarly, placeOf, type Route } from '../routes.js';
import { Equipment } from '../../operations/call-context.js';
import { InfoChannel } from './info-channel.js';
import { answerReinvite, answerUpdate } from './answered-call.js';
import { type PlacedCall, Placement } from './current-service.js';
import { Turns } from './call-queue.js';

/** A phone that stays quiet until it is answered may still send this many, to open its NAT. */
const PINHOLE_PACKETS = 10;

/** The life of one SIP dialog, from its first INVITE until it holds nothing. */
export class Call implements SessionHandler, PlacedCall {
  private readonly log: Log;
  private readonly turns: Turns;
  private readonly placement: Placement;
  /** Absent only before the first INVITE has been given a service. */
  private equipment!: Equipment;
  session: Session | undefined;
  private infos: InfoChannel | undefined;
  /** An INVITE that is being worked on, which may mean waiting for a web server. */
  private pending: IncomingRequest | undefined;
  /** The first INVITE, while it has had early media and no final answer. */
  private early: Invitation | undefined;
  private earlyPackets = 0;
  /** What we told a pending INVITE out of turn. */
  private refusal: Refusal | undefined;

  constructor(
    readonly record: CallRecord,
    private readonly context: Context,
    /** Called once, when the call holds nothing any more. */
    private readonly onGone: () => void,
  ) {
    this.log = context.log.child({ callId: record.callId });
    this.turns = new Turns(this.log);
    this.placement = new Placement(this, context);
  }

  /** There from the call's start until it is released. */
  get parts(): { role: Role; equipment: Equipment } | undefined {
    if (this.record.startedAtMs === undefined || this.turns.over) return undefined;
    return { role: this.placement.role, equipment: this.equipment };
  }

  /** Answers the first INVITE. */
  open(invitation: Invitation, route: Route, asked: Asked | undefined): Promise<void> {
    this.pending = invitation;
    return this.turns.take(async () => {
      let failure: unknown;
      try {
        if (await this.setUp(invitation, route, asked)) return;
      } catch (error) {
        if (!invitation.answered) failure = error;
        refuse(invitation, error, this.log);
      } finally {
        this.pending = undefined;
      }
      failure ??= this.refusal ?? CANCELLED;
      if (this.record.startedAtMs !== undefined) return this.release(messageOf(failure));
      noteRefusal(this.record, failure);
      await this.release(undefined);
    });
  }

  ack(bodies: Body[]): Promise<void> {
    return this.takeAnswer(() => {
      if (this.equipment.media.acknowledge(sdpIn(bodies))) return;
      this.log.warn({}, 'The ACK has no SDP answer');
    });
  }

  reinvite(request: AnswerableRequest): Promise<void> {
    this.pending = request;
    return this.turns
      .answer(request, () => answerReinvite(request, this.equipment, this.placement))
      .finally(() => {
        if (this.pending === request) this.pending = undefined;
      });
  }

  update(request: AnswerableRequest): Promise<void> {
    return this.turns.answer(request, () => answerUpdate(request, this.equipment, this.placement));
  }

  info(request: AnswerableRequest): void {
    this.infos?.receive(request);
  }

  currentOffer(): Body {
    return sdpBody(this.equipment.media.description);
  }

  refreshed(bodies: Body[]): Promise<void> {
    return this.takeAnswer(() => this.equipment.media.refresh(sdpIn(bodies)));
  }

  ended(cause: EndCause): Promise<void> {
    return this.turns.take(() => this.release(cause));
  }

  notify(notification: MscmlNotification): void {
    this.infos?.notify(writeNotification(notification));
  }

  /** Resolves when the BYE has been answered or has failed. */
  hangUp(cause: string): Promise<void> {
    this.refusePending(503, cause);
    return this.end(cause, () => true);
  }

  dismiss(cause: string, stillHere: () => boolean): Promise<void> {
    if (!this.session) this.refusePending(486, cause);
    return this.end(cause, stillHere);
  }

  /** False if the INVITE was cancelled or refused meanwhile. */
  private async setUp(
    invitation: Invitation,
    route: Route,
    asked: Asked | undefined,
  ): Promise<boolean> {
    const { placement, log } = this;
    const role = await placement.start(route, asked, invitation);
    const equipment = (this.equipment = new Equipment(role, this, this.context, log));
    await equipment.open(invitation);
    if (invitation.answered) return false;
    const offer = sdpIn(invitation.bodies);
    let sdp = equipment.negotiate(offer, role);
    if (typeof sdp !== 'string') sdp = await sdp;
    if (invitation.answered) return false;
    equipment.media.apply();
    this.record.started(placeOf(role.route));
    placement.arrive();
    if (equipment.leg) role.enter?.(equipment.leg);
    const bodies = [sdpBody(sdp), ...(await equipment.performInInvite(asked, role))];
    if (invitation.answered) return false;
    log.info({ service: invitation.uri.user, from: invitation.source.address }, 'Call started');
    if (offer !== undefined && isEarly(route)) {
      this.early = invitation;
      // Many phones send nothing until they are answered.
      if (equipment.leg) equipment.leg.expectsMedia = false;
      invitation.signal.addEventListener('abort', () => void this.ended(invitation.endCause));
      invitation.progress(bodies, () => this.mediaHasCome());
      await role.begin?.(equipment.ivr);
    } else {
      this.session = invitation.accept(bodies, this);
      this.infos = new InfoChannel(this.session, this.turns, equipment, placement, log);
    }
    return true;
  }

  /** Since it was last asked. */
  private async mediaHasCome(): Promise<boolean> {
    const { leg } = this.equipment;
    const reading = leg && (await this.context.engine.inspect([leg.id])).get(leg.id);
    const before = this.earlyPackets;
    this.earlyPackets = reading?.quality?.packetsReceived ?? before;
    return this.earlyPackets > Math.max(before, PINHOLE_PACKETS);
  }

  /** An answer can't be refused, so one that is of no use ends the call. */
  private takeAnswer(read: () => void): Promise<void> {
    return this.turns.take(async () => {
      try {
        read();
      } catch (error) {
        return void this.hangUp(`its SDP answer is unusable: ${messageOf(error)}`);
      }
      const { role } = this.placement;
      await this.equipment.applyMedia(role);
      await role.begin?.(this.equipment.ivr);
    });
  }

  /** Out of turn, since the answer is what ends a fetch that the INVITE waits for. */
  private refusePending(status: number, cause: string): void {
    if (!this.pending || this.pending.answered || this.early) return;
    this.refusal = new Refusal(status, `The call can't go on: ${cause}`);
    refuse(this.pending, this.refusal, this.log);
  }

  private async end(cause: string, applies: () => boolean): Promise<void> {
    let bye: Promise<void> | undefined;
    await this.turns.take(async () => {
      if (!applies()) return;
      // The running request's response goes first, and with it the news that a recording is whole.
      await this.equipment.stopForGood();
      this.early?.reject(487);
      bye = this.session?.bye();
      await this.release(cause);
    });
    await bye;
  }

  /** Frees all that the call holds. Without a `cause`, it never started. */
  private async release(cause: string | undefined): Promise<void> {
    this.turns.over = true;
    const equipment = this.equipment as Equipment | undefined;
    try {
      const closed = equipment?.close();
      this.placement.leave();
      const quality = await closed;
      if (!cause) return;
      this.log.info({ cause, quality }, 'Call ended');
      const { format, srtp } = equipment?.media.stream ?? {};
      this.record.ended({ cause, codec: format?.codec, encrypted: srtp !== undefined, quality });
    } finally {
      void Promise.resolve(equipment?.requests.transfersDone()).then(this.onGone);
    }
  }
}
