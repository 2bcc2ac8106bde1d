import { randomFillSync } from 'node:crypto';

// Filled in bulk: each call to the system's generator has a high fixed cost.
const pool = Buffer.alloc(4096);
let used = pool.length;

/** Cryptographically random bytes. The pool is overwritten later, so read them at once. */
export function pooledRandom(bytes: number): Buffer {
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.subarray(used, (used += bytes));
}
