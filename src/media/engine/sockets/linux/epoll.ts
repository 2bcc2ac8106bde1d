import type { NativeResources } from '../native-resources.js';
import { checked, libc, Memory } from './libc.js';

const EPOLL_CLOEXEC = 0x80000;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLIN = 1;
const EPOLLET = 1 << 31;
// struct epoll_event is packed on x64 only. It ends with 64 bits of the caller's.
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const DATA_WORD = EVENT_WORDS - 2;
const MAX_EVENTS = 1024;

/** Tells which of many sockets have received something since it was last asked. */
export class Epoll {
  private readonly fd: number;
  private readonly events = new Memory(MAX_EVENTS * EVENT_WORDS * 4);
  private readonly pointer = this.events.pointer();

  constructor(private readonly resources: NativeResources) {
    this.fd = checked(libc.epoll_create1(EPOLL_CLOEXEC), 'epoll_create1');
    resources.addDescriptor(this.fd);
  }

  add(fd: number): void {
    this.events.words[0] = EPOLLIN | EPOLLET;
    this.events.words[DATA_WORD] = fd;
    checked(libc.epoll_ctl(this.fd, EPOLL_CTL_ADD, fd, this.pointer), 'epoll_ctl');
  }

  remove(fd: number): void {
    libc.epoll_ctl(this.fd, EPOLL_CTL_DEL, fd, this.pointer);
  }

  /** Does not wait. Returns how many sockets `descriptorAt` can name. */
  check(): number {
    return libc.epoll_wait(this.fd, this.pointer, MAX_EVENTS, 0);
  }

  descriptorAt(index: number): number {
    return this.events.words[index * EVENT_WORDS + DATA_WORD];
  }

  close(): void {
    this.resources.removeDescriptor(this.fd);
    libc.close(this.fd);
  }
}
