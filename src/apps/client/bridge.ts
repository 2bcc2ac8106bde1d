import { MAX_RETRIES } from '../../sip/limits.js';
import { briefRetryAfterMs } from '../../sip/transaction/client-transactions.js';
import type {
  AnswerableRequest,
  Body,
  EndCause,
  Session,
  SessionHandler,
  SipResponse,
} from '../../sip/types.js';
import { type Deferred, deferred, SerialQueue, waitAtMost } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { CallEndedError } from './errors.js';
import { MscmlChannel } from './mscml-channel.js';
import type { CallbackGuard } from './error-handling.js';
import { relayRefusal, relayCallerInfo, handleServerInfo } from './relay.js';
import { inactiveAnswer, sameMedia, sdpOnly } from './sdp.js';
import type { EndedBy } from './types.js';

/** One of a bridge's two dialogs. */
export class Side {
  session: Session | undefined;
  /** The peer's current SDP. */
  sdp: Body[] = [];
  ack: Deferred<Body[] | undefined> | undefined;

  /** Call it after sending `offer` to the peer in a 2xx. Resolves with the answer in its ACK. */
  async answerTo(offer: Body[]): Promise<Body[]> {
    const answer = this.session?.active ? await (this.ack = deferred()).promise : undefined;
    if (answer?.length) this.sdp = answer;
    return answer ?? inactiveAnswer(offer);
  }
}

/**
 * Third-party call control (RFC 3725): a dialog with the media server, and one with the caller if
 * there is one. Offers and answers are relayed unchanged, so media of any kind flows directly.
 */
export class Bridge {
  readonly server = new Side();
  readonly caller = new Side();
  readonly mscml: MscmlChannel;
  private readonly end = deferred<EndedBy>();
  readonly ended = this.end.promise;
  active = true;
  /** The side whose `sdp` is the answer to the other's. */
  answerer = this.server;
  /** One offer at a time, or the two sides could deadlock. */
  private readonly negotiations = new SerialQueue();
  /** The side whose request is being relayed. */
  private relaying: Side | undefined;

  constructor(guard: CallbackGuard) {
    this.mscml = new MscmlChannel(() => this.server.session!, guard);
  }

  handlerFor(side: Side): SessionHandler {
    const other = side === this.server ? this.caller : this.server;
    const causeOf = (cause: EndCause): EndedBy => {
      if (cause !== 'bye-received' && cause !== 'cancelled') return 'failure';
      return side === this.server ? 'server' : 'caller';
    };
    return {
      ack: (bodies) => side.ack?.resolve(sdpOnly(bodies)),
      reinvite: (request) => this.relay('reinvite', request, side, other),
      update: (request) => this.relay('update', request, side, other),
      info: (request) =>
        side === this.server
          ? handleServerInfo(request, this.mscml, other.session)
          : relayCallerInfo(request, other.session),
      currentOffer: () => other.sdp.at(0),
      ended: (cause) => this.hangUp(causeOf(cause)),
    };
  }

  async hangUp(by: EndedBy): Promise<void> {
    if (this.active) {
      this.active = false;
      this.mscml.close();
      const byes = [this.server, this.caller].map(async ({ session, ack }) => {
        ack?.resolve(undefined);
        await session?.bye({ retry: false });
      });
      void Promise.all(byes).then(() => this.end.resolve(by));
    }
    await this.ended;
  }

  /** Sends the media server a re-INVITE for `uri`, with the caller's SDP and `bodies`. */
  async move(uri: string, bodies: Body[]): Promise<SipResponse> {
    const { server, caller } = this;
    // A 503 means that the server is full, so it goes to the application without a retry.
    const response = await this.negotiate(
      () => server.session!.reinvite([...caller.sdp, ...bodies], { uri }),
      503,
    );
    const answer = sdpOnly(response.bodies);
    const changed = answer.length > 0 && !sameMedia(answer, server.sdp);
    if (changed) [server.sdp, this.answerer] = [answer, server];
    if (changed && caller.session) {
      // If the caller can't be given the new SDP it has no working media, so the call ends.
      await this.negotiate(() => this.renegotiate(uri)).catch(async () => {
        await this.hangUp('failure');
        throw new CallEndedError();
      });
    }
    return response;
  }

  /** Tries again after glare or a short Retry-After, unless the status is `finalStatus`. */
  private async negotiate<T>(work: () => Promise<T>, finalStatus?: number): Promise<T> {
    for (let retries = 0; ; retries++) {
      try {
        return await this.negotiations.run(work);
      } catch (error) {
        if (!this.active || !this.server.session?.active) throw new CallEndedError();
        if (!(error instanceof Refusal) || error.code === finalStatus) throw error;
        // After glare (491), the session has already waited.
        const waitMs = error.code === 491 ? 0 : briefRetryAfterMs(error);
        if (waitMs === undefined || retries === MAX_RETRIES) throw error;
        await waitAtMost(
          this.ended.then(() => undefined),
          waitMs,
        );
      }
    }
  }

  /** Gets an offer from the server by a re-INVITE without SDP, and has the caller answer it. */
  private async renegotiate(uri: string): Promise<void> {
    const { server, caller } = this;
    const answer = async ({ bodies }: SipResponse): Promise<Body[]> => {
      [server.sdp, this.answerer] = [sdpOnly(bodies), caller];
      return (caller.sdp = sdpOnly((await caller.session!.reinvite(server.sdp)).bodies));
    };
    await server.session!.reinvite([], { uri, answer });
  }

  private async relay(
    method: 'reinvite' | 'update',
    request: AnswerableRequest,
    from: Side,
    to: Side,
  ): Promise<void> {
    const { session } = to;
    const offer = sdpOnly(request.bodies);
    if (method === 'update' && offer.length === 0) return request.accept();
    // A side's next offer can arrive right after its ACK, before we have relayed that ACK.
    const ahead = this.relaying === from ? 1 : 0;
    if (this.negotiations.length > ahead || !this.server.session) return request.reject(491);
    if (!session) {
      // Without a caller, only a session refresh can be accepted.
      const refresh = offer.length === 0 || sameMedia(offer, from.sdp);
      return refresh ? request.accept(to.sdp) : request.reject(488);
    }
    request.commit();
    const accept = ({ bodies }: SipResponse): Body[] => {
      this.answerer = offer.length === 0 ? from : to;
      request.accept((to.sdp = sdpOnly(bodies)));
      return to.sdp;
    };
    const pass = async (): Promise<unknown> => {
      if (offer.length === 0)
        return session.reinvite([], { answer: (response) => from.answerTo(accept(response)) });
      accept(await session[method](offer));
      from.sdp = offer;
    };
    try {
      await this.negotiations.run(async () => {
        this.relaying = from;
        await pass().finally(() => (this.relaying = undefined));
      });
    } catch (error) {
      relayRefusal(request, error);
    }
  }
}
