import { constants } from 'node:os';
import type { NativeResources } from '../native-resources.js';
import { checked, libc, Memory, SYS_AIO, viewOf, writeAddress } from './libc.js';

// From linux/aio_abi.h.
export const READ = 0;
export const WRITE = 1;
/** Word offsets in struct iocb. */
const IOCB = { tag: 0, operation: 4, fd: 5, address: 6, bytes: 8 } as const;
const IOCB_WORDS = 16;
const EVENT_RESULT = 4;
const EVENT_WORDS = 8;

/** Word offsets in struct aio_ring (fs/aio.c), which is mapped at the context's number. */
const RING = { size: 1, head: 2, tail: 3, magic: 4, incompatible: 6, events: 8 } as const;
const RING_MAGIC = 0xa10a10a1 | 0;

/** This many count towards the system's `fs.aio-max-nr`. */
export const MAX_REQUESTS = 128;
const NOT_SUBMITTED = -constants.errno.ECANCELED;

/**
 * One thread's Linux AIO context. On a non-blocking socket a request ends within `io_submit`, so
 * this is a way to make many reads and writes in one system call, and nothing is ever in flight.
 */
export class AioContext {
  /** After `submit`, each request's count of bytes or negated error number. */
  readonly results = new Int32Array(MAX_REQUESTS);
  prepared = 0;
  private readonly id: bigint;
  private readonly ring: Int32Array;
  private readonly requests = new Memory(MAX_REQUESTS * IOCB_WORDS * 4);
  private readonly pointers = new Memory(MAX_REQUESTS * 8);
  private readonly firstPointer = this.pointers.pointer();

  constructor(private readonly resources: NativeResources) {
    const created = new Memory(8);
    const result = libc.syscall(SYS_AIO.setup, MAX_REQUESTS, created.address, 0, 0, 0, 0);
    checked(result, 'io_setup, which a sandbox may forbid and fs.aio-max-nr limits');
    const id = (created.words[0] >>> 0) + created.words[1] * 2 ** 32;
    resources.addAioContext(id);
    this.id = BigInt(id);
    try {
      const header = new Int32Array(viewOf(id, RING.events * 4));
      // gVisor has no such ring, and runs requests in the background.
      if (header[RING.magic] !== RING_MAGIC || header[RING.incompatible] !== 0) {
        throw new Error('io_setup gave no completion ring');
      }
      this.ring = new Int32Array(viewOf(id, (RING.events + header[RING.size] * EVENT_WORDS) * 4));
      checked(libc.syscall(SYS_AIO.submit, this.id, 0, this.firstPointer, 0, 0, 0), 'io_submit');
    } catch (error) {
      this.close();
      throw error;
    }
    for (let index = 0; index < MAX_REQUESTS; index++) {
      this.requests.words[index * IOCB_WORDS + IOCB.tag] = index;
      writeAddress(this.pointers.words, index * 2, this.requests.address + index * IOCB_WORDS * 4);
    }
  }

  /** Adds a request, for which there must be room. Returns its index in `results`. */
  prepare(operation: number, fd: number, address: number, bytes: number): number {
    const { words } = this.requests;
    const at = this.prepared * IOCB_WORDS;
    words[at + IOCB.operation] = operation;
    words[at + IOCB.fd] = fd;
    writeAddress(words, at + IOCB.address, address);
    words[at + IOCB.bytes] = bytes;
    this.results[this.prepared] = NOT_SUBMITTED;
    return this.prepared++;
  }

  /** Runs the requests in order. If the kernel refuses one, that and the rest have failed. */
  submit(): void {
    const { ring, results } = this;
    libc.syscall(SYS_AIO.submit, this.id, this.prepared, this.firstPointer, 0, 0, 0);
    this.prepared = 0;
    const size = ring[RING.size];
    const tail = ring[RING.tail];
    for (let head = ring[RING.head]; head !== tail; head = head + 1 === size ? 0 : head + 1) {
      const at = RING.events + head * EVENT_WORDS;
      results[ring[at]] = ring[at + EVENT_RESULT];
    }
    ring[RING.head] = tail;
  }

  /** The context must not be used after this. */
  close(): void {
    libc.syscall(SYS_AIO.destroy, this.resources.takeAioContext(), 0, 0, 0, 0, 0);
  }
}
