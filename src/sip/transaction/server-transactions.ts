import { formatResponse, rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import { detached } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import { samePeer } from '../transport/connections.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import { Lingering } from './lingering.js';
import { RefusalCounts } from './refusal-counts.js';
import { ServerTransaction } from './server-transaction.js';

/** Most requests end in this one reply, so remembering them costs only their keys. */
const PLAIN_OK: Reply & { tag?: string } = { status: 200 };

/** Without the branch, so that the ACK of a 2xx and a copy that took another path find it. */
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

/** A first INVITE that was refused may come again on another branch, as a proxy's next try. */
function excludesCopies({ request, refused }: ServerTransaction): boolean {
  return !refused || request.toTag !== '';
}

function branchOf(request: SipRequest): string {
  return request.via?.branch ?? '';
}

/** A copy that holds on to no message and no pooled buffer. */
function keepable({ status, reason, lines, bodies = [] }: Reply, tag: string): typeof PLAIN_OK {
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
  private readonly active = new Map<string, ServerTransaction>();
  /** The active INVITEs by `inviteKey`: with the tag that they came with, and with ours. */
  private readonly invites = new Map<string, ServerTransaction>();
  /** Of finished INVITEs: by `inviteKey` if they exclude copies, and otherwise by `branchKey`. */
  private readonly inviteBranches = new Lingering<string>();
  private readonly replies = new Lingering<typeof PLAIN_OK>();
  private readonly statelessTag = uniqueToken();

  constructor(private readonly transport: Transport) {}

  get size(): number {
    return this.active.size;
  }

  get lingering(): number {
    return this.inviteBranches.size + this.replies.size;
  }

  /** Whether `receive` would take it for a repeat. */
  knows(request: SipRequest): boolean {
    const key = keyOf(request);
    if (request.method === 'INVITE') return this.earlierBranchOf(request) !== undefined;
    return this.active.has(key) || this.replies.get(key) !== undefined;
  }

  /**
   * The transaction of a new request. ACK, CANCEL and repeats are dealt with here. Unless it
   * `lingers`, a request is forgotten once it is answered.
   */
  receive(request: SipRequest, source: Peer, lingers: boolean): ServerTransaction | undefined {
    if (request.method === 'ACK') return void this.acknowledge(request);
    if (request.method === 'CANCEL') return void this.cancel(request, source);
    const key = keyOf(request);
    const invite = request.method === 'INVITE';
    const earlierBranch = invite ? this.earlierBranchOf(request) : undefined;
    const running = this.active.get(key);
    const reply = invite ? undefined : this.replies.get(key);
    if (earlierBranch !== undefined && earlierBranch !== branchOf(request)) {
      // Section 8.2.2.2.
      const warning = 'An INVITE with this CSeq has arrived already';
      this.respondOnce(request, source, rejection(request.toTag ? 500 : 482, { warning }));
    } else if (running) running.resend();
    else if (reply) this.send(request, source, reply, reply.tag);
    else if (earlierBranch === undefined) return this.open(key, request, source, lingers);
    return undefined;
  }

  /** Answers without keeping anything (section 8.2.7). */
  respondOnce(request: SipRequest, source: Peer, reply: Reply, tag?: string): void {
    this.refusals.note(request.method, reply.status);
    this.send(request, source, reply, tag);
  }

  /** Whether a request that came from `peer` has yet to be answered. */
  owesAnswerTo(peer: Peer): boolean {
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
  }

  private send(request: SipRequest, source: Peer, reply: Reply, tag = this.statelessTag): void {
    this.transport.sendResponse(formatResponse(request, source, tag, reply), request, source);
  }

  private open(
    key: string,
    request: SipRequest,
    source: Peer,
    lingers: boolean,
  ): ServerTransaction {
    const { transport, refusals } = this;
    const transaction = new ServerTransaction(request, source, transport, refusals, (final) => {
      this.active.delete(key);
      for (const each of inviteKeys) {
        if (this.invites.get(each) === transaction) this.invites.delete(each);
      }
      if (!lingers) return;
      if (!invite) this.replies.add(key, keepable(final, request.toTag ? '' : transaction.tag));
      else {
        const kept = excludesCopies(transaction) ? inviteKeys[0] : key;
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

  /** Its own branch if the INVITE is a repeat, or that of the one of which it is a copy. */
  private earlierBranchOf(request: SipRequest, toTag = request.toTag): string | undefined {
    const own = branchKey(request, toTag);
    if (this.active.has(own) || this.inviteBranches.get(own) !== undefined)
      return branchOf(request);
    const key = inviteKey(request, toTag);
    const other = this.invites.get(key);
    return other && excludesCopies(other) ? branchOf(other.request) : this.inviteBranches.get(key);
  }

  private acknowledge(ack: SipRequest): void {
    const invite = this.invites.get(inviteKey(ack, ack.toTag));
    if (invite?.tag === ack.toTag) invite.acknowledge(ack);
  }

  /** Section 9.2. A repeated CANCEL finds the same INVITE, so it needs no state of its own. */
  private cancel(request: SipRequest, source: Peer): void {
    const toTag = [request.toTag, ''].find(
      (tag) => this.earlierBranchOf(request, tag) === branchOf(request),
    );
    if (toTag === undefined) return this.respondOnce(request, source, rejection(481));
    const invite = this.active.get(branchKey(request, toTag));
    this.respondOnce(request, source, PLAIN_OK, invite?.tag);
    if (invite?.cancellable) invite.terminate(rejection(487));
  }
}
