import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';
import { systemError } from '../addresses.js';

// The numbers and layouts in this folder are those of Linux on x64 and arm64, which agree.
export const AF_INET = 2;
export const AF_INET6 = 10;
export const MSG_TRUNC = 0x20;
export const MSG_DONTWAIT = 0x40;

/** Addresses that are passed often are made BigInts once: a large number is boxed on each call. */
type Argument = number | bigint;
type NativeFunction = (...args: Argument[]) => number;

// The process's own C library, be it glibc or musl.
const library = koffi.load(null);
const declare = (name: string, parameters: string, result = 'int'): NativeFunction =>
  library.func(name, result, parameters.split(' '));

export const libc = {
  socket: declare('socket', 'int int int'),
  setsockopt: declare('setsockopt', 'int int int uintptr_t int'),
  bind: declare('bind', 'int uintptr_t int'),
  connect: declare('connect', 'int uintptr_t int'),
  getpeername: declare('getpeername', 'int uintptr_t uintptr_t'),
  getsockname: declare('getsockname', 'int uintptr_t uintptr_t'),
  recv: declare('recv', 'int uintptr_t size_t int'),
  recvmmsg: declare('recvmmsg', 'int uintptr_t int int uintptr_t'),
  sendto: declare('sendto', 'int uintptr_t size_t int uintptr_t int'),
  close: declare('close', 'int'),
  epoll_create1: declare('epoll_create1', 'int'),
  epoll_ctl: declare('epoll_ctl', 'int int int uintptr_t'),
  epoll_wait: declare('epoll_wait', 'int uintptr_t int int'),
  mmap: declare('mmap', 'uintptr_t size_t int int int long', 'long'),
  munmap: declare('munmap', 'uintptr_t size_t'),
  // Variadic in C, but Linux on x64 and arm64 passes variadic and fixed integers alike.
  syscall: declare('syscall', 'long long long long long long long'),
};

/** The numbers of AIO's system calls, for which the C library has no wrappers. */
export const SYS_AIO =
  process.arch === 'x64'
    ? { setup: 206, destroy: 207, submit: 209 }
    : { setup: 0, destroy: 1, submit: 2 };

/** `io_destroy` takes tens of milliseconds, so this calls it on one of Node's pool threads. */
export function destroyAioContext(context: number): Promise<void> {
  const syscall = library.func('long syscall(long, long)');
  return new Promise((resolve) => void syscall.async(SYS_AIO.destroy, context, () => resolve()));
}

export const errno = (): number => koffi.errno();

/** Returns the result of a call, or throws the system error that it stands for. */
export function checked(result: number, action: string): number {
  if (result !== -1) return result;
  throw systemError(getSystemErrorName(-errno()), action);
}

/** A view of memory that JavaScript does not own. To touch it after `munmap` is a crash. */
export function viewOf(address: number, bytes: number): ArrayBuffer {
  return koffi.view(BigInt(address), bytes);
}

/** Zeroed memory that never moves, so that the kernel can be given its address. */
export class Memory {
  readonly bytes: Uint8Array;
  readonly words: Int32Array;
  readonly address: number;

  constructor(size: number, alignment = 64) {
    const buffer = new ArrayBuffer(size + alignment);
    const start = Number(koffi.address(new Uint8Array(buffer)));
    const skip = (alignment - (start % alignment)) % alignment;
    this.address = start + skip;
    this.bytes = new Uint8Array(buffer, skip, size);
    this.words = new Int32Array(buffer, skip, size >> 2);
  }

  pointer(byteOffset = 0): bigint {
    return BigInt(this.address + byteOffset);
  }
}

/** Writes a 64-bit address into two words. */
export function writeAddress(words: Int32Array, wordIndex: number, address: number): void {
  const high = Math.floor(address / 2 ** 32);
  words[wordIndex] = address - high * 2 ** 32;
  words[wordIndex + 1] = high;
}
