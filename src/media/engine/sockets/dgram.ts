import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { type DscpMarker, loadDscpMarker } from '../../../support/dscp.js';
import { addressAsSeen, familyToBind, systemError } from './addresses.js';
import { withoutMapping, type Family } from './addresses.js';
import { WakeTimer } from './wake-timer.js';
import { BURST_BYTES, MAX_PACKET_BYTES, PACKETS_PER_POLL, samePeer } from './socket.js';
import type {
  MediaSocket,
  PacketReceiver,
  UdpPeer,
  SocketBackend,
  SocketOptions,
} from './socket.js';

/** In each direction. Two and a half seconds of 20 ms packets. */
const MAX_QUEUED_PACKETS = 128;
const BURST_PACKETS = BURST_BYTES / MAX_PACKET_BYTES;

/** Sockets from node:dgram, which work wherever Node does. */
export class DgramBackend implements SocketBackend {
  readonly name = 'dgram';
  private readonly timer = new WakeTimer('timer');
  private readonly sockets = new Set<MediaSocket>();
  /** Resolves with nothing where sockets can't be marked. */
  private marker: Promise<DscpMarker | undefined> | undefined;
  private closed = false;

  async open(
    host: string,
    port: number,
    { bursty, dscp }: SocketOptions = {},
  ): Promise<MediaSocket> {
    const family = familyToBind(host, port);
    const mark = dscp ? await (this.marker ??= loadDscpMarker().catch(() => undefined)) : undefined;
    const udp = createSocket({
      type: family === 4 ? 'udp4' : 'udp6',
      // Addresses are numeric, and the default would put off every send to the next tick.
      lookup: (address, _options, found) => found(null, address, family),
    });
    try {
      const listening = once(udp, 'listening');
      udp.bind({ address: host, port, exclusive: true });
      await listening;
      if (this.closed) throw systemError('EBADF', 'open a socket on a closed back end');
    } catch (error) {
      udp.close();
      throw error;
    }
    if (bursty) enlargeBuffer(udp);
    if (dscp) mark?.(udp, dscp);
    const socket = new DgramSocket(udp, family, bursty ? BURST_PACKETS : MAX_QUEUED_PACKETS);
    this.sockets.add(socket);
    udp.once('close', () => this.sockets.delete(socket));
    return socket;
  }

  /** The event loop has already queued what arrived. */
  collect(): void {}

  /** Packets have already left. */
  flush(): void {}

  wakeAt(timeMs: number, wake: () => void): void {
    if (!this.closed) this.timer.set(timeMs, wake);
  }

  close(): void {
    this.closed = true;
    this.timer.clear();
    for (const socket of this.sockets) void socket.close();
  }
}

function enlargeBuffer(udp: Socket): void {
  try {
    udp.setRecvBufferSize(BURST_BYTES);
  } catch {
    // Some systems refuse a size beyond their limit, where Linux grants the limit.
  }
}

class DgramSocket implements MediaSocket {
  readonly port: number;
  private readonly queue: { packet: Buffer; from: UdpPeer; arrivedMs: number }[] = [];
  /** With its address as the socket takes it. */
  private peer: UdpPeer | undefined;
  private source: UdpPeer | undefined;
  private arrivedMs = 0;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly udp: Socket,
    private readonly family: Family,
    private readonly maxUnread: number,
  ) {
    this.port = udp.address().port;
    udp.on('message', (packet, source) => this.arrive(packet, source));
    // An ICMP error costs a packet at most, and RTP tolerates loss.
    udp.on('error', () => undefined);
  }

  setPeer(peer: UdpPeer | undefined): void {
    if (this.closing) return;
    const address = peer && addressAsSeen(peer.address, this.family);
    this.peer = peer && address !== undefined ? { address, port: peer.port } : undefined;
    this.source = peer;
    if (!this.peer) this.queue.length = 0;
  }

  setSource(source: UdpPeer | undefined): void {
    this.source = source;
  }

  waitedMs(): number {
    return Math.round(performance.now() - this.arrivedMs);
  }

  poll(receiver: PacketReceiver): void {
    for (let count = 0; count < PACKETS_PER_POLL && this.queue.length > 0; count++) {
      const { packet, from, arrivedMs } = this.queue.shift()!;
      this.arrivedMs = arrivedMs;
      if (samePeer(from, this.source) || receiver.admits?.(from, packet, packet.length)) {
        receiver.receive(packet, packet.length);
      }
    }
  }

  send(packet: Uint8Array, bytes: number): void {
    const { peer, udp } = this;
    if (!peer || this.closing || bytes > MAX_PACKET_BYTES) return;
    if (udp.getSendQueueCount() >= MAX_QUEUED_PACKETS) return;
    try {
      udp.send(Buffer.from(packet.subarray(0, bytes)), peer.port, peer.address);
    } catch {
      // Node refuses port 0, which a latched source can have.
    }
  }

  close(): Promise<void> {
    this.queue.length = 0;
    return (this.closing ??= new Promise((resolve) => this.udp.close(resolve)));
  }

  private arrive(packet: Buffer, { address, port }: RemoteInfo): void {
    const { peer } = this;
    if (!peer || packet.length > MAX_PACKET_BYTES) return;
    const from = { address: address.includes(':') ? withoutMapping(address) : address, port };
    // A flood from elsewhere must leave room for the peer.
    const room = address === peer.address ? this.maxUnread : this.maxUnread / 2;
    if (this.queue.length < room) this.queue.push({ packet, from, arrivedMs: performance.now() });
  }
}
