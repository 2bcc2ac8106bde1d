import type { MediaLeg } from '../../media/engine/media-leg.js';
import { VideoHandle } from '../../media/engine/video-handle.js';
import { carriesFax, type StreamConfig } from '../../media/rtp/stream-config.js';
import type { OfferKind } from '../../sip/sdp/audio-negotiator.js';
import type { FaxConstraints } from '../../sip/sdp/stream-selection.js';
import { Negotiator, type PendingOffer, type ParsedOffer } from '../../sip/sdp/negotiator.js';
import { sameStream, sameVideo } from '../../sip/sdp/compare-streams.js';
import type { Log } from '../../support/log.js';
import type { CallContext } from '../../operations/call-context.js';
import type { ServerContext } from '../../operations/server-context.js';
import type { Invitation } from '../../sip/types.js';
import type { Role } from '../service.js';
import { CallFax, type FaxNegotiation, type FaxOwner } from './call-fax.js';
import { CallVideo } from './call-video.js';

// SDP needs some port even where nothing is received; this is the one for discarding.
const DISCARD_PORT = 9;
/** A phone that stays quiet until it is answered may still send this many, to open its NAT. */
const PINHOLE_PACKETS = 10;
const MAIN_LOOPBACK = ['127.0.0.1', '::1'];

/**
 * The address to bind a call's RTP sockets to, so that on a wildcard its media leaves from the
 * address in our SDP. There is none under `advertise`, where media may come to another address than
 * SIP did; nor for the main loopback address, from which no other host can be reached.
 */
export function mediaHostFor({ localAddress, calledAddress }: Invitation): string | undefined {
  const binds = calledAddress === localAddress && !MAIN_LOOPBACK.includes(localAddress);
  return binds ? localAddress : undefined;
}

/** A call's offers and answers, and their effect on its leg. Without a leg, all is inactive. */
export class CallMedia implements FaxNegotiation {
  readonly fax: CallFax | undefined;
  private readonly leg: MediaLeg | undefined;
  private readonly call: CallContext | undefined;
  private readonly negotiator: Negotiator;
  private applied: StreamConfig | undefined;
  private agreed: StreamConfig | undefined;
  private awaitsAnswer = false;
  private readonly offersVideo: boolean;
  /** Made when the call first needs a port for video. */
  private video: CallVideo | undefined;
  /** Whether our last SDP was an answer that starts or changes video. */
  private answeredNewVideo = false;
  private packetsSeen = 0;

  constructor(
    private readonly server: ServerContext,
    address: string,
    private readonly log: Log,
    /** Absent for a call that is answered only to be hung up. */
    call?: { context: CallContext; owner: FaxOwner },
  ) {
    const { codecs, videoCodecs, offerVideo, srtp } = server.settings;
    this.call = call?.context;
    const leg = (this.leg = call?.context.leg);
    this.fax = call && leg && new CallFax(leg, call.context, this, call.owner);
    const port = leg?.port ?? DISCARD_PORT;
    this.negotiator = new Negotiator({
      address,
      port,
      codecs,
      videoCodecs,
      srtp,
      inactive: !leg,
      log,
    });
    this.offersVideo = offerVideo && videoCodecs.length > 0;
  }

  get description(): string {
    return this.negotiator.current();
  }

  /** The stream in use. */
  get stream(): StreamConfig | undefined {
    return this.leg && this.applied;
  }

  /** Whether the media just agreed on differs from earlier media that is still in use. */
  get changing(): boolean {
    const { applied, agreed, video } = this;
    if (!applied || !agreed) return false;
    return !sameStream(applied, agreed) || !sameVideo(video?.applied, this.negotiator.videoConfig);
  }

  /** Whether a fax can cross the stream just agreed on. */
  get suitsFax(): boolean {
    return carriesFax(this.agreed);
  }

  /**
   * Our answer to an offer; or without one, our offer. Throws a `Refusal`. It is a promise only
   * when a port for video must be opened first, so that audio calls never wait.
   */
  negotiate(sdp: string | undefined, role?: Role): string | Promise<string> {
    const { leg } = this;
    const fax = role && this.fax?.constraintsFor(role);
    const offer = sdp === undefined ? undefined : this.negotiator.read(sdp, fax);
    const wantsVideo = offer ? offer.video?.selected : this.offersVideo && !fax?.faxing;
    if (!wantsVideo || !leg || this.videoPort !== 0) return this.describe(offer, fax);
    this.video ??= new CallVideo(leg);
    return this.video.open().then(() => {
      if (!offer && this.videoPort === 0)
        this.log.info({}, 'Offered no video: there is no port or no time to spare for it');
      return this.describe(offer, fax);
    });
  }

  propose(kind: OfferKind): PendingOffer | undefined {
    return this.negotiator.propose(kind, this.negotiator.videoConfig ? this.videoPort : 0);
  }

  /** Applies the stream that the answer to a `propose` settled. */
  adopt(stream: StreamConfig): void {
    this.agreed = stream;
    this.apply();
  }

  /** Takes the SDP of an ACK. Returns false if an answer was due and is missing. */
  acknowledge(answer: string | undefined): boolean {
    // The peer may have dropped the frames that reached it before our answer did.
    if (this.answeredNewVideo) VideoHandle.of(this.leg)?.sendKeyframe();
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

  /** Configures the leg with the media last agreed on. */
  apply(): void {
    if (this.agreed && this.agreed !== this.applied) {
      this.leg?.configure(this.agreed);
      this.fax?.follow(this.agreed);
    }
    this.applied = this.agreed;
    // A port that we have offered stays open for the answer.
    if (this.awaitsAnswer || !this.video) return;
    this.video.apply(this.negotiator.videoConfig);
    this.call?.reporter.videoAgreed(this.video.applied);
  }

  /** Whether the caller has sent media since this was last asked. */
  async hasReceivedMore(): Promise<boolean> {
    const { leg, packetsSeen: before } = this;
    const reading = leg && (await this.server.engine.inspect([leg.id])).get(leg.id);
    this.packetsSeen = reading?.quality?.packetsReceived ?? before;
    return this.packetsSeen > Math.max(before, PINHOLE_PACKETS);
  }

  private get videoPort(): number {
    return this.video?.port ?? 0;
  }

  private describe(offer: ParsedOffer | undefined, fax: FaxConstraints | undefined): string {
    const { negotiator, videoPort } = this;
    if (offer) {
      const { sdp, stream } = negotiator.answerTo(offer, videoPort);
      this.agreed = stream;
      const config = negotiator.videoConfig;
      this.answeredNewVideo = !!config && !sameVideo(this.video?.applied, config);
      return sdp;
    }
    this.answeredNewVideo = false;
    this.awaitsAnswer = true;
    if (!fax?.faxing || !this.suitsFax) return negotiator.offer('audio', videoPort);
    return negotiator.offer(this.agreed?.t38 && !fax.t38Obstacle ? 't38' : 'g711', videoPort);
  }
}
