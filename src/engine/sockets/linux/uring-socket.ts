import { PACKETS_PER_POLL, type PacketReceiver } from '../socket.js';
import { NO_BUFFER, type BufferPool } from './buffer-pool.js';
import { LibcSocket, type BoundPort, type SocketOwner } from './libc-socket.js';

export interface UringOwner extends SocketOwner {
  readonly pool: BufferPool;
  /** Returns false if there are no buffers to receive into. */
  startReceiving(fd: number): boolean;
  stopReceiving(fd: number): void;
}

/**
 * While `receiving`, the ring fills this socket's queue. That stops when the queue grows long or the
 * ring runs out of buffers or completions. Packets then wait in the kernel, which drops the excess
 * of a flood at no cost to other sockets, and polls read them directly until none are left.
 */
export class UringSocket extends LibcSocket {
  receiving = false;
  private readonly pool: BufferPool;
  private first = NO_BUFFER;
  private last = NO_BUFFER;
  private queued = 0;

  constructor(
    bound: BoundPort,
    private readonly backend: UringOwner,
  ) {
    super(bound, backend);
    this.pool = backend.pool;
  }

  override poll(receiver: PacketReceiver): void {
    const { pool } = this;
    let room = PACKETS_PER_POLL;
    for (; room > 0 && this.queued > 0; room--) {
      const id = this.dequeue();
      const packet = pool.packetOf(id);
      const bytes = pool.bytesOf(id);
      try {
        if (this.accepts(pool.words, pool.sourceOf(id), packet, bytes)) {
          receiver.receive(packet, bytes);
        }
      } finally {
        pool.free(id);
      }
    }
    if (this.receiving || room === 0) return;
    const drained = this.read(receiver, room) < room;
    if (drained && !this.closed) this.receiving = this.backend.startReceiving(this.fd);
  }

  enqueue(id: number): void {
    if (this.queued === 0) this.first = id;
    else this.pool.next[this.last] = id;
    this.last = id;
    if (++this.queued % PACKETS_PER_POLL === 0) this.backend.stopReceiving(this.fd);
  }

  emptyQueue(): void {
    while (this.queued > 0) this.pool.free(this.dequeue());
  }

  protected override discardWaiting(): void {
    this.emptyQueue();
    super.discardWaiting();
  }

  private dequeue(): number {
    const id = this.first;
    this.first = this.pool.next[id];
    this.queued--;
    return id;
  }
}
