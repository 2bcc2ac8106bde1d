import { rateLimited, SILENT_LOG, type Log } from '../support/log.js';
import { type AccessRules, AccessControl } from './access/access-control.js';
import { DigestClient } from './access/digest-client.js';
import { type AdmittedRequest, InboundFilter } from './access/inbound-filter.js';
import { Capabilities } from './capabilities.js';
import { runHandler } from './dialog/run-handler.js';
import type { UserAgentCore } from './dialog/user-agent-core.js';
import { dialogKey } from './dialog/dialog.js';
import { PendingRequest, tryLater } from './dialog/incoming-request.js';
import { IncomingInvitation } from './dialog/invitation.js';
import { firstRequest, OutgoingCall, type EstablishedCall } from './dialog/outgoing-call.js';
import { rejectionForInterval } from './dialog/session-timer.js';
import { rejection } from './message/format.js';
import type { ParsedMessage } from './message/parse.js';
import { ClientTransactions } from './transaction/client-transactions.js';
import type { RefusalCount } from './transaction/refusal-counts.js';
import type { ServerTransaction } from './transaction/server-transaction.js';
import { ServerTransactions } from './transaction/server-transactions.js';
import { samePeer } from './transport/connection-table.js';
import type { Network } from './transport/network.js';
import { SOCKET_NETWORK } from './transport/socket-network.js';
import { type LayeredPorts, Transport } from './transport/transport.js';
import type {
  AgentHandler,
  Body,
  Credentials,
  InviteOptions,
  Peer,
  SipResponse,
  TlsOptions,
  Trace,
  Usage,
} from './types.js';

export interface UserAgentOptions {
  /** An address, a wildcard or a name. */
  host: string;
  /** UDP and TCP share the number. 0 picks a free one. */
  port: number;
  /** Further ports to listen on. TLS and WSS need `tls.cert` and `tls.key`. */
  ports?: LayeredPorts;
  /** Whom to trust and what to present, both when we connect and when we listen. */
  tls?: TlsOptions;
  /** Who may call us; by default, anyone. */
  access?: AccessRules;
  /** For answering 401 and 407. */
  credentials?: Credentials;
  /** The address to give to peers, if it isn't the one that we listen on. */
  advertise?: string;
  /** For peers behind NAT: our requests in a call go to where the peer's come from. */
  latch?: boolean;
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
  private readonly core: UserAgentCore;
  private readonly serverTransactions: ServerTransactions;
  private readonly access: AccessControl;
  private readonly filter: InboundFilter;
  private readonly handler: AgentHandler;
  /** Rate-limited, for log lines that an unauthenticated peer can cause. */
  private readonly limitedLog: Log;
  private closed: Promise<void> | undefined;

  private constructor(options: UserAgentOptions) {
    const { network = SOCKET_NETWORK, log = SILENT_LOG, advertise, latch, trace } = options;
    const access = (this.access = new AccessControl(options.access ?? {}, log));
    this.limitedLog = rateLimited(log);
    const transport = new Transport(
      { network, log: this.limitedLog, advertise, latch, trace, policy: access },
      {
        message: (parsed, source) => this.receive(parsed, source),
        connectionClosed: (peer, error) => {
          this.core.clientTransactions.connectionClosed(peer, error);
          this.serverTransactions.connectionClosed(peer, error);
        },
        carriesCall: (peer) =>
          this.serverTransactions.hasPendingRequestFrom(peer) ||
          [...this.core.sessions.values()].some(({ dialog }) => samePeer(dialog.source, peer)),
      },
    );
    this.handler = options.handler ?? { invite: (invitation) => invitation.reject(603) };
    this.serverTransactions = new ServerTransactions(transport);
    this.core = {
      transport,
      log,
      credentials: options.credentials,
      clientTransactions: new ClientTransactions(transport),
      capabilities: new Capabilities(options.accept),
      sessions: new Map(),
      earlyDialogs: new Map(),
      ownInvites: new Set(),
    };
    this.filter = new InboundFilter(this.core, this.serverTransactions, access, this.handler);
    if (options.tls) this.useTls(options.tls);
  }

  /** Rejects with a `SetupError` if it can't listen. */
  static async start(options: UserAgentOptions): Promise<UserAgent> {
    const agent = new UserAgent(options);
    try {
      await agent.core.transport.open(options.host, options.port, options.ports);
      return agent;
    } catch (error) {
      await agent.close();
      throw error;
    }
  }

  get port(): number {
    return this.core.transport.port;
  }

  get ports(): LayeredPorts {
    return this.core.transport.ports;
  }

  /** Sets the certificates for new connections. Open ones are not affected. */
  useTls({ ca, cert, key }: TlsOptions): void {
    this.core.transport.tls = { ca, cert, key };
  }

  /**
   * Places a call; `;transport=tcp` picks TCP, and `sips:` or `;transport=tls` TLS. Rejects with a
   * `Refusal` that has the status.
   */
  invite(uri: string, options: InviteOptions = {}): Promise<EstablishedCall> {
    const { credentials = this.core.credentials } = options;
    return new OutgoingCall({ ...this.core, credentials }, options).place(uri);
  }

  /** The final response, whatever its status. Rejects with 408 or 503 if there is none. */
  async options(uri: string): Promise<SipResponse> {
    const { transport, clientTransactions, capabilities, credentials } = this.core;
    const { request, peer } = await firstRequest(transport, 'OPTIONS', uri);
    const digest = new DigestClient(credentials);
    for (let sequence = 1; ; sequence++) {
      const authorized = digest.authorize({ ...request, sequence, lines: capabilities.lines });
      const { response } = await clientTransactions.start(authorized, peer).outcome;
      if (!digest.acceptChallenge(response)) return response;
    }
  }

  /** Our real address towards `peer`, whatever is advertised, and the port that we listen on. */
  async localEndFor(peer: Peer): Promise<{ address: string; port: number }> {
    const { transport } = this.core;
    return { address: await transport.interfaceFor(peer), port: transport.portFor(peer.protocol) };
  }

  /** Counts since start-up. `unanswered` counts what the access rules dropped with no response. */
  refusals(): { answered: RefusalCount[]; unanswered: number } {
    return {
      answered: this.serverTransactions.refusals.list(),
      unanswered: this.access.unanswered,
    };
  }

  usage(): Usage {
    const { sessions, earlyDialogs, clientTransactions, transport } = this.core;
    return {
      dialogs: sessions.size + earlyDialogs.size,
      transactions: this.serverTransactions.size + clientTransactions.size,
      completed: this.serverTransactions.completed + clientTransactions.completed,
      connections: transport.connectionCount,
    };
  }

  /** Sessions end as `closed`, with no BYE. To send one, await each session's `bye` first. */
  close(): Promise<void> {
    return (this.closed ??= Promise.resolve().then(() => {
      const { sessions, clientTransactions, transport } = this.core;
      for (const session of sessions.values()) session.end('closed');
      sessions.clear();
      this.serverTransactions.close();
      clientTransactions.close();
      return transport.close();
    }));
  }

  private receive(parsed: ParsedMessage, source: Peer): void {
    this.handler.messageReceived?.();
    const admitted = this.filter.receive(parsed, source);
    if (!admitted) return;
    const { transaction } = admitted;
    const log = admitted.client ? this.core.log : this.limitedLog;
    runHandler(log, parsed.message.callId, () => this.dispatch(admitted), transaction);
    transaction.awaitAnswer();
  }

  private dispatch({ transaction, client }: AdmittedRequest): void | Promise<void> {
    const { request } = transaction;
    const { capabilities } = this.core;
    const rejected = capabilities.rejectionFor(request, transaction.source.protocol);
    if (rejected) return transaction.respond(rejected);
    if (request.toTag) return this.dispatchInDialog(transaction);
    if (client) return this.openCall(transaction, client);
    if (request.method !== 'OPTIONS') return transaction.respond(rejection(481));
    const sendOk = (bodies: Body[]): void =>
      transaction.respond({ status: 200, lines: capabilities.lines, bodies });
    if (!this.handler.options) return sendOk([]);
    return this.handler.options(new PendingRequest(transaction, request.uri, [], sendOk));
  }

  private dispatchInDialog(transaction: ServerTransaction): void {
    const { callId, toTag, fromTag, method } = transaction.request;
    const key = dialogKey(callId, toTag, fromTag);
    const session = this.core.sessions.get(key);
    if (session) return session.receive(transaction);
    const invite = this.core.earlyDialogs.get(key);
    if (!invite && !this.core.ownInvites.has(dialogKey(callId, toTag, ''))) {
      return transaction.respond(rejection(481));
    }
    if (method === 'OPTIONS') {
      return transaction.respond({ status: 200, lines: this.core.capabilities.lines });
    }
    if (!invite || method !== 'BYE') return transaction.respond(tryLater());
    transaction.respond({ status: 200 });
    invite.terminate(rejection(487));
  }

  private openCall(transaction: ServerTransaction, client: string): void | Promise<void> {
    const rejected = rejectionForInterval(transaction.request);
    if (rejected) return transaction.respond(rejected);
    const offer = (localAddress: string): void | Promise<void> => {
      if (transaction.answered) return;
      return this.handler.invite(
        new IncomingInvitation(this.core, transaction, localAddress, client),
      );
    };
    const localAddress = this.core.transport.localAddressFor(transaction.source);
    return typeof localAddress === 'string' ? offer(localAddress) : localAddress.then(offer);
  }
}
