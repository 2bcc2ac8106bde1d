import { isIP } from 'node:net';
import { messageOf, Refusal, SetupError } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { SipRequest } from '../message/message.js';
import { type MessageSummary, summaryOfOwn } from '../message/summary.js';
import { parseDatagram, type ParsedMessage } from '../message/parse.js';
import { formatHostPort, type SipUri } from '../message/uri.js';
import type { Trace } from '../types.js';
import { bindListener, bindSockets, type SipSockets } from './bind.js';
import { defaultPortOf, protocolFor, responseAddressOf } from './destination.js';
import { ConnectionTable, type TransportListener } from './connection-table.js';
import {
  type Connection,
  type ListenOptions,
  type ConnectionPolicy,
  isWebSocket,
  type LayeredProtocol,
  type Listener,
  type Network,
  type Peer,
  type Protocol,
  type StreamProtocol,
  type TlsOptions,
} from './network.js';
import { isLoopback, isWildcard } from './udp-port.js';

const MAX_REMEMBERED_ROUTES = 1024;

export type LayeredPorts = Partial<Record<LayeredProtocol, number>>;

export interface TransportOptions {
  network: Network;
  log: Log;
  policy: ConnectionPolicy;
  advertise?: string;
  latch?: boolean;
  trace?: Trace;
}

/** Sends and receives whole messages (RFC 3261 section 18). */
export class Transport {
  private sockets: SipSockets | undefined;
  private address = '';
  private readonly connections: ConnectionTable;
  private readonly localAddresses = new Map<string, string>();
  private readonly layeredListeners: Listener[] = [];
  port = 0;
  readonly ports: LayeredPorts = {};
  /** For the connections made from now on. */
  tls: TlsOptions = {};

  constructor(
    private readonly options: TransportOptions,
    private readonly listener: TransportListener,
  ) {
    const message = (parsed: ParsedMessage, source: Peer): void => this.receive(parsed, source);
    this.connections = new ConnectionTable({ ...listener, message }, options.log);
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  get latches(): boolean {
    return this.options.latch ?? false;
  }

  private get wildcard(): boolean {
    return isWildcard(this.address);
  }

  async open(host: string, port: number, ports: LayeredPorts = {}): Promise<void> {
    const { network, log, policy } = this.options;
    const optionsFor = (protocol: StreamProtocol): ListenOptions => ({
      protocol,
      policy,
      tls: () => this.tls,
    });
    const accept = (connection: Connection): void => {
      if (!this.sockets) return connection.close();
      const { peer, localAddress } = connection;
      this.connections.add(
        this.wildcard ? { ...connection, peer: { ...peer, localAddress } } : connection,
      );
    };
    this.address = isIP(host)
      ? host
      : await network.lookup(host, 0).catch(() => {
          throw new SetupError(`Can't listen for SIP on ${host}: the name has no address`);
        });
    this.sockets = await bindSockets(
      network,
      this.address,
      port,
      (bytes, source) => {
        const parsed = parseDatagram(bytes);
        if (parsed) this.receive(parsed, source);
        else
          log.trace(
            { address: source.address, port: source.port },
            'Ignored a datagram that is not SIP',
          );
      },
      accept,
      optionsFor('TCP'),
    );
    this.port = this.sockets.udp.port;
    for (const protocol of ['TLS', 'WS', 'WSS'] as const) {
      const wanted = ports[protocol];
      if (wanted === undefined) continue;
      const listener = await bindListener(
        network,
        this.address,
        wanted,
        accept,
        optionsFor(protocol),
      );
      this.layeredListeners.push(listener);
      this.ports[protocol] = listener.port;
    }
  }

  isConnected(peer: Peer): boolean {
    return peer.protocol !== 'UDP' && this.connections.to(peer) !== undefined;
  }

  /** Our address as `peer` reaches it. Returns a promise only if the route is not cached. */
  localAddressFor(peer: Peer): string | Promise<string> {
    return this.options.advertise || this.interfaceFor(peer);
  }

  /** As `localAddressFor`, but the interface's real address, ignoring `advertise`. */
  interfaceFor(peer: Peer): string | Promise<string> {
    const { network } = this.options;
    if (!this.wildcard) return this.address;
    const known = peer.localAddress ?? this.localAddresses.get(peer.address);
    if (known) return known;
    return network.localAddressFor(peer.address).then((address) => {
      if (this.localAddresses.size >= MAX_REMEMBERED_ROUTES) this.localAddresses.clear();
      this.localAddresses.set(peer.address, address);
      return address;
    });
  }

  sentBy(localAddress: string, protocol: Protocol): string {
    return formatHostPort(localAddress, this.portFor(protocol));
  }

  portFor(protocol: Protocol): number {
    const ownPort = protocol === 'UDP' || protocol === 'TCP' ? undefined : this.ports[protocol];
    return ownPort ?? this.port;
  }

  /** Where a request for `uri` goes, from `localAddress` if that can reach it. Rejects with 503. */
  async resolve(uri: SipUri, usual: Protocol, localAddress?: string): Promise<Peer> {
    const peer = await this.locate(uri, usual);
    if (!localAddress || isIP(localAddress) !== isIP(peer.address)) return peer;
    return isLoopback(localAddress) && !isLoopback(peer.address) ? peer : { ...peer, localAddress };
  }

  private async locate(uri: SipUri, usual: Protocol): Promise<Peer> {
    const protocol = protocolFor(uri, usual);
    const host = uri.parameters.get('maddr')?.replace(/^\[|\]$/g, '') || uri.host;
    const port = uri.port ?? defaultPortOf(protocol);
    const plain = { protocol, address: host, port };
    const peer = protocol === 'TLS' ? { ...plain, name: uri.host } : plain;
    if (isIP(host)) return peer;
    const family = this.address === '::' ? 0 : (isIP(this.address) as 4 | 6);
    try {
      return { ...peer, address: await this.options.network.lookup(host, family) };
    } catch (error) {
      throw new Refusal(503, `Can't find the host ${host}: ${messageOf(error)}`);
    }
  }

  /** `onError` is called later, if at all. A connection's failure goes to the listener instead. */
  send(bytes: Buffer, peer: Peer, onError?: (error: Error) => void): void {
    if (!this.sockets) return;
    if (this.options.trace) this.trace('sent', summaryOfOwn(bytes), peer);
    if (peer.protocol === 'UDP') return this.sockets.udp.send(bytes, peer, onError);
    let connection = this.connections.to(peer);
    if (!connection) {
      if (isWebSocket(peer.protocol)) {
        return queueMicrotask(() => onError?.(new Error('the WebSocket is closed')));
      }
      const localAddress = this.wildcard ? peer.localAddress : this.address;
      connection = this.options.network.connect(peer, localAddress, this.tls);
      if (!this.connections.add(connection)) {
        return queueMicrotask(() => onError?.(new Error('too many connections')));
      }
    }
    connection.write(bytes);
  }

  /** RFC 3261 section 18.2.2 and RFC 3581. A response only ever goes to the sender's address. */
  sendResponse(bytes: Buffer, request: SipRequest, source: Peer): void {
    const direct = source.protocol === 'UDP' ? request.via?.rport : this.isConnected(source);
    this.send(bytes, direct ? source : responseAddressOf(request, source));
  }

  async close(): Promise<void> {
    const { sockets } = this;
    this.sockets = undefined;
    this.connections.close();
    const listeners = [sockets?.udp, sockets?.tcp, ...this.layeredListeners.splice(0)];
    await Promise.all(listeners.map(async (listener) => listener?.close()));
  }

  private receive(parsed: ParsedMessage, source: Peer): void {
    if (!this.sockets) return;
    this.trace('received', parsed.message, source);
    try {
      this.listener.message(parsed, source);
    } catch (err) {
      this.options.log.error(
        { err, callId: parsed.message.callId },
        'A SIP message was mishandled',
      );
    }
  }

  private trace(direction: 'sent' | 'received', message: MessageSummary, peer: Peer): void {
    try {
      this.options.trace?.(direction, message, peer);
    } catch (err) {
      this.options.log.error({ err, callId: message.callId }, 'The SIP trace failed');
    }
  }
}
