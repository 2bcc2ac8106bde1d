import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import { PROCEEDING_TIMEOUT_MS, T2_MS, TRANSACTION_TIMEOUT_MS } from '../limits.js';
import { formatRequest, type OutgoingRequest } from '../message/format.js';
import type { SipResponse } from '../message/message.js';
import { formatHostPort } from '../message/uri.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import { Resender } from './resender.js';

export interface Outcome {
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

/** One request of ours, resent until it is answered (RFC 3261 section 17.1). */
export class ClientTransaction {
  /** Each provisional response but 100. */
  onProgress: ((response: SipResponse) => void) | undefined;
  /** Each 2xx to an INVITE, at once, and also repeats and those of other forks (RFC 6026). */
  onAccepted: ((outcome: Outcome) => void) | undefined;
  private readonly result = deferred<Outcome>();
  private readonly resender: Resender;
  private readonly timer = new Timer();
  private state: 'calling' | 'proceeding' | 'finished' = 'calling';
  private cancelled = false;

  constructor(
    readonly request: OutgoingRequest,
    readonly peer: Peer,
    readonly branch: string,
    private readonly owner: TransactionOwner,
  ) {
    const bytes = formatRequest(request, peer.protocol, branch);
    const send = (): void => owner.transport.send(bytes, peer, (error) => this.sendFailed(error));
    const longestMs = request.method === 'INVITE' ? Infinity : T2_MS;
    const resend = peer.protocol === 'UDP' ? send : undefined;
    this.resender = new Resender(resend, longestMs, () => this.timeOut());
    send();
  }

  /** The final response. Rejects with a `Refusal` if there is none. */
  get outcome(): Promise<Outcome> {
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
    if (!invite) return this.resender.slowDown();
    this.resender.stop();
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

  sendFailed(error: Error): void {
    // Once the peer has the request, it can answer over a connection of its own.
    if (this.state !== 'calling') return;
    this.fail(new TransportFailure(`Can't reach ${this.place}: ${error.message}`));
  }

  fail(refusal: Refusal): void {
    if (this.state === 'finished') return;
    this.finish();
    this.result.reject(refusal);
  }

  private get place(): string {
    return `${this.peer.protocol} ${formatHostPort(this.peer.address, this.peer.port)}`;
  }

  private sendCancel(): void {
    this.timer.set(TRANSACTION_TIMEOUT_MS, () => this.timeOut());
    this.owner.sendCancel(this);
  }

  private timeOut(): void {
    this.fail(new Refusal(408, `${this.request.method} got no answer from ${this.place}`));
  }

  private finish(response?: SipResponse): void {
    this.state = 'finished';
    this.resender.stop();
    this.timer.clear();
    this.owner.finished(this, response);
  }
}
