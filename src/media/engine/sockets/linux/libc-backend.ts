import { familyToBind, systemError, type Family } from '../addresses.js';
import { WakeTimer } from '../wake-timer.js';
import type { NativeResources } from '../native-resources.js';
import {
  BURST_BYTES,
  MAX_PACKET_BYTES,
  type BackendName,
  type MediaSocket,
  type SocketBackend,
  type SocketOptions,
} from '../socket.js';
import { ReceiveBatch, copyPacket } from './receive-batch.js';
import { Sockaddr, SOCKADDR_BYTES } from './sockaddr.js';
import { AF_INET, AF_INET6, checked, libc, Memory } from './libc.js';
import { LibcSocket, type BoundPort, type SocketOwner } from './libc-socket.js';

const SOCK_DGRAM = 2;
const SOCK_NONBLOCK = 0x800;
const SOCK_CLOEXEC = 0x80000;
export const SOL_SOCKET = 1;
const SO_RCVBUF = 8;
const SO_TIMESTAMP = 29;
const IPPROTO_IP = 0;
const IP_TOS = 1;
const IPPROTO_IPV6 = 41;
const IPV6_V6ONLY = 26;
const IPV6_TCLASS = 67;
const INTEGER_WORD = SOCKADDR_BYTES / 4;

/** The C library's sockets, read when polled: one system call for each poll and each send. */
export class LibcBackend implements SocketBackend, SocketOwner {
  readonly name: BackendName = 'libc';
  readonly batch = new ReceiveBatch();
  protected closed = false;
  private readonly sockets = new Map<number, LibcSocket>();
  private readonly timer = new WakeTimer('exact');
  /** A sockaddr, then a packet or an integer argument. */
  private readonly scratch = new Memory(SOCKADDR_BYTES + MAX_PACKET_BYTES);
  private readonly sockaddr = this.scratch.pointer();
  private readonly data = this.scratch.pointer(SOCKADDR_BYTES);

  constructor(private readonly resources: NativeResources) {}

  open(host: string, port: number, options: SocketOptions = {}): Promise<MediaSocket> {
    return new Promise((resolve) => {
      if (this.closed) throw systemError('EBADF', 'open a socket on a closed back end');
      const socket = this.createSocket(this.bind(host, port, options));
      this.sockets.set(socket.fd, socket);
      resolve(socket);
    });
  }

  /** Packets wait in the kernel until they are polled. */
  collect(): void {}

  /** Packets have already left. */
  flush(): void {}

  wakeAt(timeMs: number, wake: () => void): void {
    if (!this.closed) this.timer.set(timeMs, wake);
  }

  close(): void {
    this.timer.clear();
    for (const socket of this.sockets.values()) void socket.close();
    this.closed = true;
  }

  /** A failure, such as a full buffer or no route, loses the packet as the network might. */
  transmit(fd: number, to: Sockaddr, packet: Uint8Array, bytes: number): void {
    copyPacket(packet, bytes, this.scratch.bytes, SOCKADDR_BYTES);
    libc.sendto(fd, this.data, bytes, 0, this.pointerTo(to), to.sockaddrBytes);
  }

  release(fd: number): void {
    this.sockets.delete(fd);
    this.closeDescriptor(fd);
  }

  protected createSocket(bound: BoundPort): LibcSocket {
    return new LibcSocket(bound, this);
  }

  /** Returns the result of `setsockopt`. */
  protected setOption(fd: number, level: number, option: number, value: number): number {
    this.scratch.words[INTEGER_WORD] = value;
    return libc.setsockopt(fd, level, option, this.data, 4);
  }

  /** The `sockaddr` argument for a call, valid until the next use of the back end. */
  protected pointerTo(address: Sockaddr): bigint {
    address.write(this.scratch.words, 0);
    return this.sockaddr;
  }

  /** A socket's own address or its peer's, as the kernel has it. */
  protected addressOf(fd: number, family: Family, call: 'getsockname' | 'getpeername'): Sockaddr {
    const address = new Sockaddr(family);
    this.scratch.words[INTEGER_WORD] = SOCKADDR_BYTES;
    checked(libc[call](fd, this.sockaddr, this.data), call);
    address.read(this.scratch.words, 0);
    return address;
  }

  /** Makes a socket and hands it to `setUp`. If that throws, the socket is closed. */
  protected withNewSocket<T>(family: Family, options: SocketOptions, setUp: (fd: number) => T): T {
    const { bursty, timed, dscp } = options;
    const type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
    const fd = checked(libc.socket(family === 4 ? AF_INET : AF_INET6, type, 0), 'socket');
    this.resources.addDescriptor(fd);
    try {
      if (family === 6) checked(this.setOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0), 'setsockopt');
      if (bursty) checked(this.setOption(fd, SOL_SOCKET, SO_RCVBUF, BURST_BYTES), 'setsockopt');
      // Errors are ignored: a call works without these options, which a sandbox may refuse.
      if (timed) this.setOption(fd, SOL_SOCKET, SO_TIMESTAMP, 1);
      if (dscp) this.setOption(fd, IPPROTO_IP, IP_TOS, dscp << 2);
      if (dscp && family === 6) this.setOption(fd, IPPROTO_IPV6, IPV6_TCLASS, dscp << 2);
      return setUp(fd);
    } catch (error) {
      this.closeDescriptor(fd);
      throw error;
    }
  }

  protected closeDescriptor(fd: number): void {
    this.resources.removeDescriptor(fd);
    libc.close(fd);
  }

  private bind(host: string, port: number, options: SocketOptions): BoundPort {
    const family = familyToBind(host, port);
    const local = new Sockaddr(family);
    local.parse(host, port);
    return this.withNewSocket(family, options, (fd) => {
      checked(libc.bind(fd, this.pointerTo(local), local.sockaddrBytes), `bind ${host}:${port}`);
      return { fd, family, options, port: port || this.addressOf(fd, family, 'getsockname').port };
    });
  }
}
