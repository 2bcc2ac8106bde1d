import { PACKETS_PER_POLL, type PacketReceiver } from '../socket.js';
import { NO_BUFFER, type BufferPool } from './buffer-pool.js';
import { LibcSocket, type BoundPort, type SocketOwner } from './libc-socket.js';

export interface QueueOwner extends SocketOwner {
  readonly pool: BufferPool;
  /** Has the next `collect` fill the socket's queue. */
  request(socket: QueuedSocket): void;
}

/**
 * Packets wait in the kernel, which drops the excess of a flood at no cost to other sockets, until
 * the back end moves them to this socket's queue. If it wasn't asked to, or ran out of buffers, a poll
 * reads them directly.
 */
export class QueuedSocket extends LibcSocket {
  /** Whether the back end took all that the kernel had. */
  drained = false;
  protected readonly pool: BufferPool;
  private first = NO_BUFFER;
  private last = NO_BUFFER;
  private queued = 0;

  constructor(
    bound: BoundPort,
    private readonly backend: QueueOwner,
  ) {
    super(bound, backend);
    this.pool = backend.pool;
  }

  prepareRead(): void {
    if (!this.closed && this.queued === 0) this.backend.request(this);
  }

  override poll(receiver: PacketReceiver): void {
    const room = this.deliverQueued(receiver);
    if (!this.drained && room > 0) this.read(receiver, room);
    this.drained = false;
  }

  /** Returns how many more packets this poll may hand over. */
  protected deliverQueued(receiver: PacketReceiver): number {
    const { pool } = this;
    let room = PACKETS_PER_POLL;
    for (; room > 0 && this.queued > 0; room--) {
      const id = this.dequeue();
      const packet = pool.packetOf(id);
      const bytes = pool.bytesOf(id);
      try {
        if (this.accepts(receiver, pool.words, pool.sourceOf(id), packet, bytes)) {
          receiver.receive(packet, bytes);
        }
      } finally {
        pool.free(id);
      }
    }
    return room;
  }

  enqueue(id: number): void {
    if (this.queued === 0) this.first = id;
    else this.pool.next[this.last] = id;
    this.last = id;
    this.queued++;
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
