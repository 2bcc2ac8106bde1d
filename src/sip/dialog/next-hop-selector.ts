import { isIP } from 'node:net';
import { messageOf } from '../../support/errors.js';
import type { SipRequest } from '../message/message.js';
import { parseUri } from '../message/uri.js';
import { TransportFailure } from '../transaction/client-transaction.js';
import { responseAddressOf } from '../transport/destination.js';
import { samePeer } from '../transport/connection-table.js';
import { isSecure, isWebSocket, type Peer } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';

const TARGET_REFRESHES = ['INVITE', 'UPDATE'];

function transportNamedIn(uri: string): string | undefined {
  return /;transport=(\w+)/i.exec(uri)?.[1].toUpperCase();
}

/**
 * Chooses the connection or address that a dialog's requests go to. In every method, `hop` is the
 * URI of the dialog's first route, or else of the peer's Contact.
 */
export class NextHopSelector {
  /** Where the peer's last message came from, on the transport that the call is using. */
  source: Peer;
  private sourceIsNextHop: boolean;
  private readonly localAddress: string | undefined;
  private receivedOverUdp: boolean;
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
    this.receivedOverUdp = source.protocol === 'UDP';
  }

  /** Records where a request from the peer came from. */
  follow(request: SipRequest, source: Peer, hop: string): void {
    const isNextHop = this.routed || request.headers.list('via').length === 1;
    if (source.protocol === 'UDP') {
      this.receivedOverUdp = true;
      if (this.transport.latches) this.latch(request, source, isNextHop);
    }
    if (source.protocol !== this.source.protocol && !this.switchesTransport(source, request, hop))
      return;
    this.source = source;
    this.sourceIsNextHop = isNextHop;
    if (source.protocol !== 'UDP' || request.method !== 'INFO') this.fellBackToUdp = false;
  }

  /** The connection that the peer last used if it is still open, and otherwise `hop` resolved. */
  async nextHop(hop: string): Promise<Peer> {
    const { source, transport } = this;
    const direct = this.sourceIsNextHop || isWebSocket(source.protocol);
    if (direct && transport.isConnected(source)) return source;
    try {
      const usual = this.receivedOverUdp && !isSecure(source.protocol) ? 'UDP' : source.protocol;
      const byUdp = usual === 'UDP' && (this.fellBackToUdp || transportNamedIn(hop) !== 'TCP');
      if (this.latched && byUdp) return this.latched;
      let peer = await transport.resolve(parseUri(hop), usual, this.localAddress);
      if (this.fellBackToUdp && peer.protocol === 'TCP') peer = { ...peer, protocol: 'UDP' };
      // Prefer `source`: it has the host name that the certificate must match, and a Contact has
      // only an address.
      return source.name && samePeer(peer, source) ? source : peer;
    } catch (error) {
      throw new TransportFailure(messageOf(error));
    }
  }

  /** The peer to try after a connection has closed. TCP falls back to UDP (RFC 3261 18.1.1). */
  async reroute(hop: string, unreachable: Peer | undefined): Promise<Peer | undefined> {
    const peer = await this.nextHop(hop).catch(() => undefined);
    if (!peer || !unreachable || !samePeer(peer, unreachable)) return peer;
    if (peer.protocol !== 'TCP' || (transportNamedIn(hop) && !this.receivedOverUdp))
      return undefined;
    this.fellBackToUdp = true;
    return this.nextHop(hop).catch(() => undefined);
  }

  /**
   * Whether a request on another transport switches the call to it. An INFO usually does not,
   * because a peer may send one large INFO over TCP and close the connection at once.
   */
  private switchesTransport({ protocol }: Peer, { method }: SipRequest, hop: string): boolean {
    if (TARGET_REFRESHES.includes(method) || transportNamedIn(hop) === protocol) return true;
    return this.source.protocol !== 'UDP' && !this.transport.isConnected(this.source);
  }

  /**
   * Sends our requests to the same address as our responses, if the Via has `rport` or shows a NAT.
   */
  private latch(request: SipRequest, source: Peer, isNextHop: boolean): void {
    const { rport = false, host = '' } = request.via ?? {};
    const behindNat = isIP(host) !== 0 && host !== source.address;
    const peer = rport ? source : responseAddressOf(request, source);
    // Never latch to a proxy that did not record-route: it would reject our requests.
    this.latched = isNextHop && (behindNat || rport) ? peer : undefined;
  }
}
