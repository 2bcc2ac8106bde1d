import type { Family } from '../addresses.js';
import { MAX_PACKET_BYTES, PACKETS_PER_POLL, samePeer } from '../socket.js';
import type { MediaSocket, PacketReceiver, SocketOptions, UdpPeer } from '../socket.js';
import type { ReceiveBatch } from './receive-batch.js';
import { Sockaddr } from './sockaddr.js';
import { libc, MSG_DONTWAIT } from './libc.js';

export interface BoundPort {
  fd: number;
  family: Family;
  port: number;
  options: SocketOptions;
}

/** What a socket needs from its back end. */
export interface SocketOwner {
  readonly batch: ReceiveBatch;
  transmit(fd: number, to: Sockaddr, packet: Uint8Array, bytes: number): void;
  release(fd: number): void;
}

/**
 * Bounds the draining of a socket, which a flood would make endless. More than its buffer holds by
 * default.
 */
const MAX_DISCARDED_PACKETS = 512;

/**
 * The socket is never connected: the peer may send from any port, and Linux reports no ICMP errors
 * to an unconnected socket.
 */
export class LibcSocket implements MediaSocket {
  readonly fd: number;
  readonly port: number;
  protected closed = false;
  protected hasPeer = false;
  protected readonly peer: Sockaddr;
  /** The same object as `peer` for as long as the two agree, which spares each packet a cache miss. */
  private source: Sockaddr;
  protected peerAsSet: UdpPeer | undefined = undefined;
  /** The last other sender, kept so that a stray stream makes no garbage. */
  private stranger: { endpoint: Sockaddr; peer: UdpPeer } | undefined = undefined;

  constructor(
    { fd, family, port }: BoundPort,
    private readonly owner: SocketOwner,
  ) {
    this.fd = fd;
    this.port = port;
    this.source = this.peer = new Sockaddr(family);
  }

  setPeer(peer: UdpPeer | undefined): void {
    if (this.closed) return;
    // Sources are checked when polled, so packets that arrived while there was no peer are
    // discarded now.
    if (!this.hasPeer) this.discardWaiting();
    this.hasPeer = peer !== undefined && this.peer.parse(peer.address, peer.port);
    this.peerAsSet = peer;
    this.source = this.peer;
  }

  setSource(source: UdpPeer | undefined): void {
    if (source && samePeer(source, this.peerAsSet)) return void (this.source = this.peer);
    this.source = new Sockaddr(this.peer.family);
    if (source) this.source.parse(source.address, source.port);
  }

  waitedMs(): number {
    return this.owner.batch.waitedMs();
  }

  poll(receiver: PacketReceiver): void {
    this.read(receiver, PACKETS_PER_POLL);
  }

  send(packet: Uint8Array, bytes: number): void {
    if (this.closed || !this.hasPeer || bytes > MAX_PACKET_BYTES) return;
    this.owner.transmit(this.fd, this.peer, packet, bytes);
  }

  close(): Promise<void> {
    if (!this.closed) {
      this.closed = true;
      this.owner.release(this.fd);
    }
    return Promise.resolve();
  }

  /** Takes up to `most` packets from the kernel in one call, and returns how many there were. */
  protected read(receiver: PacketReceiver, most: number, fd = this.fd): number {
    if (this.closed) return 0;
    const { batch } = this.owner;
    const count = batch.read(fd, most);
    for (let index = 0; index < count && !this.closed; index++) {
      const packet = batch.packets[index];
      const bytes = batch.bytesOf(index);
      batch.current = index;
      if (this.accepts(receiver, batch.words, batch.sourceOf(index), packet, bytes)) {
        receiver.receive(packet, bytes);
      }
    }
    return count;
  }

  /** The packet's sockaddr is in `words`, at `at`. */
  protected accepts(
    receiver: PacketReceiver,
    words: Int32Array,
    at: number,
    packet: Uint8Array,
    bytes: number,
  ): boolean {
    if (bytes > MAX_PACKET_BYTES || !this.hasPeer) return false;
    if (this.source.matches(words, at)) return true;
    if (!this.stranger?.endpoint.matches(words, at)) {
      const endpoint = new Sockaddr(this.peer.family);
      endpoint.read(words, at);
      this.stranger = { endpoint, peer: { address: endpoint.address, port: endpoint.port } };
    }
    return receiver.admits?.(this.stranger.peer, packet, bytes) ?? false;
  }

  protected discardWaiting(): void {
    for (let count = 0; count < MAX_DISCARDED_PACKETS; count++) {
      if (libc.recv(this.fd, 0, 0, MSG_DONTWAIT) < 0) return;
    }
  }
}
