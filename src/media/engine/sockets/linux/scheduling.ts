import { getPriority } from 'node:os';
import { libc, Memory } from './libc.js';

const SCHED_OTHER = 0;
const SCHED_RR = 2;
const SCHED_RESET_ON_FORK = 0x40000000;
// The lowest: ahead of all ordinary threads, and behind the kernel's own.
const REAL_TIME_PRIORITY = 1;
// musl has no sched_setscheduler, so the kernel is called by number.
const SYS_SCHED_SETSCHEDULER = ({ x64: 144, arm64: 119 } as Record<string, number>)[process.arch];
const SYS_SCHED_SETATTR = ({ x64: 314, arm64: 274 } as Record<string, number>)[process.arch];
const THIS_THREAD = 0;

// struct sched_attr, and offsets in it in words.
const ATTRIBUTES_BYTES = 48;
const FLAGS_WORD = 2;
const NICE_WORD = 4;
const RUNTIME_WORD = 6;
const SCHED_FLAG_KEEP_POLICY = 8;

const parameter = new Memory(4);

/** Puts the calling thread into the real-time class or out of it. False if it may not. */
export function setRealTime(on: boolean): boolean {
  if (!SYS_SCHED_SETSCHEDULER) return false;
  parameter.words[0] = on ? REAL_TIME_PRIORITY : 0;
  const policy = (on ? SCHED_RR : SCHED_OTHER) | SCHED_RESET_ON_FORK;
  const { address } = parameter;
  return libc.syscall(SYS_SCHED_SETSCHEDULER, THIS_THREAD, policy, address, 0, 0, 0) === 0;
}

/**
 * Asks for time slices of this length, which takes no privilege. From Linux 6.12, a thread that wakes
 * goes ahead of those with longer slices, and gets no larger share of the CPU. Older kernels ignore it.
 */
export function setTimeSlice(microseconds: number): void {
  const { words, address } = new Memory(ATTRIBUTES_BYTES);
  words[0] = ATTRIBUTES_BYTES;
  words[FLAGS_WORD] = SCHED_FLAG_KEEP_POLICY;
  words[NICE_WORD] = getPriority();
  words[RUNTIME_WORD] = microseconds * 1000;
  if (SYS_SCHED_SETATTR) libc.syscall(SYS_SCHED_SETATTR, THIS_THREAD, address, 0, 0, 0, 0);
}
