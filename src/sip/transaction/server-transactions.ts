import { formatResponse, rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import { detached } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import type { Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import { Lingering } from './lingering.js';
import { RefusalCounts } from './refusal-counts.js';
import { ServerTransaction } from './server-transaction.js';

/** Most requests end in this one reply, so remembering them costs only their keys. */
const PLAIN_OK: Reply & { tag?: string } = { status: 200 };

/** Without the branch, so that ACK, CANCEL and a copy that took another path all find it. */
function inviteKey({ sequence, fromTag, callId }: SipRequest, toTag: string): string {
  return `INVITE ${sequence} ${toTag} ${fromTag} ${callId}`;
}

/** The CSeq and Call-ID tell apart the requests of peers whose branches aren't unique. */
function keyOf(request: SipRequest): string {
  if (request.method === 'INVITE') return inviteKey(request, request.toTag);
  return `${request.method} ${request.sequence} ${branchOf(request)} ${request.callId}`;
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
    return (
      this.active.has(key) || (this.inviteBranches.get(key) ?? this.replies.get(key)) !== undefined
    );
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
    const earlierBranch = invite ? this.branchOfInvite(key) : undefined;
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
      if (!lingers) return;
      if (request.method === 'INVITE') this.inviteBranches.add(key, detached(branchOf(request)));
      else this.replies.add(key, keepable(final, request.toTag ? '' : transaction.tag));
    });
    this.active.set(key, transaction);
    return transaction;
  }

  private branchOfInvite(key: string): string | undefined {
    const running = this.active.get(key);
    return running ? branchOf(running.request) : this.inviteBranches.get(key);
  }

  private acknowledge(ack: SipRequest): void {
    const invite =
      this.active.get(inviteKey(ack, '')) ?? this.active.get(inviteKey(ack, ack.toTag));
    if (invite?.tag === ack.toTag) invite.acknowledge(ack);
  }

  /** Section 9.2. A repeated CANCEL finds the same INVITE, so it needs no state of its own. */
  private cancel(request: SipRequest, source: Peer): void {
    const key = [request.toTag, '']
      .map((toTag) => inviteKey(request, toTag))
      .find((candidate) => this.branchOfInvite(candidate) === branchOf(request));
    if (!key) return this.respondOnce(request, source, rejection(481));
    const invite = this.active.get(key);
    this.respondOnce(request, source, PLAIN_OK, invite?.tag);
    if (invite?.cancellable) invite.terminate(rejection(487));
  }
}
