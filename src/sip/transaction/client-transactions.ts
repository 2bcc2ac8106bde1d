import { Refusal } from '../../support/errors.js';
import { LONGEST_RETRY_AFTER_MS } from '../limits.js';
import { formatRequest, type OutgoingRequest } from '../message/format.js';
import type { SipResponse } from '../message/message.js';
import { unquote } from '../message/syntax.js';
import { uniqueBranch } from '../message/token.js';
import { samePeer } from '../transport/connection-table.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import {
  ClientTransaction,
  type FinalResponse,
  type TransactionOwner,
} from './client-transaction.js';
import { CompletedTransactions } from './completed-transactions.js';
import { TransactionTable } from './transaction-table.js';

/** A final response other than 2xx. Its message holds the text of the Warning, if there is one. */
export class Rejection extends Refusal {
  constructor(readonly response: SipResponse) {
    const warning = response.headers.list('warning')[0] ?? '';
    const text = warning.includes('"') ? `: ${unquote(warning.slice(warning.indexOf('"')))}` : '';
    super(response.status, `${response.status} ${response.reason}${text}`);
  }

  get retryAfterMs(): number | undefined {
    const seconds = /^\d+/.exec(this.response.header('retry-after') ?? '')?.[0];
    return seconds === undefined ? undefined : Number(seconds) * 1000;
  }
}

/** How long to wait, if `error` asks for the same request again soon (RFC 3261 14.2, 21.5). */
export function briefRetryAfterMs(error: unknown): number | undefined {
  if (!(error instanceof Rejection) || (error.code !== 500 && error.code !== 503)) return undefined;
  const { retryAfterMs = Infinity } = error;
  return retryAfterMs <= LONGEST_RETRY_AFTER_MS ? retryAfterMs : undefined;
}

/** Builds a CANCEL, or the ACK for a non-2xx: the INVITE without its extra headers and body. */
function derivedFromInvite(
  invite: OutgoingRequest,
  method: string,
  to = invite.to,
): OutgoingRequest {
  return { ...invite, method, to, authorization: undefined, lines: undefined, bodies: undefined };
}

function closedError(): Refusal {
  return new Refusal(503, 'The user agent is closed');
}

/** Matches responses to our requests (RFC 3261 section 17.1.3). Strays are dropped. */
export class ClientTransactions implements TransactionOwner {
  private readonly active = new TransactionTable<ClientTransaction>();
  private readonly answeredInvites = new CompletedTransactions<(outcome: FinalResponse) => void>();
  private closed = false;

  constructor(readonly transport: Transport) {}

  get size(): number {
    return this.active.size;
  }

  get completed(): number {
    return this.answeredInvites.size;
  }

  start(request: OutgoingRequest, peer: Peer, branch = uniqueBranch()): ClientTransaction {
    if (this.closed) throw closedError();
    const transaction = new ClientTransaction(request, peer, branch, this);
    this.active.set(`${request.method} ${branch}`, transaction);
    return transaction;
  }

  receive(response: SipResponse, source: Peer): void {
    const key = `${response.sequenceMethod} ${response.via?.branch}`;
    const transaction = this.active.get(key);
    if (transaction) transaction.receive(response, source);
    else if (response.status >= 200) this.answeredInvites.get(key)?.({ response, source });
  }

  finished(transaction: ClientTransaction, response?: SipResponse): void {
    const { request, peer, branch, onAccepted } = transaction;
    const key = `${request.method} ${branch}`;
    this.active.delete(key);
    if (request.method !== 'INVITE' || !response) return;
    if (response.status < 300) {
      return this.answeredInvites.add(key, (again) => {
        if (again.response.status < 300) onAccepted?.(again);
      });
    }
    const ack = formatRequest(
      derivedFromInvite(request, 'ACK', response.header('to')),
      peer.protocol,
      branch,
    );
    this.answeredInvites.add(key, () => this.transport.send(ack, peer));
    this.transport.send(ack, peer);
  }

  sendCancel({ request, peer, branch }: ClientTransaction): void {
    // The CANCEL's result is ignored: the INVITE's final response shows whether it worked.
    this.start(derivedFromInvite(request, 'CANCEL'), peer, branch).outcome.catch(() => undefined);
  }

  connectionClosed(peer: Peer, error: Error | undefined): void {
    for (const transaction of this.active.values()) {
      if (samePeer(transaction.peer, peer)) transaction.connectionClosed(error);
    }
  }

  close(): void {
    this.closed = true;
    for (const transaction of this.active.values()) transaction.fail(closedError());
    this.answeredInvites.clear();
  }
}
