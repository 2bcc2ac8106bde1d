import { Timer } from '../../support/timer.js';
import { T2_MS, TRANSACTION_TIMEOUT_MS, TRYING_DELAY_MS } from '../limits.js';
import { formatResponse, rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import { uniqueToken } from '../message/token.js';
import { responseAddressOf } from '../transport/destination.js';
import { samePeer } from '../transport/connection-table.js';
import { isWebSocket, type Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import type { EndCause } from '../types.js';
import type { RefusalCounts } from './refusal-counts.js';
import { RetransmitTimer } from './retransmit-timer.js';

// RFC 3261 section 13.3.1.1: proxies cancel an INVITE that stays silent for three minutes.
const PROVISIONAL_INTERVAL_MS = 60_000;

/** One request that we answer (RFC 3261 section 17.2, with RFC 6026's Accepted state). */
export class ServerTransaction {
  /** Our tag in the To header. */
  readonly tag: string;
  /** Called once the final response has been sent. */
  onAnswered: (() => void) | undefined;
  /** Whether a CANCEL still ends it. */
  cancellable = true;
  /** Called when `terminate` has given the final response. */
  onTerminated: (() => void) | undefined;
  /** For a 2xx to INVITE: called with the ACK, or with nothing if none came. */
  onAck: ((ack: SipRequest | undefined) => void) | undefined;
  /** Why the stack ended an INVITE with 487. */
  endCause: EndCause = 'cancelled';
  private final: Reply | undefined;
  private lastResponse: Buffer | undefined;
  private readonly timer = new Timer();
  private retransmitTimer: RetransmitTimer | undefined;
  private expiry: Timer | undefined;
  private reconnected = false;
  private finished = false;

  constructor(
    readonly request: SipRequest,
    readonly source: Peer,
    private readonly transport: Transport,
    private readonly refusals: RefusalCounts,
    private readonly onFinished: (final: Reply) => void,
  ) {
    this.tag = request.toTag || uniqueToken();
  }

  get answered(): boolean {
    return this.final !== undefined;
  }

  get refused(): boolean {
    return this.final !== undefined && this.final.status >= 300;
  }

  /** Starts the timers for a request that the application didn't answer at once. */
  awaitAnswer(): void {
    if (this.request.method === 'INVITE' && !this.final) this.awaitExpiry();
    if (this.lastResponse) return;
    if (this.request.method === 'INVITE') {
      this.timer.set(TRYING_DELAY_MS, () => this.respond({ status: 100 }));
    } else {
      const warning = 'The application did not answer';
      this.timer.set(TRANSACTION_TIMEOUT_MS, () => this.terminate(rejection(500, { warning })));
    }
  }

  /** Does nothing after a final response. */
  respond(reply: Reply): void {
    if (this.final) return;
    this.lastResponse = formatResponse(this.request, this.source, this.tag, reply);
    if (reply.status >= 200) this.final = reply;
    this.refusals.note(this.request.method, reply.status);
    this.timer.clear();
    this.resend();
    if (!this.final) return this.keepProceeding();
    this.expiry?.clear();
    this.onAnswered?.();
    if (this.request.method !== 'INVITE') return this.finish();
    // A 2xx is retransmitted even on a reliable transport: a later hop may be UDP (section
    // 13.3.1.4).
    const resends = reply.status < 300 || this.source.protocol === 'UDP';
    this.retransmitTimer = new RetransmitTimer(
      resends ? () => this.resend() : undefined,
      T2_MS,
      () => this.acknowledge(undefined),
    );
  }

  terminate(reply: Reply): void {
    if (this.final) return;
    this.respond(reply);
    this.onTerminated?.();
  }

  /** Ends an INVITE as a CANCEL would. */
  abandon(cause: EndCause, warning: string): void {
    if (this.final || !this.cancellable) return;
    this.endCause = cause;
    this.terminate(rejection(487, { warning }));
  }

  /** Abandons a first INVITE once no response can reach its sender (section 18.2.2). */
  connectionClosed(peer: Peer, error: Error | undefined): void {
    const { request, source } = this;
    if (this.final || request.method !== 'INVITE' || request.toTag) return;
    if (!samePeer(peer, source) && !samePeer(peer, responseAddressOf(request, source))) return;
    if (isWebSocket(source.protocol) || (this.reconnected && error)) {
      return this.abandon('transport-error', "The caller can't be reached");
    }
    if (this.reconnected) return;
    this.reconnected = true;
    this.resend();
  }

  resend(): void {
    if (this.lastResponse)
      this.transport.sendResponse(this.lastResponse, this.request, this.source);
  }

  acknowledge(ack: SipRequest | undefined): void {
    if (!this.final || this.finished) return;
    this.finish();
    this.onAck?.(ack);
  }

  /** Stops resending the final response. */
  finish(): void {
    if (!this.final || this.finished) return;
    this.finished = true;
    this.retransmitTimer?.stop();
    this.onFinished(this.final);
  }

  /** The Expires header (section 13.3.1). Zero is read as no limit, since no call could meet it. */
  private awaitExpiry(): void {
    const expires = this.request.header('expires') ?? '';
    if (!/^\d+$/.test(expires) || Number(expires) === 0) return;
    this.expiry = new Timer();
    this.expiry.set(Number(expires) * 1000, () =>
      this.abandon('invite-expired', 'The INVITE has expired'),
    );
  }

  private keepProceeding(): void {
    this.timer.set(PROVISIONAL_INTERVAL_MS, () => {
      this.keepProceeding();
      this.resend();
    });
  }
}
