import { rateLimited, SILENT_LOG, type Log } from '../support/log.js';
import { type AccessRules, Gate } from './access/gate.js';
import { Login } from './access/login.js';
import { type Arrival, Reception } from './access/reception.js';
import { Capabilities } from './capabilities.js';
import { guarded } from './dialog/run-handler.js';
import type { Context } from './dialog/user-agent-core.js';
import { dialogKey } from './dialog/dialog.js';
import { Answerable, tryLater } from './dialog/incoming.js';
import { IncomingInvitation } from './dialog/invitation.js';
import { firstRequest, OutgoingCall, type Answered } from './dialog/outgoing-call.js';
import { objectionToInterval } from './dialog/session-timer.js';
import { rejection } from './message/format.js';
import type { Parsed } from './message/parse.js';
import { ClientTransactions } from './transaction/client-transactions.js';
import type { RefusalCount } from './transaction/refusal-counts.js';
import type { ServerTransaction } from './transaction/server-transaction.js';
import { ServerTransactions } from './transaction/server-transactions.js';
import { samePeer } from './transport/connections.js';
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
  private readonly context: Context;
  private readonly servers: ServerTransactions;
  private readonly gate: Gate;
  private readonly reception: Reception;
  private readonly handler: AgentHandler;
  /** For lines that anyone can cause. */
  private readonly limitedLog: Log;
  private closed: Promise<void> | undefined;

  private constructor(options: UserAgentOptions) {
    const { network = SOCKET_NETWORK, log = SILENT_LOG, advertise, latch, trace } = options;
    const gate = (this.gate = new Gate(options.access ?? {}, log));
    this.limitedLog = rateLimited(log);
    const transport = new Transport(
      { network, log: this.limitedLog, advertise, latch, trace, keeper: gate },
      {
        message: (parsed, source) => this.receive(parsed, source),
        connectionClosed: (peer, error) => {
          this.context.clients.connectionClosed(peer, error);
          this.servers.connectionClosed(peer, error);
        },
        carriesCall: (peer) =>
          this.servers.owesAnswerTo(peer) ||
          [...this.context.sessions.values()].some(({ dialog }) => samePeer(dialog.source, peer)),
      },
    );
    this.handler = options.handler ?? { invite: (invitation) => invitation.reject(603) };
    this.servers = new ServerTransactions(transport);
    this.context = {
      transport,
      log,
      credentials: options.credentials,
      clients: new ClientTransactions(transport),
      capabilities: new Capabilities(options.accept),
      sessions: new Map(),
      earlyDialogs: new Map(),
      ownInvites: new Set(),
    };
    this.reception = new Reception(this.context, this.servers, gate);
    if (options.tls) this.useTls(options.tls);
  }

  /** Rejects with a `SetupError` if it can't listen. */
  static async start(options: UserAgentOptions): Promise<UserAgent> {
    const agent = new UserAgent(options);
    try {
      await agent.context.transport.open(options.host, options.port, options.ports);
      return agent;
    } catch (error) {
      await agent.close();
      throw error;
    }
  }

  get port(): number {
    return this.context.transport.port;
  }

  get ports(): LayeredPorts {
    return this.context.transport.ports;
  }

  /** Connections that are open go on as they are. */
  useTls({ ca, cert, key }: TlsOptions): void {
    this.context.transport.tls = { ca, cert, key };
  }

  /**
   * Places a call; `;transport=tcp` picks TCP, and `sips:` or `;transport=tls` TLS. Rejects with a
   * `Refusal` that has the status.
   */
  invite(uri: string, options: InviteOptions = {}): Promise<Answered> {
    const { credentials = this.context.credentials } = options;
    return new OutgoingCall({ ...this.context, credentials }, options).place(uri);
  }

  /** The final response, whatever its status. Rejects with 408 or 503 if there is none. */
  async options(uri: string): Promise<SipResponse> {
    const { transport, clients, capabilities, credentials } = this.context;
    const { request, peer } = await firstRequest(transport, 'OPTIONS', uri);
    const login = new Login(credentials);
    for (let sequence = 1; ; sequence++) {
      const signed = login.signed({ ...request, sequence, lines: capabilities.lines });
      const { response } = await clients.start(signed, peer).outcome;
      if (!login.takesChallenge(response)) return response;
    }
  }

  /** Our end of the traffic with `peer`: the true address, and the port that we listen on. */
  async localEndFor(peer: Peer): Promise<{ address: string; port: number }> {
    const { transport } = this.context;
    return { address: await transport.interfaceFor(peer), port: transport.portFor(peer.protocol) };
  }

  /** Since the start. `unanswered` are connections and messages that the access rules dropped. */
  refusals(): { answered: RefusalCount[]; unanswered: number } {
    return { answered: this.servers.refusals.list(), unanswered: this.gate.unanswered };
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

  private receive(parsed: Parsed, source: Peer): void {
    this.handler.heard?.();
    const arrival = this.reception.receive(parsed, source);
    if (!arrival) return;
    const { transaction } = arrival;
    const log = arrival.client ? this.context.log : this.limitedLog;
    guarded(log, parsed.message.callId, () => this.dispatch(arrival), transaction);
    transaction.awaitAnswer();
  }

  private dispatch({ transaction, client }: Arrival): void | Promise<void> {
    const { request } = transaction;
    const { capabilities } = this.context;
    const objection = capabilities.objectionTo(request, transaction.source.protocol);
    if (objection) return transaction.respond(objection);
    if (request.toTag) return this.dispatchInDialog(transaction);
    if (client) return this.openCall(transaction, client);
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
    if (session) return session.receive(transaction);
    const invite = this.context.earlyDialogs.get(key);
    if (!invite && !this.context.ownInvites.has(dialogKey(callId, toTag, ''))) {
      return transaction.respond(rejection(481));
    }
    if (method === 'OPTIONS') {
      return transaction.respond({ status: 200, lines: this.context.capabilities.lines });
    }
    if (!invite || method !== 'BYE') return transaction.respond(tryLater());
    transaction.respond({ status: 200 });
    invite.terminate(rejection(487));
  }

  private openCall(transaction: ServerTransaction, client: string): void | Promise<void> {
    const objection = objectionToInterval(transaction.request);
    if (objection) return transaction.respond(objection);
    const offer = (localAddress: string): void | Promise<void> => {
      if (transaction.answered) return;
      return this.handler.invite(
        new IncomingInvitation(this.context, transaction, localAddress, client),
      );
    };
    const localAddress = this.context.transport.localAddressFor(transaction.source);
    return typeof localAddress === 'string' ? offer(localAddress) : localAddress.then(offer);
  }
}
