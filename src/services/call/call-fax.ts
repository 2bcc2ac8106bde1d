import type { MediaLeg } from '../../media/engine/media-leg.js';
import { FaxFeed } from '../../operations/fax/fax-feed.js';
import type { FaxLine, FaxOperation } from '../../operations/fax/fax.js';
import { carriesFax } from '../../media/rtp/stream-config.js';
import type { Wish } from '../../sip/sdp/audio-negotiator.js';
import type { FaxStance } from '../../sip/sdp/choice.js';
import type { Proposal } from '../../sip/sdp/negotiator.js';
import type { Body, Session, SipResponse } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { sdpBody, sdpIn } from './bodies.js';
import type { T38Policy } from '../../operations/server-context.js';
import type { Role } from '../service.js';
import type { CallMedia } from './call-media.js';

export interface FaxOwner {
  readonly session: Session | undefined;
  hangUp(cause: string): Promise<void>;
}

/** Why a call in this role can't fax, if it can't. */
export function faxObstacleIn({ kind, takesPrompts }: Role): string | undefined {
  if (kind === 'control') return "A control leg can't carry a fax";
  if (kind === 'announcement') return "An announcement can't carry a fax";
  return takesPrompts ? undefined : 'A participant must have mixmode="parked" to carry a fax';
}

/** Which stream a call's faxes cross: the offers that we make for them, and those that we take. */
export class CallFax implements FaxLine {
  closed = false;
  /** The fax that has been asked for and not yet answered. */
  wanted: FaxOperation | undefined;
  readonly feed: FaxFeed;
  private holder: FaxOperation | undefined;
  private hadAudio = false;

  constructor(
    leg: MediaLeg,
    private readonly media: CallMedia,
    private readonly policy: T38Policy,
    private readonly owner: FaxOwner,
    private readonly log: Log,
  ) {
    this.feed = new FaxFeed(leg);
    media.onApplied = (stream) => {
      this.hadAudio ||= !stream.t38;
      this.feed.follow(stream);
    };
  }

  /** How to meet an offer from the peer. */
  stanceIn(role: Role): FaxStance {
    const late = this.wanted?.pageHasCrossed && !this.onT38;
    const t38Obstacle =
      this.policy === 'off'
        ? 'T.38 is off on this server'
        : late
          ? 'The fax is too far along to move to T.38'
          : faxObstacleIn(role);
    return { faxing: this.wanted !== undefined, t38Obstacle };
  }

  async seize(fax: FaxOperation): Promise<void> {
    const { media } = this;
    this.holder = fax;
    const holds = (): boolean => this.holder === fax;
    if (this.policy === 'offer') await this.offer('t38', () => holds() && !this.onT38);
    const fits = (): boolean => carriesFax(media.stream);
    await this.offer('g711', () => holds() && !fits());
    if (!holds() || fits()) return;
    const { format, send, receive } = media.stream ?? {};
    const state = send && receive ? `stays on ${format?.codec}` : 'has no media in both directions';
    throw new Refusal(400, `A fax needs G.711 or T.38, but the call ${state}`);
  }

  /** The re-INVITE is ahead of the fax's response, so the next request finds audio. */
  release(): void {
    this.holder = undefined;
    // An offer of T.38 may still await its answer, so the stream is looked at when this one is due.
    if (this.hadAudio) void this.offer('audio', () => !this.holder && this.onT38);
  }

  private get onT38(): boolean {
    return this.media.stream?.t38 !== undefined;
  }

  /** A refusal leaves the stream as it was. Never rejects. */
  private async offer(wish: Wish, isNeeded: () => boolean): Promise<void> {
    const { media, owner } = this;
    let proposal: Proposal | undefined;
    const bodies = (): Body[] => {
      proposal = !this.closed && isNeeded() ? media.propose(wish) : undefined;
      if (!proposal) throw new Refusal(488, 'There is nothing to offer');
      return [sdpBody(proposal.sdp)];
    };
    const answer = (response: SipResponse): Body[] => {
      try {
        if (proposal && !this.closed) media.adopt(proposal.accept(sdpIn(response.bodies) ?? ''));
      } catch (error) {
        void owner.hangUp(`its SDP answer is unusable: ${messageOf(error)}`);
      }
      return [];
    };
    try {
      // A fax can do without T.38, so it waits for that only when glare is certain.
      const retry = wish === 't38' ? 'if-crossed' : 'always';
      await owner.session?.reinvite(bodies, { answer, retry });
    } catch (error) {
      if (!proposal) return;
      this.log.info({ wish, cause: messageOf(error) }, 'An offer for a fax was not taken');
    }
  }
}
