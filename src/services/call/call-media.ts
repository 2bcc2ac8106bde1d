import type { CodecName } from '../../codecs/codec.js';
import type { MediaLeg } from '../../engine/media-leg.js';
import { carriesFax, type StreamConfig } from '../../rtp/stream-config.js';
import type { FaxStance } from '../../sip/sdp/choice.js';
import type { SrtpPolicy } from '../../sip/sdp/keying.js';
import { Negotiator, type Proposal, sameStream, type Wish } from '../../sip/sdp/negotiator.js';

// SDP needs some port even where nothing is received; this is the one for discarding.
const DISCARD_PORT = 9;

/** A call's offers and answers, and their effect on its leg. Without a leg, all is inactive. */
export class CallMedia {
  onApplied: ((stream: StreamConfig) => void) | undefined;
  private readonly negotiator: Negotiator;
  private applied: StreamConfig | undefined;
  private agreed: StreamConfig | undefined;
  private awaitsAnswer = false;

  constructor(
    readonly leg: MediaLeg | undefined,
    address: string,
    codecs: CodecName[],
    srtp?: SrtpPolicy,
  ) {
    const port = leg?.port ?? DISCARD_PORT;
    this.negotiator = new Negotiator({ address, port, codecs, srtp, inactive: !leg });
  }

  get description(): string {
    return this.negotiator.current();
  }

  /** The stream in use. */
  get stream(): StreamConfig | undefined {
    return this.leg && this.applied;
  }

  /** Whether the stream just agreed on differs from an earlier one that is still in use. */
  get changing(): boolean {
    return !!this.applied && !!this.agreed && !sameStream(this.applied, this.agreed);
  }

  /** Whether a fax can cross the stream just agreed on. */
  get suitsFax(): boolean {
    return carriesFax(this.agreed);
  }

  /** Our answer to an offer; or without one, our offer. Throws a `Refusal`. */
  negotiate(offer: string | undefined, stance?: FaxStance): string {
    if (offer === undefined) {
      this.awaitsAnswer = true;
      if (!stance?.faxing || !this.suitsFax) return this.negotiator.offer();
      return this.negotiator.offer(this.agreed?.t38 && !stance.t38Obstacle ? 't38' : 'g711');
    }
    const { sdp, stream } = this.negotiator.answer(offer, stance);
    this.agreed = stream;
    return sdp;
  }

  propose(wish: Wish): Proposal | undefined {
    return this.negotiator.propose(wish);
  }

  /** Puts the outcome of a proposal to use. */
  adopt(stream: StreamConfig): void {
    this.agreed = stream;
    this.apply();
  }

  /** Takes the SDP of an ACK. Returns false if an answer was due and is missing. */
  acknowledge(answer: string | undefined): boolean {
    if (!this.awaitsAnswer) return true;
    this.awaitsAnswer = false;
    if (!this.leg) return true;
    if (answer !== undefined) this.agreed = this.negotiator.accept(answer);
    return answer !== undefined;
  }

  /** Takes the answer to `description`, sent again as a session refresh. Throws a `Refusal`. */
  refresh(answer: string | undefined): void {
    if (this.leg && answer !== undefined) this.agreed = this.negotiator.acceptAgain(answer);
  }

  /** Puts the stream last agreed on to use. */
  apply(): void {
    // Also when nothing has changed: each offer lets a leg behind NAT latch anew.
    if (this.agreed && this.agreed !== this.applied) {
      this.leg?.configure(this.agreed);
      this.onApplied?.(this.agreed);
    }
    this.applied = this.agreed;
  }
}
