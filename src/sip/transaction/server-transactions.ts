import { formatResponse, rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import { detached } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import { samePeer } from '../transport/connection-table.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import type { RejectOptions } from '../types.js';
import { CompletedTransactions } from './completed-transactions.js';
import { RefusalCounts } from './refusal-counts.js';
import { ServerTransaction } from './server-transaction.js';
import { TransactionTable } from './transaction-table.js';

/** Most requests get this reply. Sharing one object means that only their keys take memory. */
const PLAIN_OK: Reply & { tag?: string } = { status: 200 };

/**
 * Leaves out the branch, so that the ACK of a 2xx and a merged request (section 8.2.2.2) match too.
 */
function inviteKey({ sequence, fromTag, callId }: SipRequest, toTag: string): string {
  return `INVITE ${sequence} ${toTag} ${fromTag} ${callId}`;
}

/** The CSeq and Call-ID tell apart the requests of peers whose branches aren't unique. */
function keyOf(request: SipRequest): string {
  if (request.method === 'INVITE') return branchKey(request, request.toTag);
  return `${request.method} ${request.sequence} ${branchOf(request)} ${request.callId}`;
}

function branchKey(request: SipRequest, toTag: string): string {
  return `${branchOf(request)} ${inviteKey(request, toTag)}`;
}

/**
 * Whether the same INVITE on another branch must be rejected as a merged request. After a rejected
 * first INVITE it is not, because it may be a proxy's next attempt.
 */
function rejectsMerged({ request, refused }: ServerTransaction): boolean {
  return !refused || request.toTag !== '';
}

function branchOf(request: SipRequest): string {
  return request.via?.branch ?? '';
}

/** A copy that keeps neither the message nor a pooled buffer in memory. */
function detachedReply(
  { status, reason, lines, bodies = [] }: Reply,
  tag: string,
): typeof PLAIN_OK {
  if (status === 200 && !tag && !lines && bodies.length === 0) return PLAIN_OK;
  return {
    status,
    tag,
    reason: reason && detached(reason),
    lines: lines && detached(lines),
    bodies: bodies.map((body) => ({
      ...body,
      content: Buffer.from(new Uint8Array(body.content).buffer),
    })),
  };
}

/** Matches requests to transactions, so that each is run once however often it arrives. */
export class ServerTransactions {
  readonly refusals = new RefusalCounts();
  private readonly active = new TransactionTable<ServerTransaction>();
  /** The active INVITEs by `inviteKey`: with the tag that they came with, and with ours. */
  private readonly invites = new TransactionTable<ServerTransaction>();
  /**
   * The branches of completed INVITEs: by `inviteKey` if `rejectsMerged`, and otherwise by
   * `branchKey`.
   */
  private readonly inviteBranches = new CompletedTransactions<string>();
  private readonly replies = new CompletedTransactions<typeof PLAIN_OK>();
  /** The INVITEs that were shed, by `branchKey`. */
  private readonly shedInvites = new CompletedTransactions<RejectOptions>();
  private readonly statelessTag = uniqueToken();

  constructor(private readonly transport: Transport) {}

  get size(): number {
    return this.active.size;
  }

  get completed(): number {
    return this.inviteBranches.size + this.replies.size + this.shedInvites.size;
  }

  /** Whether `receive` would treat the request as one that it has seen before. */
  knows(request: SipRequest): boolean {
    const key = keyOf(request);
    if (request.method !== 'INVITE') return this.active.has(key) || !!this.replies.get(key);
    return !!this.shedInvites.get(key) || this.earlierBranchOf(request, key) !== undefined;
  }

  /**
   * Returns the transaction of a new request. ACK, CANCEL and retransmissions are handled here.
   * Unless `remember` is set, the request is forgotten as soon as it is answered.
   */
  receive(request: SipRequest, source: Peer, remember: boolean): ServerTransaction | undefined {
    if (request.method === 'ACK') return void this.acknowledge(request);
    if (request.method === 'CANCEL') return void this.cancel(request, source);
    const key = keyOf(request);
    const invite = request.method === 'INVITE';
    const earlierBranch = invite ? this.earlierBranchOf(request, key) : undefined;
    const running = this.active.get(key);
    const shed = invite ? this.shedInvites.get(key) : undefined;
    const reply = invite ? undefined : this.replies.get(key);
    if (shed) this.send(request, source, rejection(503, shed));
    else if (earlierBranch !== undefined && earlierBranch !== branchOf(request)) {
      // Section 8.2.2.2.
      const warning = 'An INVITE with this CSeq has arrived already';
      this.respondStateless(request, source, rejection(request.toTag ? 500 : 482, { warning }));
    } else if (running) running.resend();
    else if (reply) this.send(request, source, reply, reply.tag);
    else if (earlierBranch === undefined) return this.open(key, request, source, remember);
    return undefined;
  }

  /** Answers statelessly (section 8.2.7). */
  respondStateless(request: SipRequest, source: Peer, reply: Reply, tag?: string): void {
    this.refusals.note(request.method, reply.status);
    this.send(request, source, reply, tag);
  }

  /**
   * Refuses a first INVITE with 503, without a transaction. The caller retransmits until it has the
   * response, and gets the same one each time, so a refused call can't be set up after all.
   */
  shed(invite: SipRequest, source: Peer, options: RejectOptions): void {
    this.shedInvites.add(keyOf(invite), options);
    this.respondStateless(invite, source, rejection(503, options));
  }

  /** Whether a request that came from `peer` has yet to be answered. */
  hasPendingRequestFrom(peer: Peer): boolean {
    return [...this.active.values()].some((each) => !each.answered && samePeer(each.source, peer));
  }

  connectionClosed(peer: Peer, error: Error | undefined): void {
    for (const transaction of this.active.values()) transaction.connectionClosed(peer, error);
  }

  close(): void {
    for (const transaction of this.active.values()) {
      transaction.terminate(rejection(503, { warning: 'Shutting down' }));
      transaction.finish();
    }
    this.inviteBranches.clear();
    this.replies.clear();
    this.shedInvites.clear();
  }

  private send(request: SipRequest, source: Peer, reply: Reply, tag = this.statelessTag): void {
    this.transport.sendResponse(formatResponse(request, source, tag, reply), request, source);
  }

  private open(
    key: string,
    request: SipRequest,
    source: Peer,
    remember: boolean,
  ): ServerTransaction {
    const { transport, refusals } = this;
    const transaction = new ServerTransaction(request, source, transport, refusals, (final) => {
      this.active.delete(key);
      for (const each of inviteKeys) {
        if (this.invites.get(each) === transaction) this.invites.delete(each);
      }
      if (!remember) return;
      if (!invite)
        this.replies.add(key, detachedReply(final, request.toTag ? '' : transaction.tag));
      else {
        const kept = rejectsMerged(transaction) ? inviteKeys[0] : key;
        this.inviteBranches.add(kept, detached(branchOf(request)));
      }
    });
    const invite = request.method === 'INVITE';
    const inviteKeys = invite
      ? [request.toTag, transaction.tag].map((tag) => inviteKey(request, tag))
      : [];
    for (const each of inviteKeys) this.invites.set(each, transaction);
    this.active.set(key, transaction);
    return transaction;
  }

  /**
   * The branch on which this INVITE came before: its own for a retransmission, another for a merged
   * request. `own` is its `branchKey`.
   */
  private earlierBranchOf(
    request: SipRequest,
    own: string,
    toTag = request.toTag,
  ): string | undefined {
    if (this.active.has(own) || this.inviteBranches.get(own) !== undefined)
      return branchOf(request);
    const key = inviteKey(request, toTag);
    const other = this.invites.get(key);
    return other && rejectsMerged(other) ? branchOf(other.request) : this.inviteBranches.get(key);
  }

  private acknowledge(ack: SipRequest): void {
    const invite = this.invites.get(inviteKey(ack, ack.toTag));
    if (invite?.tag === ack.toTag) invite.acknowledge(ack);
  }

  /** Section 9.2. A repeated CANCEL finds the same INVITE, so it needs no state of its own. */
  private cancel(request: SipRequest, source: Peer): void {
    if (this.shedInvites.get(branchKey(request, ''))) {
      return this.respondStateless(request, source, PLAIN_OK);
    }
    const toTag = [request.toTag, ''].find(
      (tag) => this.earlierBranchOf(request, branchKey(request, tag), tag) === branchOf(request),
    );
    if (toTag === undefined) return this.respondStateless(request, source, rejection(481));
    const invite = this.active.get(branchKey(request, toTag));
    this.respondStateless(request, source, PLAIN_OK, invite?.tag);
    if (invite?.cancellable) invite.terminate(rejection(487));
  }
}
