import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import { PROCEEDING_TIMEOUT_MS, T1_MS, T2_MS, TRANSACTION_TIMEOUT_MS } from '../limits.js';
import { formatRequest, type OutgoingRequest } from '../message/format.js';
import type { SipResponse } from '../message/message.js';
import { formatHostPort } from '../message/uri.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import { RetransmitTimer } from './retransmit-timer.js';

const MAX_REROUTES = 3;

export interface FinalResponse {
  response: SipResponse;
  source: Peer;
}

/** A message could not be sent. RFC 3261 section 8.1.3.1 treats that as a 503. */
export class TransportFailure extends Refusal {
  constructor(message: string) {
    super(503, message);
  }
}

export interface TransactionOwner {
  readonly transport: Transport;
  finished(transaction: ClientTransaction, response?: SipResponse): void;
  sendCancel(transaction: ClientTransaction): void;
}

/** One outgoing request, retransmitted until it is answered (RFC 3261 section 17.1). */
export class ClientTransaction {
  /** Each provisional response but 100. */
  onProgress: ((response: SipResponse) => void) | undefined;
  /**
   * Called at once for each 2xx to an INVITE, including retransmissions and other forks (RFC 6026).
   */
  onAccepted: ((outcome: FinalResponse) => void) | undefined;
  /** Gives the peer to try next if the connection closes before any response has come. */
  reroute: ((unreachable: Peer | undefined) => Promise<Peer | undefined>) | undefined;
  private readonly result = deferred<FinalResponse>();
  private retransmitTimer: RetransmitTimer;
  private readonly timer = new Timer();
  private state: 'calling' | 'proceeding' | 'finished' = 'calling';
  private cancelled = false;
  private reroutes = 0;
  /** The request was written to a connection that then closed without an error. */
  private mayHaveArrived = false;

  constructor(
    readonly request: OutgoingRequest,
    public peer: Peer,
    readonly branch: string,
    private readonly owner: TransactionOwner,
  ) {
    this.retransmitTimer = this.send();
  }

  /** The final response. Rejects with a `Refusal` if there is none. */
  get outcome(): Promise<FinalResponse> {
    return this.result.promise;
  }

  receive(response: SipResponse, source: Peer): void {
    const invite = this.request.method === 'INVITE';
    if (response.status >= 200) {
      this.finish(response);
      this.result.resolve({ response, source });
      if (response.status < 300) this.onAccepted?.({ response, source });
      return;
    }
    const first = this.state === 'calling';
    this.state = 'proceeding';
    if (!invite) return this.retransmitTimer.slowDown();
    this.retransmitTimer.stop();
    if (!this.cancelled) this.timer.set(PROCEEDING_TIMEOUT_MS, () => this.cancel());
    else if (first) this.sendCancel();
    if (response.status > 100) this.onProgress?.(response);
  }

  /** CANCEL has to wait for a provisional response (section 9.1). */
  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    if (this.state === 'proceeding') this.sendCancel();
  }

  connectionClosed(error: Error | undefined): void {
    // Once the peer has the request, it can answer over a connection of its own.
    if (this.state !== 'calling') return;
    if (error || this.peer.protocol !== 'TCP') {
      return void this.sendAgain(error ?? new Error('the peer closed the connection'));
    }
    // After a clean TCP close, the peer may still answer on a new connection, or may never have
    // read the request. So wait T1, then send it again.
    this.mayHaveArrived = true;
    this.timer.set(T1_MS, () => void this.sendAgain(undefined));
  }

  fail(refusal: Refusal): void {
    if (this.state === 'finished') return;
    this.finish();
    this.result.reject(refusal);
  }

  private get destination(): string {
    return `${this.peer.protocol} ${formatHostPort(this.peer.address, this.peer.port)}`;
  }

  private send(): RetransmitTimer {
    const { request, peer, branch, owner } = this;
    const bytes = formatRequest(request, peer.protocol, branch);
    const send = (): void => owner.transport.send(bytes, peer, (error) => this.sendFailed(error));
    const longestMs = request.method === 'INVITE' ? Infinity : T2_MS;
    const resend = peer.protocol === 'UDP' ? send : undefined;
    send();
    return new RetransmitTimer(resend, longestMs, () => this.timeOut());
  }

  /** Keeps the branch and CSeq, so that a peer that has the request sees a retransmission. */
  private async sendAgain(error: Error | undefined): Promise<void> {
    // The first failure may come from a stale connection, so only a later one marks the peer
    // unreachable.
    const unreachable = error && this.reroutes > 0 ? this.peer : undefined;
    const peer = this.reroutes++ < MAX_REROUTES ? await this.reroute?.(unreachable) : undefined;
    if (this.state !== 'calling') return;
    if (peer) {
      this.retransmitTimer.stop();
      this.peer = peer;
      this.retransmitTimer = this.send();
    } else if (error && !this.mayHaveArrived) this.sendFailed(error);
  }

  private sendFailed(error: Error): void {
    if (this.state !== 'calling') return;
    this.fail(new TransportFailure(`Can't reach ${this.destination}: ${error.message}`));
  }

  private sendCancel(): void {
    this.timer.set(TRANSACTION_TIMEOUT_MS, () => this.timeOut());
    this.owner.sendCancel(this);
  }

  private timeOut(): void {
    this.fail(new Refusal(408, `${this.request.method} got no answer from ${this.destination}`));
  }

  private finish(response?: SipResponse): void {
    this.state = 'finished';
    this.retransmitTimer.stop();
    this.timer.clear();
    this.owner.finished(this, response);
  }
}
