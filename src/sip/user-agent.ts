import type { Refusal } from '../support/errors.js';
import { SILENT_LOG, type Log } from '../support/log.js';
import { Capabilities, faultOf } from './capabilities.js';
import { guarded, type Context } from './dialog/context.js';
import { dialogKey } from './dialog/dialog.js';
import { Answerable, tryLater } from './dialog/incoming.js';
import { IncomingInvitation } from './dialog/invitation.js';
import { firstRequest, OutgoingCall, type Answered } from './dialog/outgoing-call.js';
import { objectionToInterval } from './dialog/session-timer.js';
import { rejection } from './message/format.js';
import type { Parsed } from './message/parse.js';
import { ClientTransactions } from './transaction/client-transactions.js';
import type { ServerTransaction } from './transaction/server-transaction.js';
import { ServerTransactions } from './transaction/server-transactions.js';
import { samePeer } from './transport/connections.js';
import type { Network } from './transport/network.js';
import { SOCKET_NETWORK } from './transport/socket-network.js';
import { Transport } from './transport/transport.js';
import type {
  AgentHandler,
  Body,
  InviteOptions,
  Peer,
  SipMessage,
  SipResponse,
  Trace,
  Usage,
} from './types.js';

export interface UserAgentOptions {
  /** An address, a wildcard or a name. */
  host: string;
  /** UDP and TCP share the number. 0 picks a free one. */
  port: number;
  /** The address to give to peers, if it isn't the one that we listen on. */
  advertise?: string;
  /** The body types that we understand. A request with another gets 415. */
  accept: string[];
  /** Without one, calls to us get 603. */
  handler?: AgentHandler;
  network?: Network;
  log?: Log;
  trace?: Trace;
}

/** A SIP endpoint that answers calls and places them. */
export class UserAgent {
  private readonly context: Context;
  private readonly servers: ServerTransactions;
  private readonly handler: AgentHandler;
  private closed: Promise<void> | undefined;

  private constructor(options: UserAgentOptions) {
    const { network = SOCKET_NETWORK, log = SILENT_LOG, advertise, trace } = options;
    const transport = new Transport(
      { network, log, advertise, trace },
      {
        message: (parsed, source) => this.receive(parsed, source),
        connectionFailed: (peer, error) => this.context.clients.connectionFailed(peer, error),
        carriesCall: (peer) =>
          [...this.context.sessions.values()].some(({ dialog }) => samePeer(dialog.source, peer)),
      },
    );
    this.handler = options.handler ?? { invite: (invitation) => invitation.reject(603) };
    this.servers = new ServerTransactions(transport);
    this.context = {
      transport,
      log,
      clients: new ClientTransactions(transport),
      capabilities: new Capabilities(options.accept),
      sessions: new Map(),
      earlyDialogs: new Map(),
    };
  }

  /** Rejects with a `SetupError` if it can't listen. */
  static async start(options: UserAgentOptions): Promise<UserAgent> {
    const agent = new UserAgent(options);
    await agent.context.transport.open(options.host, options.port);
    return agent;
  }

  get port(): number {
    return this.context.transport.port;
  }

  /** Places a call; `;transport=tcp` picks TCP. Rejects with a `Refusal` that has the status. */
  invite(uri: string, options: InviteOptions = {}): Promise<Answered> {
    return new OutgoingCall(this.context, options).place(uri);
  }

  /** The final response, whatever its status. Rejects with 408 or 503 if there is none. */
  async options(uri: string): Promise<SipResponse> {
    const { transport, clients, capabilities } = this.context;
    const { request, peer } = await firstRequest(transport, 'OPTIONS', uri);
    return (await clients.start({ ...request, lines: capabilities.lines }, peer).outcome).response;
  }

  usage(): Usage {
    const { sessions, earlyDialogs, clients, transport } = this.context;
    return {
      dialogs: sessions.size + earlyDialogs.size,
      transactions: this.servers.size + clients.size,
      lingering: this.servers.lingering + clients.lingering,
      connections: transport.connectionCount,
    };
  }

  /** Sessions end as `closed`, with no BYE: to part politely, await their `bye` first. */
  close(): Promise<void> {
    return (this.closed ??= Promise.resolve().then(() => {
      const { sessions, clients, transport } = this.context;
      for (const session of sessions.values()) session.end('closed');
      sessions.clear();
      this.servers.close();
      clients.close();
      return transport.close();
    }));
  }

  private receive({ message, fault }: Parsed, source: Peer): void {
    const problem = fault ?? (message.kind === 'request' ? faultOf(message) : undefined);
    if (problem) return this.refuseMalformed(message, source, problem);
    if (message.kind === 'response') return this.context.clients.receive(message, source);
    const transaction = this.servers.receive(message, source);
    if (!transaction) return;
    guarded(this.context.log, message.callId, () => this.dispatch(transaction), transaction);
    transaction.awaitAnswer();
  }

  private refuseMalformed(
    message: SipMessage,
    source: Peer,
    { code, message: cause }: Refusal,
  ): void {
    this.context.log.warn({ callId: message.callId, source, cause }, 'Malformed SIP message');
    if (message.kind === 'response' || message.method === 'ACK') return;
    this.servers.respondOnce(message, source, rejection(code, { warning: cause }));
  }

  private dispatch(transaction: ServerTransaction): void | Promise<void> {
    const { request } = transaction;
    const { capabilities } = this.context;
    const objection = capabilities.objectionTo(request);
    if (objection) return transaction.respond(objection);
    if (request.toTag) return this.dispatchInDialog(transaction);
    if (request.method === 'INVITE') return this.openCall(transaction);
    if (request.method !== 'OPTIONS') return transaction.respond(rejection(481));
    const sendOk = (bodies: Body[]): void =>
      transaction.respond({ status: 200, lines: capabilities.lines, bodies });
    if (!this.handler.options) return sendOk([]);
    return this.handler.options(new Answerable(transaction, request.uri, [], sendOk));
  }

  private dispatchInDialog(transaction: ServerTransaction): void {
    const { callId, toTag, fromTag, method } = transaction.request;
    const key = dialogKey(callId, toTag, fromTag);
    const session = this.context.sessions.get(key);
    if (session) return session.responder.receive(transaction);
    const invite = this.context.earlyDialogs.get(key);
    if (!invite) return transaction.respond(rejection(481));
    if (method !== 'BYE') return transaction.respond(tryLater());
    transaction.respond({ status: 200 });
    invite.terminate(rejection(487));
  }

  private openCall(transaction: ServerTransaction): void | Promise<void> {
    const objection = objectionToInterval(transaction.request);
    if (objection) return transaction.respond(objection);
    const offer = (localAddress: string): void | Promise<void> => {
      if (transaction.answered) return;
      return this.handler.invite(new IncomingInvitation(this.context, transaction, localAddress));
    };
    const localAddress = this.context.transport.localAddressFor(transaction.source);
    return typeof localAddress === 'string' ? offer(localAddress) : localAddress.then(offer);
  }
}
