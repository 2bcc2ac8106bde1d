import { randomFillSync } from 'node:crypto';

const TOKEN_BYTES = 10;
const pool = Buffer.alloc(TOKEN_BYTES * 400);
let used = pool.length;

/** 80 bits that can't be guessed, for tags, branches, Call-IDs and boundaries. */
export function uniqueToken(): string {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.toString('hex', used, (used += TOKEN_BYTES));
}

/** With the prefix that RFC 3261 section 8.1.1.7 requires. */
export function uniqueBranch(): string {
  return `z9hG4bK${uniqueToken()}`;
}
