import type { MediaLeg } from '../media/engine/media-leg.js';
import type { CallRecord } from '../events/call-reporter.js';
import { Ivr } from './operation-runner.js';
import { KeyBuffer } from './collect/key-buffer.js';
import { LegEvents } from './collect/key-input.js';
import type { MscmlNotification } from '../languages/mscml/responses.js';
import { writeResponse } from '../languages/mscml/write.js';
import type { MediaQuality } from '../media/rtp/rtp-session.js';
import type { Body, Invitation } from '../sip/types.js';
import type { Log } from '../support/log.js';
import { type Asked, mscmlBody } from '../services/call/bodies.js';
import type { Context } from './server-context.js';
import { Requests } from '../services/mscml/mscml-session.js';
import type { Role } from '../services/service.js';
import { CallFax, type FaxOwner } from '../services/call/call-fax.js';
import { CallMedia } from '../services/call/call-media.js';

const MAIN_LOOPBACK = ['127.0.0.1', '::1'];

export interface EquipmentOwner extends FaxOwner {
  readonly record: CallRecord;
  notify(notification: MscmlNotification): void;
}

/** What a call keeps from one role to the next: its leg, its SDP, and the means to run requests. */
export class Equipment {
  /** A control leg has none. */
  readonly leg: MediaLeg | undefined;
  readonly ivr: Ivr;
  readonly events: LegEvents;
  readonly requests: Requests;
  /** There once `open` has resolved. */
  media!: CallMedia;
  /** There once `open` has resolved, if there is a leg. */
  fax: CallFax | undefined;
  private closed = false;

  constructor(
    role: Role,
    private readonly owner: EquipmentOwner,
    private readonly context: Context,
    private readonly log: Log,
  ) {
    const { engine, resources } = context;
    if (role.kind !== 'control') {
      this.leg = engine.createLeg(
        {
          keyDown: (key) => this.closed || this.events.keyDown(key),
          keyUp: (key, durationMs) => this.events.keyUp(key, durationMs),
          signal: (type) => this.events.signal(type),
          mediaTimeout: () => void owner.hangUp('no RTP came'),
          lost: (cause) => {
            log.error({ cause }, 'A call lost its media');
            void owner.hangUp('its media was lost');
          },
        },
        role.room,
      );
    }
    const endpoint = this.leg ?? role.room!;
    this.ivr = new Ivr({ endpoint, keys: new KeyBuffer(), resources, record: owner.record, log });
    this.events = new LegEvents(this.ivr, (notification) => owner.notify(notification));
    this.requests = new Requests(this.ivr, this.events, this.leg, context, log);
  }

  async open({ localAddress, calledAddress }: Invitation): Promise<void> {
    // On a wildcard, media must leave from the address in our SDP. Under `advertise` it may come to
    // another address than SIP did, and a socket on the main loopback address could reach no other host.
    const isPinned = calledAddress === localAddress && !MAIN_LOOPBACK.includes(localAddress);
    await this.leg?.open(isPinned ? localAddress : undefined);
    this.media = new CallMedia(this.leg, localAddress, this.context, this.log, this.owner.record);
    this.fax =
      this.leg && new CallFax(this.leg, this.media, this.context.t38, this.owner, this.log);
    this.requests.fax = this.fax;
  }

  /** Our answer to an offer; or without one, our offer. Throws a `Refusal`. */
  negotiate(offer: string | undefined, role: Role): string | Promise<string> {
    return this.media.negotiate(offer, this.fax?.stanceIn(role));
  }

  /** Stops the running request, because the call is ending. */
  stopForGood(): Promise<void> {
    if (this.fax) this.fax.closed = true;
    return this.ivr.stop();
  }

  /**
   * A change of media is an implicit `<stop>` (RFC 5022 6), but an announcement plays on, and a
   * fax does if it can.
   */
  async applyMedia(role: Role): Promise<void> {
    const goesOn = role.kind === 'announcement' || (this.fax?.wanted && this.media.suitsFax);
    if (this.media.changing && this.leg && !goesOn) await this.ivr.stop();
    this.media.apply();
  }

  /** Carries out the MSCML of an INVITE, and gives the bodies that answer it in the 200. */
  async performInInvite(asked: Asked | undefined, role: Role): Promise<Body[]> {
    const bodies: Body[] = [];
    if (!asked) return bodies;
    await this.requests.perform(asked, role, (each) => bodies.push(mscmlBody(writeResponse(each))));
    return bodies;
  }

  /** Resolves when the ports are free and any recording is whole. */
  async close(): Promise<MediaQuality | undefined> {
    this.closed = true;
    const stopped = this.stopForGood();
    this.events.close();
    const [quality] = await Promise.all([this.leg?.close(), stopped]);
    return quality;
  }
}
