import { constants } from 'node:os';
import type { NativeResources, MemoryMapping } from '../native-resources.js';
import { checked, errno, libc, Memory, viewOf } from './libc.js';

// From linux/io_uring.h.
const SYS_SETUP = 425;
const SYS_ENTER = 426;
const SYS_REGISTER = 427;
const SETUP_CQSIZE = 1 << 3;
const SETUP_SUBMIT_ALL = 1 << 7;
const SETUP_SINGLE_ISSUER = 1 << 12;
const SETUP_DEFER_TASKRUN = 1 << 13;
const ENTER_GETEVENTS = 1;
const OFF_RINGS = 0;
const OFF_SQES = 0x10000000;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;

/** Word offsets in struct io_uring_params. */
const PARAMS = {
  cqEntries: 1,
  flags: 2,
  sqHead: 10,
  sqTail: 11,
  sqArray: 16,
  cqHead: 20,
  cqTail: 21,
  cqes: 25,
};
/** Word offsets in struct io_uring_sqe. `operation` is opcode, flags and ioprio. */
export const SQE = {
  operation: 0,
  fd: 1,
  address2: 2,
  address: 4,
  length: 6,
  messageFlags: 7,
  tag: 8,
  addressLength: 11,
} as const;
const SQE_WORDS = 16;
const CQE_WORDS = 4;

const SUBMISSIONS = 512;
const COMPLETIONS = 4096;
const { EINTR, EAGAIN, EBUSY, ENOMEM } = constants.errno;
const PASSING_ERRORS = [EINTR, EAGAIN, EBUSY, ENOMEM];

export interface CompletionHandler {
  complete(tag: number, result: number, flags: number): void;
}

/**
 * One thread's io_uring. With DEFER_TASKRUN (Linux 6.1) the kernel works on it only while this
 * thread is inside `enter`. So arriving packets don't wake the thread, no memory barriers are
 * needed, and buffers are never written behind the back of a thread that is being torn down.
 */
export class Ring {
  readonly entries: Int32Array;
  private readonly fd: number;
  private readonly mappings: MemoryMapping[] = [];
  private readonly words: Int32Array;
  // Indexes into `words`.
  private readonly sqHead: number;
  private readonly sqTail: number;
  private readonly cqHead: number;
  private readonly cqTail: number;
  private readonly cqes: number;
  private prepared = 0;

  constructor(
    private readonly resources: NativeResources,
    private readonly handler: CompletionHandler,
  ) {
    const { words: params, address } = new Memory(120);
    params[PARAMS.cqEntries] = COMPLETIONS;
    params[PARAMS.flags] =
      SETUP_CQSIZE | SETUP_SUBMIT_ALL | SETUP_SINGLE_ISSUER | SETUP_DEFER_TASKRUN;
    const fd = libc.syscall(SYS_SETUP, SUBMISSIONS, address, 0, 0, 0, 0);
    this.fd = checked(fd, 'io_uring_setup, which needs Linux 6.1 and is off in many containers');
    resources.addDescriptor(fd);
    this.sqHead = params[PARAMS.sqHead] >> 2;
    this.sqTail = params[PARAMS.sqTail] >> 2;
    this.cqHead = params[PARAMS.cqHead] >> 2;
    this.cqTail = params[PARAMS.cqTail] >> 2;
    this.cqes = params[PARAMS.cqes] >> 2;
    const sqArray = params[PARAMS.sqArray] >> 2;
    try {
      // A sandbox may allow the set-up alone. That must show before anything is in flight.
      this.runPendingWork();
      this.words = this.map(
        OFF_RINGS,
        Math.max(sqArray + SUBMISSIONS, this.cqes + COMPLETIONS * CQE_WORDS),
      );
      this.entries = this.map(OFF_SQES, SUBMISSIONS * SQE_WORDS);
    } catch (error) {
      this.close();
      throw error;
    }
    for (let index = 0; index < SUBMISSIONS; index++) this.words[sqArray + index] = index;
  }

  register(opcode: number, argument: Memory): void {
    checked(
      libc.syscall(SYS_REGISTER, this.fd, opcode, argument.address, 1, 0, 0),
      'io_uring_register',
    );
  }

  /** Begins an entry, and returns its index in `entries`. Its completions will carry `tag`. */
  prepare(operation: number, fd: number, tag: number): number {
    if (this.prepared === SUBMISSIONS) this.submit(0);
    const { entries } = this;
    const at = this.entryAt(this.words[this.sqTail] + this.prepared++);
    for (let word = 2; word < SQE_WORDS; word++) entries[at + word] = 0;
    entries[at + SQE.operation] = operation;
    entries[at + SQE.fd] = fd;
    entries[at + SQE.tag] = tag;
    return at;
  }

  /**
   * Afterwards no entry is left waiting: those that the kernel would not take have failed. The same
   * call runs the kernel's pending work until there are `completions`, which must be sure to come.
   */
  submit(completions: number): void {
    const { words, prepared } = this;
    if (prepared === 0) return;
    const tail = (words[this.sqTail] + prepared) | 0;
    words[this.sqTail] = tail;
    this.prepared = 0;
    this.enter(prepared, completions, completions > 0 ? ENTER_GETEVENTS : 0);
    const head = (words[this.sqTail] = words[this.sqHead]);
    for (let index = head; index !== tail; index = (index + 1) | 0) {
      this.handler.complete(this.entries[this.entryAt(index) + SQE.tag], -EAGAIN, 0);
    }
  }

  /** Lets the kernel do some of its pending work, without waiting. */
  runPendingWork(): void {
    this.enter(0, 0, ENTER_GETEVENTS);
  }

  /** Handles the completions. Returns how many. */
  reap(): number {
    const { words } = this;
    const head = words[this.cqHead];
    const count = (words[this.cqTail] - head) | 0;
    for (let index = 0; index < count; index++) {
      const at = this.cqes + ((head + index) & (COMPLETIONS - 1)) * CQE_WORDS;
      this.handler.complete(words[at], words[at + 2], words[at + 3]);
    }
    words[this.cqHead] = head + count;
    return count;
  }

  /** The ring must not be used after this. */
  close(): void {
    for (const mapping of this.mappings) {
      this.resources.removeMapping(mapping);
      libc.munmap(mapping.address, mapping.bytes);
    }
    this.resources.removeDescriptor(this.fd);
    libc.close(this.fd);
  }

  private entryAt(position: number): number {
    return (position & (SUBMISSIONS - 1)) * SQE_WORDS;
  }

  private enter(submissions: number, completions: number, flags: number): void {
    const result = libc.syscall(SYS_ENTER, this.fd, submissions, completions, flags, 0, 0);
    if (result < 0 && !PASSING_ERRORS.includes(errno())) checked(result, 'io_uring_enter');
  }

  private map(offset: number, words: number): Int32Array {
    const bytes = words * 4;
    const result = libc.mmap(0, bytes, PROT_READ_WRITE, MAP_SHARED, this.fd, offset);
    const mapping = { address: checked(Number(result), 'mmap'), bytes };
    this.mappings.push(mapping);
    this.resources.addMapping(mapping);
    return new Int32Array(viewOf(mapping.address, bytes));
  }
}
