import type { Guest } from '../conference/conference.js';
import type { MediaLeg } from '../engine/media-leg.js';
import { Ivr } from '../ivr/ivr.js';
import { KeyBuffer } from '../ivr/key-buffer.js';
import { LegEvents } from '../ivr/leg-events.js';
import type { MscmlNotification, MscmlResponse } from '../mscml/responses.js';
import { MSCML_TYPE, writeNotification, writeResponse } from '../mscml/write.js';
import type {
  AnswerableRequest,
  Body,
  EndCause,
  Invitation,
  Session,
  SessionHandler,
} from '../sip/types.js';
import { Queue } from '../support/async.js';
import { messageOf, Refusal } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { type Asked, mscmlBody, mscmlIn, relayedKeyIn, sdpBody, sdpIn } from './bodies.js';
import { CallMedia } from './call-media.js';
import type { Context } from './context.js';
import { refuse } from './refuse.js';
import { Requests } from './requests.js';
import { castRole, checkMscmlInInvite } from './roles/cast.js';
import type { Role } from './roles/role.js';
import { type Route, routeOf, sameRoute } from './route.js';

const MOST_WAITING_REQUESTS = 256;

/** Ties one SIP dialog to its leg and its role. All that happens to it takes its turn in a queue. */
export class Call implements SessionHandler, Guest {
  private readonly log: Log;
  private readonly queue = new Queue();
  private role!: Role;
  private leg: MediaLeg | undefined;
  private media!: CallMedia;
  private requests!: Requests;
  /** The INVITE, until it has its final answer. */
  private invitation: Invitation | undefined;
  private session: Session | undefined;
  private released = false;

  constructor(
    readonly callId: string,
    private readonly context: Context,
    /** Called once, when the call holds nothing any more. */
    private readonly onGone: () => void,
  ) {
    this.log = context.log.child({ callId });
  }

  /** Answers the first INVITE. */
  open(invitation: Invitation, route: Route, asked: Asked | undefined): Promise<void> {
    const { signal } = invitation;
    this.invitation = invitation;
    return this.queue.run(async () => {
      try {
        this.role = await castRole(route, this, this.context, { asked, first: true, signal });
        await this.equip(invitation.localAddress);
        signal.throwIfAborted();
        const offer = sdpIn(invitation.bodies);
        const bodies = [sdpBody(this.media.negotiate(offer))];
        this.media.apply();
        if (this.leg) this.role.enter?.(this.leg);
        bodies.push(...(await this.performInInvite(asked)));
        this.log.info(
          { service: invitation.uri.user, from: invitation.source.address },
          'Call started',
        );
        if (offer !== undefined && isEarly(route)) return await this.playEarly(invitation, bodies);
        this.invitation = undefined;
        this.session = invitation.accept(bodies, this);
      } catch (error) {
        if (!signal.aborted) refuse(invitation, error, this.log);
        await this.release(undefined);
      }
    });
  }

  ack(bodies: Body[]): Promise<void> {
    return this.inTurn(async () => {
      try {
        if (!this.media.acknowledge(sdpIn(bodies))) this.log.warn({}, 'The ACK has no SDP answer');
      } catch (error) {
        return void this.hangUp(`its SDP answer is unusable: ${messageOf(error)}`);
      }
      await this.applyMedia();
      await this.role.begin?.(this.requests.ivr);
    });
  }

  reinvite(request: AnswerableRequest): Promise<void> {
    return this.answerInTurn(request, async () => {
      const asked = mscmlIn(request.bodies);
      const route = routeOf(request.uri) ?? this.role.route;
      checkMscmlInInvite(asked, route, false);
      const moves = !sameRoute(route, this.role.route);
      if (moves && !this.leg) throw new Refusal(488, "A control leg can't move to another service");
      const next = moves
        ? await castRole(route, this, this.context, { asked, first: false })
        : undefined;
      let sdp: string;
      try {
        if (request.answered) return next?.leave?.();
        sdp = this.media.negotiate(sdpIn(request.bodies));
      } catch (error) {
        next?.leave?.();
        throw error;
      }
      await this.applyMedia();
      if (next && this.leg) await this.move(this.leg, next);
      request.accept([sdpBody(sdp), ...(await this.performInInvite(asked))]);
    });
  }

  update(request: AnswerableRequest): Promise<void> {
    return this.answerInTurn(request, async () => {
      const offer = sdpIn(request.bodies);
      if (offer === undefined || request.bodies.length > 1) {
        throw new Refusal(400, 'An UPDATE can hold only SDP');
      }
      request.accept([sdpBody(this.media.negotiate(offer))]);
      await this.applyMedia();
    });
  }

  info(request: AnswerableRequest): void {
    try {
      if (sdpIn(request.bodies) !== undefined) {
        return request.reject(415, { headers: { Accept: MSCML_TYPE } });
      }
      if (this.queue.length > MOST_WAITING_REQUESTS)
        throw new Refusal(503, 'Too many requests wait');
      const asked = mscmlIn(request.bodies);
      const relayed = relayedKeyIn(request.bodies);
      request.accept();
      void this.inTurn(async () => {
        if (relayed && this.leg) {
          this.requests.events.keyDown(relayed.key);
          this.requests.events.keyUp(relayed.key, relayed.durationMs);
        }
        if (!asked) return;
        await this.requests.perform(asked, this.role, (response) => {
          this.sendInfo(writeResponse(response));
        });
      });
    } catch (error) {
      refuse(request, error, this.log);
    }
  }

  currentOffer(): Body {
    return sdpBody(this.media.description);
  }

  ended(cause: EndCause): Promise<void> {
    return this.queue.run(() => this.release(cause));
  }

  notify(notification: MscmlNotification): void {
    this.sendInfo(writeNotification(notification));
  }

  async hangUp(cause: string): Promise<void> {
    let bye: Promise<void> | undefined;
    await this.inTurn(async () => {
      // The running request's response goes first, and with it the news that a recording is whole.
      await this.requests.ivr.stop();
      this.invitation?.reject(487);
      bye = this.session?.bye();
      await this.release(cause);
    });
    await bye;
  }

  private inTurn(task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.released ? undefined : task()))
      .catch((err: unknown) => this.log.error({ err }, 'A call met an error'));
  }

  private answerInTurn(request: AnswerableRequest, task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.released ? request.reject(481) : task()))
      .catch((error: unknown) => refuse(request, error, this.log));
  }

  /** Gives the call a leg with ports, unless it is a control leg, and the means to run requests. */
  private async equip(localAddress: string): Promise<void> {
    const { engine, resources, codecs } = this.context;
    const { log, role } = this;
    if (role.kind !== 'control') {
      this.leg = engine.createLeg(
        {
          keyDown: (key) => this.released || events.keyDown(key),
          keyUp: (key, durationMs) => events.keyUp(key, durationMs),
          signal: (type) => events.signal(type),
          mediaTimeout: () => void this.hangUp('no RTP came'),
          lost: (cause) => {
            log.error({ cause }, 'A call lost its media');
            void this.hangUp('its media was lost');
          },
        },
        role.room,
      );
    }
    const ivr = new Ivr({
      endpoint: this.leg ?? role.room!,
      keys: new KeyBuffer(),
      resources,
      log,
    });
    const events = new LegEvents(ivr, (notification) => this.notify(notification));
    this.requests = new Requests(ivr, events, this.leg, this.context, log);
    await this.leg?.open();
    this.media = new CallMedia(this.leg, localAddress, codecs);
  }

  private async playEarly(invitation: Invitation, bodies: Body[]): Promise<void> {
    invitation.signal.addEventListener('abort', () => void this.ended('cancelled'));
    invitation.progress(bodies);
    await this.role.begin?.(this.requests.ivr);
  }

  private async performInInvite(asked: Asked | undefined): Promise<Body[]> {
    const responses: MscmlResponse[] = [];
    if (asked) await this.requests.perform(asked, this.role, (each) => responses.push(each));
    return responses.map((response) => mscmlBody(writeResponse(response)));
  }

  /** A change of media is an implicit `<stop>` (RFC 5022 6), but an announcement plays on. */
  private async applyMedia(): Promise<void> {
    const stops = this.media.changing && this.leg && this.role.kind !== 'announcement';
    if (stops) await this.requests.ivr.stop();
    this.media.apply();
  }

  private async move(leg: MediaLeg, next: Role): Promise<void> {
    await this.requests.ivr.stop();
    this.role.leave?.();
    this.role = next;
    if (next.room) await leg.approach(next.room);
    next.enter?.(leg);
  }

  private sendInfo(xml: string): void {
    if (!this.session?.active) return;
    this.session.info([mscmlBody(xml)]).catch((error: unknown) => {
      if (this.session?.active) this.log.warn({ cause: messageOf(error) }, 'An INFO was not taken');
    });
  }

  /** Frees all that the call holds. Without a `cause`, it never started. */
  private async release(cause: string | undefined): Promise<void> {
    if (this.released) return;
    this.released = true;
    // The first INVITE may have failed before either of these was made.
    const role = this.role as Role | undefined;
    const requests = this.requests as Requests | undefined;
    const stopped = requests?.ivr.stop();
    requests?.events.close();
    role?.leave?.();
    const [quality] = await Promise.all([this.leg?.close(), stopped]);
    if (cause) this.log.info({ cause, quality }, 'Call ended');
    void (requests?.transfersDone() ?? Promise.resolve()).then(this.onGone);
  }
}

function isEarly(route: Route): boolean {
  return route.service === 'annc' && route.parameters.get('early')?.toLowerCase() === 'yes';
}
