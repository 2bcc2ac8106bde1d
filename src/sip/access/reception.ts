import type { Refusal } from '../../support/errors.js';
import { type Log, rateLimited } from '../../support/log.js';
import { faultOf } from '../capabilities.js';
import type { Context } from '../dialog/user-agent-core.js';
import { dialogKey } from '../dialog/dialog.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipMessage, SipRequest } from '../message/message.js';
import type { Parsed } from '../message/parse.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { ServerTransactions } from '../transaction/server-transactions.js';
import { isSecure, type Peer } from '../transport/network.js';
import type { Gate } from './gate.js';

/** `client` is known for a first INVITE. */
export interface Arrival {
  transaction: ServerTransaction;
  client?: string;
}

/** Takes each message that comes in, and opens transactions only for what the gate lets by. */
export class Reception {
  private readonly log: Log;

  constructor(
    private readonly context: Context,
    private readonly servers: ServerTransactions,
    private readonly gate: Gate,
  ) {
    this.log = rateLimited(context.log);
  }

  /** A new request for the application. All else is dealt with here. */
  receive({ message, fault }: Parsed, source: Peer): Arrival | undefined {
    const problem = fault ?? (message.kind === 'request' ? faultOf(message) : undefined);
    if (problem) return void this.refuseMalformed(message, source, problem);
    if (message.kind === 'response') return void this.context.clients.receive(message, source);
    // Our tag can't be guessed, so it shows that a request belongs to a call that was let in.
    if (message.method === 'ACK') return this.open(message, source);
    const key = message.toTag && dialogKey(message.callId, message.toTag, message.fromTag);
    const { sessions, earlyDialogs } = this.context;
    const earlier = (sessions.get(key)?.dialog ?? earlyDialogs.get(key))?.source;
    if (!earlier) return this.receiveOutsideDialog(message, source);
    if (isSecure(source.protocol) || !isSecure(earlier.protocol)) return this.open(message, source);
    return this.refuse(message, source, this.gate.forbid(source, 'This call needs TLS'));
  }

  private receiveOutsideDialog(request: SipRequest, source: Peer): Arrival | undefined {
    const { gate, servers } = this;
    // A repeat has been let in already, and its nonce is spent.
    if (servers.knows(request)) return this.open(request, source);
    const objection = gate.objectionTo(source);
    if (objection) return this.refuse(request, source, gate.forbid(source, objection));
    if (request.method !== 'INVITE') return this.open(request, source, !gate.wantsPasswords);
    if (request.toTag && gate.wantsPasswords) return this.refuse(request, source, rejection(481));
    const client = gate.identify(request, source);
    if (typeof client !== 'string') return this.refuse(request, source, client);
    const arrival = this.open(request, source);
    return arrival && { transaction: arrival.transaction, client };
  }

  private open(request: SipRequest, source: Peer, lingers = true): Arrival | undefined {
    const transaction = this.servers.receive(request, source, lingers);
    return transaction && { transaction };
  }

  private refuse(request: SipRequest, source: Peer, reply: Reply): undefined {
    this.servers.respondOnce(request, source, reply);
  }

  private refuseMalformed(message: SipMessage, source: Peer, refusal: Refusal): void {
    const objection = this.gate.objectionTo(source);
    if (objection) return this.gate.turnedAway(source.address, objection);
    const { code, message: cause } = refusal;
    this.log.warn({ callId: message.callId, source, cause }, 'Malformed SIP message');
    if (message.kind === 'response' || message.method === 'ACK') return;
    this.refuse(message, source, rejection(code, { warning: cause }));
  }
}
