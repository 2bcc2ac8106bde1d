import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

const RANDOM_BYTES = 24;

function digestOf(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

export function randomToken(): string {
  return randomBytes(RANDOM_BYTES).toString('base64url');
}

/** Whether an Authorization header carries `token`. The comparison takes constant time. */
export function bearsToken(authorization: string | undefined, token: string): boolean {
  const offered = /^Bearer +(\S.*)$/i.exec(authorization ?? '')?.[1];
  return offered !== undefined && timingSafeEqual(digestOf(offered), digestOf(token));
}
