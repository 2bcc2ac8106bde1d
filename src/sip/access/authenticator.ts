import { timingSafeEqual } from 'node:crypto';
import { rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import { quote } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import {
  algorithmOf,
  type Credentials,
  type DigestAlgorithm,
  type DigestFields,
  digestResponse,
  parseDigest,
} from './digest.js';
import { LoginThrottle, networkOf } from './login-throttle.js';
import { NonceStore } from './nonce-store.js';

export interface DigestRules {
  realm: string;
  users: Credentials[];
  /** In the order of our challenges. */
  algorithms: DigestAlgorithm[];
}

/** `failure` says what was wrong with the credentials, and never quotes them. */
export type AuthResult = { user: string } | { reply: Reply; failure?: string };

function sameInConstantTime(expected: string, given: string): boolean {
  const [one, other] = [Buffer.from(expected), Buffer.from(given)];
  return one.length === other.length && timingSafeEqual(one, other);
}

/** Uses 403, not 503: otherwise an attacker could make a load balancer mark the server as down. */
function throttled(waitMs: number): AuthResult {
  const failure = 'Too many wrong passwords; try again later';
  const headers = { 'Retry-After': String(Math.ceil(waitMs / 1000)) };
  return { reply: rejection(403, { warning: failure, headers }), failure };
}

/** Challenges requests and checks the answers (RFC 3261 section 22.2). */
export class Authenticator {
  private readonly nonces = new NonceStore();
  private readonly throttle = new LoginThrottle();
  private readonly users: Map<string, Credentials>;
  /** Hashed for an unknown user, so that the response time doesn't reveal which users exist. */
  private readonly nobody = { user: '', password: uniqueToken() };

  constructor(private readonly rules: DigestRules) {
    this.users = new Map(rules.users.map((each) => [each.user, each]));
  }

  check(request: SipRequest, address: string): AuthResult {
    const { realm, algorithms } = this.rules;
    const answers = request.headers.all('authorization').map(parseDigest);
    const fields = answers.find((each) => each?.realm === realm && this.offered(each));
    const algorithm = fields && algorithmOf(fields);
    if (!algorithm) {
      const failure = `Credentials must be for the realm ${realm}, with ${algorithms.join(' or ')}`;
      return this.challenge(address, answers.length > 0 ? failure : undefined);
    }
    const { username = '', nonce = '', nc = '', response = '' } = fields;
    if (fields.qop !== 'auth' || !fields.cnonce || !/^[\da-f]{8}$/i.test(nc)) {
      return this.challenge(address, 'Credentials need qop=auth, nc and cnonce');
    }
    if (fields.uri !== request.target) {
      const failure = 'The uri in the credentials is not the Request-URI';
      return { reply: rejection(400, { warning: failure }), failure };
    }
    const count = parseInt(nc, 16);
    // Check the nonce first, so that a request without a valid one learns nothing about the
    // password.
    const source = this.nonces.sourceOf(nonce, count);
    if (!source) return this.challenge(address, undefined, ', stale=true');
    const known = this.users.get(username);
    // Failures count against the address that the nonce was sent to, which can't be spoofed.
    const { admitted, waitMs } = this.throttle.attempt(source, username, request, () => {
      const expected = digestResponse(algorithm, known ?? this.nobody, request.method, fields);
      return sameInConstantTime(expected, response.toLowerCase()) && known !== undefined;
    });
    if (admitted && known) {
      this.nonces.spend(nonce, count);
      return { user: known.user };
    }
    if (waitMs > 0) return throttled(waitMs);
    return this.challenge(address, 'The user or the password is wrong');
  }

  private offered(fields: DigestFields): boolean {
    return this.rules.algorithms.some((each) => each === algorithmOf(fields));
  }

  private challenge(address: string, failure: string | undefined, more = ''): AuthResult {
    const { realm, algorithms } = this.rules;
    const nonce = this.nonces.issue(networkOf(address));
    const start = `Digest realm=${quote(realm)}, nonce="${nonce}", qop="auth"`;
    const challenges = algorithms.map((algorithm) => `${start}, algorithm=${algorithm}${more}`);
    const headers = { 'WWW-Authenticate': challenges };
    return { reply: rejection(401, { warning: failure, headers }), failure };
  }
}
