import { looksLikeRtp, type Family } from '../addresses.js';
import { MAX_PACKET_BYTES, PACKETS_PER_POLL } from '../socket.js';
import type { MediaSocket, PacketReceiver, Peer } from '../socket.js';
import type { Batch } from './batch.js';
import { Endpoint } from './endpoint.js';
import { libc, MSG_DONTWAIT } from './libc.js';

export interface BoundPort {
  fd: number;
  family: Family;
  port: number;
}

/** What a socket needs from its back end. */
export interface SocketOwner {
  readonly batch: Batch;
  transmit(fd: number, to: Endpoint, packet: Uint8Array, bytes: number): void;
  release(fd: number): void;
}

/** More than a socket's buffer holds by default; a bound, as a flood would never let it end. */
const MAX_DISCARDED_PACKETS = 512;

/**
 * The socket is never connected: the peer may send from any port, and Linux reports no ICMP errors
 * to an unconnected socket.
 */
export class LibcSocket implements MediaSocket {
  readonly fd: number;
  readonly port: number;
  protected closed = false;
  private readonly peer: Endpoint;
  private takes: 'nothing' | 'address' | 'first' | 'latched' = 'nothing';
  private mayLatch = looksLikeRtp;

  constructor(
    { fd, family, port }: BoundPort,
    private readonly owner: SocketOwner,
  ) {
    this.fd = fd;
    this.port = port;
    this.peer = new Endpoint(family);
  }

  setPeer(peer: Peer | undefined): void {
    if (this.closed) return;
    this.mayLatch = peer?.mayLatch ?? looksLikeRtp;
    // Sources are judged when polled, so what came before must not pass under the new rule.
    if (this.takes === 'nothing' || peer?.latch) this.discardWaiting();
    if (!peer || !this.peer.parse(peer.address, peer.port)) this.takes = 'nothing';
    else if (peer.latched) this.takes = 'latched';
    else this.takes = peer.latch ? 'first' : 'address';
  }

  latchedPeer(): Peer | undefined {
    if (this.takes !== 'latched') return undefined;
    return { address: this.peer.address, port: this.peer.port, latched: true };
  }

  poll(receiver: PacketReceiver): void {
    this.read(receiver, PACKETS_PER_POLL);
  }

  send(packet: Uint8Array, bytes: number): void {
    if (this.closed || this.takes === 'nothing' || bytes > MAX_PACKET_BYTES) return;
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
  protected read(receiver: PacketReceiver, most: number): number {
    if (this.closed) return 0;
    const { batch } = this.owner;
    const count = batch.read(this.fd, most);
    for (let index = 0; index < count && !this.closed; index++) {
      const packet = batch.packets[index];
      const bytes = batch.bytesOf(index);
      if (this.accepts(batch.words, batch.sourceOf(index), packet, bytes)) {
        receiver.receive(packet, bytes);
      }
    }
    return count;
  }

  /** The source rule. The packet's sockaddr is in `words`, at `source`. */
  protected accepts(words: Int32Array, source: number, packet: Uint8Array, bytes: number): boolean {
    if (bytes > MAX_PACKET_BYTES) return false;
    switch (this.takes) {
      case 'address':
        return this.peer.hasAddressOf(words, source);
      case 'latched':
        return this.peer.hasAddressOf(words, source) && this.peer.hasPortOf(words, source);
      case 'first':
        if (!this.mayLatch(packet, bytes)) return false;
        this.peer.read(words, source);
        this.takes = 'latched';
        return true;
      case 'nothing':
        return false;
    }
  }

  protected discardWaiting(): void {
    for (let count = 0; count < MAX_DISCARDED_PACKETS; count++) {
      if (libc.recv(this.fd, 0, 0, MSG_DONTWAIT) < 0) return;
    }
  }
}
