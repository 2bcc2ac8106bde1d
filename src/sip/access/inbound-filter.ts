import type { Refusal } from '../../support/errors.js';
import { type Log, rateLimited } from '../../support/log.js';
import { validateRequest } from '../capabilities.js';
import type { UserAgentCore } from '../dialog/user-agent-core.js';
import { dialogKey } from '../dialog/dialog.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipMessage, SipRequest } from '../message/message.js';
import type { ParsedMessage } from '../message/parse.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { ServerTransactions } from '../transaction/server-transactions.js';
import { isSecure, type Peer } from '../transport/network.js';
import type { AgentHandler, RejectOptions } from '../types.js';
import type { AccessControl } from './access-control.js';

/** `client` is set only for a first INVITE. */
export interface AdmittedRequest {
  transaction: ServerTransaction;
  client?: string;
}

/** Checks each incoming message, and opens a transaction only if access control allows it. */
export class InboundFilter {
  private readonly log: Log;

  constructor(
    private readonly core: UserAgentCore,
    private readonly serverTransactions: ServerTransactions,
    private readonly access: AccessControl,
    private readonly handler: AgentHandler,
  ) {
    this.log = rateLimited(core.log);
  }

  /** Returns a new request for the application. Every other message is handled here. */
  receive({ message, fault }: ParsedMessage, source: Peer): AdmittedRequest | undefined {
    const problem = fault ?? (message.kind === 'request' ? validateRequest(message) : undefined);
    if (problem) return void this.refuseMalformed(message, source, problem);
    if (message.kind === 'response')
      return void this.core.clientTransactions.receive(message, source);
    // Our To tag can't be guessed, so a request that has it belongs to a call already admitted.
    if (message.method === 'ACK') return this.open(message, source);
    const key = message.toTag && dialogKey(message.callId, message.toTag, message.fromTag);
    const { sessions, earlyDialogs } = this.core;
    const earlier = (sessions.get(key)?.dialog ?? earlyDialogs.get(key))?.source;
    if (!earlier) return this.receiveOutsideDialog(message, source);
    if (isSecure(source.protocol) || !isSecure(earlier.protocol)) return this.open(message, source);
    return this.refuse(message, source, this.access.forbid(source, 'This call needs TLS'));
  }

  private receiveOutsideDialog(request: SipRequest, source: Peer): AdmittedRequest | undefined {
    const { access, serverTransactions } = this;
    // A retransmission skips the checks: the original passed them, and used up its nonce.
    if (serverTransactions.knows(request)) return this.open(request, source);
    const denial = access.denialReason(source);
    if (denial) return this.refuse(request, source, access.forbid(source, denial));
    if (request.method !== 'INVITE') return this.open(request, source, !access.requiresPassword);
    if (request.toTag && access.requiresPassword)
      return this.refuse(request, source, rejection(481));
    const overload = request.toTag ? undefined : this.handler.checkLoad?.();
    // Challenging a call only to refuse it would take the time that the admitted calls need.
    if (overload && access.requiresPassword && !request.header('authorization')) {
      return this.refuse(request, source, rejection(503, overload));
    }
    const client = access.identify(request, source);
    if (typeof client !== 'string') return this.refuse(request, source, client);
    if (overload) return this.shed(request, source, overload);
    const admitted = this.open(request, source);
    return admitted && { transaction: admitted.transaction, client };
  }

  private shed(invite: SipRequest, source: Peer, options: RejectOptions): undefined {
    const header = (name: string): string | undefined => invite.header(name);
    this.handler.reportShed?.({ callId: invite.callId, source, header });
    this.serverTransactions.shed(invite, source, options);
  }

  private open(request: SipRequest, source: Peer, remember = true): AdmittedRequest | undefined {
    const transaction = this.serverTransactions.receive(request, source, remember);
    return transaction && { transaction };
  }

  private refuse(request: SipRequest, source: Peer, reply: Reply): undefined {
    this.serverTransactions.respondStateless(request, source, reply);
  }

  private refuseMalformed(message: SipMessage, source: Peer, refusal: Refusal): void {
    const denial = this.access.denialReason(source);
    if (denial) return this.access.reportDropped(source.address, denial);
    const { code, message: cause } = refusal;
    this.log.warn({ callId: message.callId, source, cause }, 'Malformed SIP message');
    if (message.kind === 'response' || message.method === 'ACK') return;
    this.refuse(message, source, rejection(code, { warning: cause }));
  }
}
