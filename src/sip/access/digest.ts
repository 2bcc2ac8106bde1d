// What both sides of digest authentication share (RFC 3261 section 22.4).
import { createHash } from 'node:crypto';
import { splitOutsideQuotes, unquote } from '../message/syntax.js';

const HASHES = { MD5: 'md5', 'SHA-256': 'sha256' };
export type DigestAlgorithm = keyof typeof HASHES;

export interface Credentials {
  user: string;
  password: string;
}

/** The parameters of a challenge or of its answer, by their names in lower case. */
export type DigestFields = Partial<Record<string, string>>;

/** Undefined for another scheme. */
export function parseDigest(header: string): DigestFields | undefined {
  const scheme = /^Digest\s/i.exec(header);
  if (!scheme) return undefined;
  const pairs = splitOutsideQuotes(header.slice(scheme[0].length), ',').map((piece) => {
    const [name] = piece.split('=', 1);
    return [name.trim().toLowerCase(), unquote(piece.slice(name.length + 1).trim())] as const;
  });
  return Object.fromEntries(pairs);
}

export function algorithmOf({ algorithm = 'MD5' }: DigestFields): DigestAlgorithm | undefined {
  const name = algorithm.toUpperCase();
  return Object.hasOwn(HASHES, name) ? (name as DigestAlgorithm) : undefined;
}

/** The `response` that proves the password. Without `qop` it is the older kind, of RFC 2069. */
export function digestResponse(
  algorithm: DigestAlgorithm,
  { user, password }: Credentials,
  method: string,
  { realm, uri, nonce, nc, cnonce, qop }: DigestFields,
): string {
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(HASHES[algorithm]).update(parts.join(':')).digest('hex');
  const protection = qop ? [nc, cnonce, qop] : [];
  return hash(hash(user, realm, password), nonce, ...protection, hash(method, uri));
}
