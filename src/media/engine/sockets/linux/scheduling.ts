import { libc, Memory } from './libc.js';

const SCHED_OTHER = 0;
const SCHED_RR = 2;
const SCHED_RESET_ON_FORK = 0x40000000;
// The lowest: ahead of all ordinary threads, and behind the kernel's own.
const REAL_TIME_PRIORITY = 1;
// musl has no sched_setscheduler, so the kernel is called by number.
const SYS_SCHED_SETSCHEDULER = ({ x64: 144, arm64: 119 } as Record<string, number>)[process.arch];
const THIS_THREAD = 0;

const parameter = new Memory(4);

/** Puts the calling thread into the real-time class or out of it. False if it may not. */
export function setRealTime(on: boolean): boolean {
  if (!SYS_SCHED_SETSCHEDULER) return false;
  parameter.words[0] = on ? REAL_TIME_PRIORITY : 0;
  const policy = (on ? SCHED_RR : SCHED_OTHER) | SCHED_RESET_ON_FORK;
  const { address } = parameter;
  return libc.syscall(SYS_SCHED_SETSCHEDULER, THIS_THREAD, policy, address, 0, 0, 0) === 0;
}
