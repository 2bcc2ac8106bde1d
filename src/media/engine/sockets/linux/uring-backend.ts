import { constants } from 'node:os';
import type { NativeResources } from '../native-resources.js';
import { MAX_PACKET_BYTES, type BackendName } from '../socket.js';
import { copyPacket, NAME_LENGTH } from './receive-batch.js';
import { BufferPool } from './buffer-pool.js';
import { SOCKADDR_BYTES, type Sockaddr } from './sockaddr.js';
import { Memory, MSG_DONTWAIT, writeAddress } from './libc.js';
import { LibcBackend } from './libc-backend.js';
import type { BoundPort } from './libc-socket.js';
import { Ring, SQE, type CompletionHandler } from './ring.js';
import { ProvidedBuffers } from './provided-buffers.js';
import { QueuedSocket, type QueueOwner } from './queued-socket.js';

// From linux/io_uring.h. Each operation is an opcode, entry flags << 8, and its own flags << 16.
const BUFFER_SELECT = 1 << 5;
const CQE_SKIP_SUCCESS = 1 << 6;
const RECV_MULTISHOT = 1 << 1;
const RECEIVE = 10 | (BUFFER_SELECT << 8) | (RECV_MULTISHOT << 16);
const SEND = 26 | (CQE_SKIP_SUCCESS << 8);
const CQE_F_BUFFER = 1;
const CQE_F_MORE = 2;
const CQE_BUFFER_SHIFT = 16;

/** A receive is tagged with its descriptor. Nothing else has a completion that matters. */
const UNTAGGED = -1;
const OUTBOX_BYTES = 64 * 1024;
const SPARE_BUFFERS = 16;
const REQUESTS_AT_ONCE = 256;
const { EAGAIN } = constants.errno;

/** Sockets served by io_uring: a few system calls for each wake-up, however many packets move. */
export class UringBackend extends LibcBackend implements QueueOwner, CompletionHandler {
  override readonly name: BackendName = 'uring';
  readonly pool = new BufferPool();
  private readonly provided: ProvidedBuffers;
  private readonly ring: Ring;
  private readonly byDescriptor: (QueuedSocket | undefined)[] = [];
  /** The descriptors that the next `collect` reads. */
  private readonly wanted = new Int32Array(REQUESTS_AT_ONCE);
  private wantedCount = 0;
  /** Receives that have not ended yet. */
  private requests = 0;
  /** The struct msghdr of every receive. It says only how much room a source takes. */
  private readonly receiveHeader = new Memory(56);
  /** The packets that await `flush`, each after its sockaddr. */
  private readonly outbox = new Memory(OUTBOX_BYTES);
  private outboxBytes = 0;

  constructor(resources: NativeResources) {
    super(resources);
    this.receiveHeader.words[NAME_LENGTH] = SOCKADDR_BYTES;
    this.ring = new Ring(resources, this);
    try {
      this.provided = new ProvidedBuffers(this.ring, this.pool);
    } catch (error) {
      this.ring.close();
      throw error;
    }
  }

  override collect(): void {
    const { ring, wantedCount } = this;
    if (this.closed || wantedCount === 0) return;
    this.wantedCount = 0;
    this.requests = wantedCount;
    this.provided.offer(wantedCount + SPARE_BUFFERS);
    // With no sends before them, the receives fit in one submission.
    this.flush();
    for (let index = 0; index < wantedCount; index++) this.prepareReceive(this.wanted[index]);
    ring.submit(wantedCount);
    ring.reap();
    // Some are left only when failed sends have overflowed the completion queue.
    while (this.requests > 0) {
      ring.runPendingWork();
      if (ring.reap() === 0) return;
    }
  }

  override flush(): void {
    if (this.closed) return;
    this.ring.submit(0);
    this.outboxBytes = 0;
  }

  override close(): void {
    if (this.closed) return;
    super.close();
    this.ring.close();
  }

  override transmit(fd: number, to: Sockaddr, packet: Uint8Array, bytes: number): void {
    if (this.outboxBytes + SOCKADDR_BYTES + MAX_PACKET_BYTES > OUTBOX_BYTES) this.flush();
    const { outbox, outboxBytes: sockaddr, ring } = this;
    const data = sockaddr + SOCKADDR_BYTES;
    to.write(outbox.words, sockaddr >> 2);
    copyPacket(packet, bytes, outbox.bytes, data);
    this.outboxBytes = (data + bytes + 7) & ~7;

    const at = ring.prepare(SEND, fd, UNTAGGED);
    const { entries } = ring;
    writeAddress(entries, at + SQE.address, outbox.address + data);
    entries[at + SQE.length] = bytes;
    writeAddress(entries, at + SQE.address2, outbox.address + sockaddr);
    entries[at + SQE.addressLength] = to.sockaddrBytes;
    // With MSG_DONTWAIT the send ends during `submit`, so order is kept and the outbox is free
    // afterwards.
    entries[at + SQE.messageFlags] = MSG_DONTWAIT;
  }

  override release(fd: number): void {
    // Entries name the descriptor by number, so none may be left when it is closed.
    this.collect();
    this.flush();
    this.byDescriptor[fd]?.emptyQueue();
    this.byDescriptor[fd] = undefined;
    super.release(fd);
  }

  /** Does as little as it can, so that the CPU overlaps the cache misses of one leg and the next. */
  request({ fd }: QueuedSocket): void {
    this.wanted[this.wantedCount++] = fd;
    if (this.wantedCount === REQUESTS_AT_ONCE) this.collect();
  }

  complete(tag: number, result: number, flags: number): void {
    const socket = tag === UNTAGGED ? undefined : this.byDescriptor[tag];
    if (!socket) return;
    if (!(flags & CQE_F_MORE)) this.requests--;
    if (flags & CQE_F_BUFFER) {
      this.provided.offered--;
      socket.enqueue(flags >>> CQE_BUFFER_SHIFT);
    } else socket.drained = result === -EAGAIN;
  }

  protected override createSocket(bound: BoundPort): QueuedSocket {
    // Filling the gaps keeps the array a plain one, which is quicker to index.
    while (this.byDescriptor.length < bound.fd) this.byDescriptor.push(undefined);
    return (this.byDescriptor[bound.fd] = new QueuedSocket(bound, this));
  }

  private prepareReceive(fd: number): void {
    const { ring } = this;
    const at = ring.prepare(RECEIVE, fd, fd);
    writeAddress(ring.entries, at + SQE.address, this.receiveHeader.address);
    // With MSG_DONTWAIT the receive takes what is there and ends during `submit`. One left waiting
    // would cost the kernel a wake-up for each packet.
    ring.entries[at + SQE.messageFlags] = MSG_DONTWAIT;
  }
}
