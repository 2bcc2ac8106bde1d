// Limits RTP ports so that file descriptors remain for the prompts and recordings of running calls.
import { readFileSync } from 'node:fs';

const SPARE_SHARE = 1 / 4;
const MIN_SPARE = 128;
const DESCRIPTORS_PER_LEG = 2;

/** The process's limit, or Infinity where the system doesn't tell. */
export function openFileLimit(): number {
  try {
    const limits = readFileSync('/proc/self/limits', 'latin1');
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

export function legsThatFit(openFiles: number): number {
  const forPorts = Math.min(openFiles * (1 - SPARE_SHARE), openFiles - MIN_SPARE);
  return Math.max(1, Math.floor(forPorts / DESCRIPTORS_PER_LEG));
}
