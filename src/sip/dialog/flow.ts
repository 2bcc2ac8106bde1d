import { isIP } from 'node:net';
import { messageOf } from '../../support/errors.js';
import type { SipRequest } from '../message/message.js';
import { parseUri } from '../message/uri.js';
import { TransportFailure } from '../transaction/client-transaction.js';
import { responseAddressOf } from '../transport/choice.js';
import { samePeer } from '../transport/connections.js';
import { isSecure, isWebSocket, type Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';

const TARGET_REFRESHES = ['INVITE', 'UPDATE'];

function transportNamedIn(uri: string): string | undefined {
  return /;transport=(\w+)/i.exec(uri)?.[1].toUpperCase();
}

/**
 * Which connection or address a dialog's requests go to. `hop` is always the URI of its first route,
 * or else of the peer's Contact.
 */
export class Flow {
  /** Where the peer's last message came from, on the transport that the call is using. */
  source: Peer;
  private sourceIsNextHop: boolean;
  private readonly localAddress: string | undefined;
  private heardOverUdp: boolean;
  private fellBackToUdp = false;
  /** Under `latch`, the public address of a peer on UDP. */
  private latched: Peer | undefined;

  constructor(
    private readonly transport: Transport,
    source: Peer,
    private readonly routed: boolean,
  ) {
    this.source = source;
    this.sourceIsNextHop = routed || source.protocol === 'TLS';
    this.localAddress = source.localAddress;
    this.heardOverUdp = source.protocol === 'UDP';
  }

  /** Takes note of where a request of the peer's came from. */
  follow(request: SipRequest, source: Peer, hop: string): void {
    const isNextHop = this.routed || request.headers.list('via').length === 1;
    if (source.protocol === 'UDP') {
      this.heardOverUdp = true;
      if (this.transport.latches) this.latch(request, source, isNextHop);
    }
    if (source.protocol !== this.source.protocol && !this.movesTo(source, request, hop)) return;
    this.source = source;
    this.sourceIsNextHop = isNextHop;
    if (source.protocol !== 'UDP' || request.method !== 'INFO') this.fellBackToUdp = false;
  }

  /** The peer's own connection while it lasts, and otherwise `hop`. */
  async nextHop(hop: string): Promise<Peer> {
    const { source, transport } = this;
    const direct = this.sourceIsNextHop || isWebSocket(source.protocol);
    if (direct && transport.isConnected(source)) return source;
    try {
      const usual = this.heardOverUdp && !isSecure(source.protocol) ? 'UDP' : source.protocol;
      const byUdp = usual === 'UDP' && (this.fellBackToUdp || transportNamedIn(hop) !== 'TCP');
      if (this.latched && byUdp) return this.latched;
      let peer = await transport.resolve(parseUri(hop), usual, this.localAddress);
      if (this.fellBackToUdp && peer.protocol === 'TCP') peer = { ...peer, protocol: 'UDP' };
      // A Contact has an address, where the certificate has the name that we dialled.
      return source.name && samePeer(peer, source) ? source : peer;
    } catch (error) {
      throw new TransportFailure(messageOf(error));
    }
  }

  /** Where else to try after a connection has gone. UDP stands in for TCP (RFC 3261 18.1.1). */
  async reroute(hop: string, unreachable: Peer | undefined): Promise<Peer | undefined> {
    const peer = await this.nextHop(hop).catch(() => undefined);
    if (!peer || !unreachable || !samePeer(peer, unreachable)) return peer;
    if (peer.protocol !== 'TCP' || (transportNamedIn(hop) && !this.heardOverUdp)) return undefined;
    this.fellBackToUdp = true;
    return this.nextHop(hop).catch(() => undefined);
  }

  /** A peer may send one large INFO over TCP and close at once, so that alone moves no call. */
  private movesTo({ protocol }: Peer, { method }: SipRequest, hop: string): boolean {
    if (TARGET_REFRESHES.includes(method) || transportNamedIn(hop) === protocol) return true;
    return this.source.protocol !== 'UDP' && !this.transport.isConnected(this.source);
  }

  /** Our requests go where our responses do, if the Via asks for `rport` or shows a NAT. */
  private latch(request: SipRequest, source: Peer, isNextHop: boolean): void {
    const { rport = false, host = '' } = request.via ?? {};
    const behindNat = isIP(host) !== 0 && host !== source.address;
    const peer = rport ? source : responseAddressOf(request, source);
    // A proxy that recorded no route would refuse them.
    this.latched = isNextHop && (behindNat || rport) ? peer : undefined;
  }
}
