import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { CallContext } from '../../operations/call-context.js';
import { FaxStream } from '../../operations/fax/fax-stream.js';
import type { FaxLine, FaxOperation } from '../../operations/fax/fax.js';
import { carriesFax, type StreamConfig } from '../../media/rtp/stream-config.js';
import type { OfferKind } from '../../sip/sdp/audio-negotiator.js';
import type { FaxConstraints } from '../../sip/sdp/stream-selection.js';
import type { PendingOffer } from '../../sip/sdp/negotiator.js';
import type { Body, Session, SipResponse } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import { sdpBody, sdpIn } from './bodies.js';
import type { Role } from '../service.js';

export interface FaxOwner {
  readonly session: Session | undefined;
  hangUp(cause: string): Promise<void>;
}

/** What a call's faxes need of its offers and answers. */
export interface FaxNegotiation {
  readonly stream: StreamConfig | undefined;
  propose(kind: OfferKind): PendingOffer | undefined;
  adopt(stream: StreamConfig): void;
}

/** Moves a call between audio and T.38 for its faxes, and says which of the peer's offers suit them. */
export class CallFax implements FaxLine {
  /** The fax that has been asked for and not yet answered. */
  pending: FaxOperation | undefined;
  readonly stream: FaxStream;
  private holder: FaxOperation | undefined;
  private hadAudio = false;

  constructor(
    leg: MediaLeg,
    private readonly call: CallContext,
    private readonly media: FaxNegotiation,
    private readonly owner: FaxOwner,
  ) {
    this.stream = new FaxStream(leg);
  }

  /** The leg has been given this stream. */
  follow(stream: StreamConfig): void {
    this.hadAudio ||= !stream.t38;
    this.stream.follow(stream);
  }

  /** What the answer to the peer's next offer must allow for. */
  constraintsFor(role: Role): FaxConstraints {
    const late = this.pending?.hasTransferredPage && !this.onT38;
    const t38Obstacle =
      this.call.server.settings.t38 === 'off'
        ? 'T.38 is off on this server'
        : late
          ? 'The fax is too far along to move to T.38'
          : role.faxObstacle;
    return { faxing: this.pending !== undefined, t38Obstacle };
  }

  async seize(fax: FaxOperation): Promise<void> {
    const { media } = this;
    this.holder = fax;
    const holds = (): boolean => this.holder === fax;
    if (this.call.server.settings.t38 === 'offer')
      await this.offer('t38', () => holds() && !this.onT38);
    const fits = (): boolean => carriesFax(media.stream);
    await this.offer('g711', () => holds() && !fits());
    if (!holds() || fits()) return;
    const { format, send, receive } = media.stream ?? {};
    const state = send && receive ? `stays on ${format?.codec}` : 'has no media in both directions';
    throw new Refusal(400, `A fax needs G.711 or T.38, but the call ${state}`);
  }

  /** Sends the re-INVITE back to audio before the fax's response, so the next request finds audio. */
  release(): void {
    this.holder = undefined;
    // An offer of T.38 may still await its answer, so `onT38` is checked only when this offer's turn comes.
    if (this.hadAudio) void this.offer('audio', () => !this.holder && this.onT38);
  }

  private get onT38(): boolean {
    return this.media.stream?.t38 !== undefined;
  }

  /** A refusal leaves the stream as it was. Never rejects. */
  private async offer(kind: OfferKind, isNeeded: () => boolean): Promise<void> {
    const { media, owner } = this;
    let offer: PendingOffer | undefined;
    const bodies = (): Body[] => {
      offer = !this.call.isEnding && isNeeded() ? media.propose(kind) : undefined;
      if (!offer) throw new Refusal(488, 'There is nothing to offer');
      return [sdpBody(offer.sdp)];
    };
    const answer = (response: SipResponse): Body[] => {
      try {
        if (offer && !this.call.isEnding) media.adopt(offer.accept(sdpIn(response.bodies) ?? ''));
      } catch (error) {
        void owner.hangUp(`its SDP answer is unusable: ${messageOf(error)}`);
      }
      return [];
    };
    try {
      // A fax can do without T.38, so that offer is repeated only if it crossed one of the peer's.
      const retry = kind === 't38' ? 'if-crossed' : 'always';
      await owner.session?.reinvite(bodies, { answer, retry });
    } catch (error) {
      if (!offer) return;
      this.call.log.info(
        { wish: kind, cause: messageOf(error) },
        'An offer for a fax was not taken',
      );
    }
  }
}
