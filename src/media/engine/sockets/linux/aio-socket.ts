import { constants } from 'node:os';
import { MAX_PACKET_BYTES, samePeer } from '../socket.js';
import type { PacketReceiver, SocketOptions, UdpPeer } from '../socket.js';
import { errno } from './libc.js';
import type { BoundPort } from './libc-socket.js';
import { QueuedSocket, type QueueOwner } from './queued-socket.js';
import type { Sockaddr } from './sockaddr.js';

export const NOT_CONNECTED = -1;
/** Connecting costs as much as batching saves in some 10 frames, so a brief call goes without. */
export const POLLS_BEFORE_CONNECTING = 25;
const { EAGAIN } = constants.errno;

export interface AioOwner extends QueueOwner {
  /** Opens a second socket on the port, connected to `peer`. It may give `NOT_CONNECTED`. */
  connect(socket: AioSocket, peer: Sockaddr): number;
  disconnect(socket: AioSocket): void;
  /** Has the next `flush` send the packet on the connected socket. */
  write(socket: AioSocket, packet: Uint8Array, bytes: number): void;
  flush(): void;
}

enum State {
  Unconnected,
  /** The connected socket may hold packets from anyone, which came between its bind and connect. */
  Connecting,
  Connected,
  /** The peer has changed. The next poll takes the former peer's last packets and disconnects. */
  Disconnecting,
}

/**
 * A port whose traffic with a steady peer is batched. AIO's reads and writes have no address, so
 * they need a connected socket, which would shut out other senders. The port therefore has two: the
 * kernel gives the peer's packets to the connected one, and all others to the one first bound.
 * A poll hands over the peer's first.
 */
export class AioSocket extends QueuedSocket {
  readonly options: SocketOptions;
  connectedFd = NOT_CONNECTED;
  /** Whether the unconnected socket may have packets. */
  othersWaiting = false;
  private state = State.Unconnected;
  private pollsWithPeer = 0;
  /** Whether `drained` and `othersWaiting` are up to date for this poll. */
  private announced = false;

  constructor(
    bound: BoundPort,
    private readonly aio: AioOwner,
  ) {
    super(bound, aio);
    this.options = bound.options;
  }

  override setPeer(peer: UdpPeer | undefined): void {
    if (!peer || !samePeer(peer, this.peerAsSet)) {
      this.pollsWithPeer = 0;
      if (this.state !== State.Unconnected) {
        // Requests that are waiting belong to the former peer.
        this.aio.flush();
        this.state = State.Disconnecting;
      }
    }
    super.setPeer(peer);
  }

  override prepareRead(): void {
    this.announced = true;
    if (this.state === State.Connected) super.prepareRead();
  }

  override poll(receiver: PacketReceiver): void {
    const { announced, drained, state } = this;
    this.announced = this.drained = false;
    let room = this.deliverQueued(receiver);
    if (state === State.Unconnected) {
      const isEmpty = room > 0 && this.read(receiver, room) < room;
      if (announced && isEmpty && ++this.pollsWithPeer === POLLS_BEFORE_CONNECTING) this.connect();
    } else if (state === State.Connecting) {
      this.finishConnecting(receiver, room - this.readOthers(receiver, room));
    } else {
      const isLast = state === State.Disconnecting;
      if (!drained || isLast) room -= this.readConnected(receiver, room);
      if (this.othersWaiting || !announced || isLast) this.readOthers(receiver, room);
      if (isLast) this.disconnect();
    }
  }

  override send(packet: Uint8Array, bytes: number): void {
    if (this.state !== State.Connected) super.send(packet, bytes);
    else if (bytes <= MAX_PACKET_BYTES) this.aio.write(this, packet, bytes);
  }

  override close(): Promise<void> {
    this.disconnect();
    this.emptyQueue();
    return super.close();
  }

  /** Takes the result of a read into the pool's buffer `id`. */
  completeRead(id: number, result: number): void {
    const { pool } = this;
    this.drained = result === -EAGAIN;
    if (result < 0) return pool.free(id);
    pool.setBytes(id, result);
    this.peer.write(pool.words, pool.sourceOf(id));
    this.enqueue(id);
  }

  /** After an ICMP error, Linux fails a connected socket's next call. The other socket is immune. */
  resend(packet: Uint8Array, bytes: number): void {
    super.send(packet, bytes);
  }

  protected override discardWaiting(): void {
    this.disconnect();
    super.discardWaiting();
  }

  private connect(): void {
    if (this.closed || !this.hasPeer) return;
    this.connectedFd = this.aio.connect(this, this.peer);
    if (this.connectedFd !== NOT_CONNECTED) this.state = State.Connecting;
  }

  /** Only a read that finds the socket empty proves that all later packets are the peer's. */
  private finishConnecting(receiver: PacketReceiver, room: number): void {
    while (room > 0 && this.state === State.Connecting) {
      const count = this.read(receiver, room, this.connectedFd);
      if (count === 0 && errno() === EAGAIN) this.state = State.Connected;
      room -= Math.max(count, 1);
    }
  }

  private disconnect(): void {
    if (this.state === State.Unconnected) return;
    this.aio.disconnect(this);
    this.connectedFd = NOT_CONNECTED;
    this.state = State.Unconnected;
  }

  private readConnected(receiver: PacketReceiver, room: number): number {
    if (room === 0 || this.state === State.Unconnected) return 0;
    const count = this.read(receiver, room, this.connectedFd);
    // The first read may only have reported an ICMP error.
    return count > 0 || errno() === EAGAIN ? count : this.read(receiver, room, this.connectedFd);
  }

  private readOthers(receiver: PacketReceiver, room: number): number {
    const count = room > 0 ? this.read(receiver, room) : 0;
    this.othersWaiting = count === room;
    return count;
  }
}
