import { openFileLimit } from '../../descriptors.js';
import { systemError } from '../addresses.js';
import type { NativeResources } from '../native-resources.js';
import { MAX_PACKET_BYTES, type BackendName } from '../socket.js';
import { AioContext, MAX_REQUESTS, READ, WRITE } from './aio-context.js';
import { AioSocket, NOT_CONNECTED, type AioOwner } from './aio-socket.js';
import { BUFFER_BYTES, BufferPool, DATA_AT, NO_BUFFER } from './buffer-pool.js';
import { Epoll } from './epoll.js';
import { checked, libc, Memory } from './libc.js';
import { LibcBackend, SOL_SOCKET } from './libc-backend.js';
import type { BoundPort, LibcSocket } from './libc-socket.js';
import { copyPacket } from './receive-batch.js';
import type { Sockaddr } from './sockaddr.js';

const SO_REUSEPORT = 15;
const OUTBOX_BYTES = 64 * 1024;
/** One for the packet that is due, and one that shows whether there are more. */
const READS_PER_SOCKET = 2;
/**
 * The kernel gives out the lowest free descriptor. Connected sockets take none above this share of
 * the limit, where they are one in three, so they use half of the quarter that legs leave spare.
 */
const DESCRIPTOR_SHARE = 3 / 8;

/** Sockets read and written in batches through Linux AIO, which containers allow by default. */
export class AioBackend extends LibcBackend implements AioOwner {
  override readonly name: BackendName = 'aio';
  readonly pool = new BufferPool();
  private readonly context: AioContext;
  /** Watches the unconnected socket of each port in `connected`. */
  private readonly epoll: Epoll;
  private readonly connected = new Map<number, AioSocket>();
  private readonly descriptorLimit = openFileLimit() * DESCRIPTOR_SHARE;
  /** The packets that await `flush`. */
  private readonly outbox = new Memory(OUTBOX_BYTES);
  private outboxBytes = 0;
  // For each request: its socket; a read's buffer or `NO_BUFFER`; and a write's part of the outbox.
  private readonly requesters = new Array<AioSocket | undefined>(MAX_REQUESTS).fill(undefined);
  private readonly buffers = new Int32Array(MAX_REQUESTS);
  private readonly starts = new Int32Array(MAX_REQUESTS);
  private readonly lengths = new Int32Array(MAX_REQUESTS);
  private readsRequested = false;

  constructor(resources: NativeResources) {
    super(resources);
    this.context = new AioContext(resources);
    try {
      this.epoll = new Epoll(resources);
    } catch (error) {
      this.context.close();
      throw error;
    }
  }

  override collect(): void {
    if (this.closed || !this.readsRequested) return;
    this.readsRequested = false;
    this.flush();
    for (let index = this.epoll.check() - 1; index >= 0; index--) {
      const socket = this.connected.get(this.epoll.descriptorAt(index));
      if (socket) socket.othersWaiting = true;
    }
  }

  override flush(): void {
    const { context, requesters, buffers } = this;
    const { prepared, results } = context;
    if (prepared === 0) return;
    context.submit();
    for (let index = 0; index < prepared; index++) {
      const socket = requesters[index]!;
      requesters[index] = undefined;
      if (buffers[index] !== NO_BUFFER) socket.completeRead(buffers[index], results[index]);
      else if (results[index] < 0) {
        const start = this.starts[index];
        const bytes = this.lengths[index];
        socket.resend(this.outbox.bytes.subarray(start, start + bytes), bytes);
      }
    }
    this.outboxBytes = 0;
  }

  override close(): void {
    if (this.closed) return;
    super.close();
    this.epoll.close();
    this.context.close();
  }

  request(socket: AioSocket): void {
    const { context, pool } = this;
    this.readsRequested = true;
    if (context.prepared + READS_PER_SOCKET > MAX_REQUESTS) this.flush();
    for (let reads = 0; reads < READS_PER_SOCKET; reads++) {
      const id = pool.allocate();
      if (id === NO_BUFFER) return;
      const address = pool.addressOf(id) + DATA_AT;
      const index = context.prepare(READ, socket.connectedFd, address, BUFFER_BYTES - DATA_AT);
      this.requesters[index] = socket;
      this.buffers[index] = id;
    }
  }

  write(socket: AioSocket, packet: Uint8Array, bytes: number): void {
    const { context, outbox } = this;
    const isFull = this.outboxBytes + MAX_PACKET_BYTES > OUTBOX_BYTES;
    if (isFull || context.prepared === MAX_REQUESTS) this.flush();
    const start = this.outboxBytes;
    copyPacket(packet, bytes, outbox.bytes, start);
    this.outboxBytes = (start + bytes + 7) & ~7;
    const index = context.prepare(WRITE, socket.connectedFd, outbox.address + start, bytes);
    this.requesters[index] = socket;
    this.buffers[index] = NO_BUFFER;
    this.starts[index] = start;
    this.lengths[index] = bytes;
  }

  /** If it fails, the port goes on with a system call for each packet. */
  connect(socket: AioSocket, peer: Sockaddr): number {
    const { family, sockaddrBytes } = peer;
    try {
      return this.withNewSocket(family, socket.options, (fd) => {
        if (fd >= this.descriptorLimit) throw systemError('EMFILE', 'socket');
        this.bindBeside(fd, socket.fd, this.addressOf(socket.fd, family, 'getsockname'));
        checked(libc.connect(fd, this.pointerTo(peer), sockaddrBytes), 'connect');
        // The kernel takes port 0 to mean any port, and address 0 to mean this host.
        if (!this.addressOf(fd, family, 'getpeername').equals(peer)) {
          throw systemError('EINVAL', 'connect');
        }
        this.epoll.add(socket.fd);
        this.connected.set(socket.fd, socket);
        return fd;
      });
    } catch {
      return NOT_CONNECTED;
    }
  }

  disconnect(socket: AioSocket): void {
    // Requests name the descriptor by number, so none may be left when it is closed.
    this.flush();
    this.epoll.remove(socket.fd);
    this.connected.delete(socket.fd);
    this.closeDescriptor(socket.connectedFd);
  }

  /** Bursts are cheaper to read with `recvmmsg`, and only that tells when a packet arrived. */
  protected override createSocket(bound: BoundPort): LibcSocket {
    if (bound.options.bursty || bound.options.timed) return super.createSocket(bound);
    return new AioSocket(bound, this);
  }

  /** The port is shared for this one bind, so that nothing else can bind it later. */
  private bindBeside(fd: number, holder: number, local: Sockaddr): void {
    const share = (on: number): void => {
      this.setOption(fd, SOL_SOCKET, SO_REUSEPORT, on);
      this.setOption(holder, SOL_SOCKET, SO_REUSEPORT, on);
    };
    share(1);
    try {
      checked(libc.bind(fd, this.pointerTo(local), local.sockaddrBytes), 'bind');
    } finally {
      share(0);
    }
  }
}
