import { createHash } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { MAX_THROTTLE_ENTRIES } from '../limits.js';
import type { SipRequest } from '../message/message.js';
import { parseParameterized } from '../message/syntax.js';
import { parseVia } from '../message/via.js';

/** One IPv6 host may have a whole /64, so that counts as one source. */
export function networkOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head, tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}

/** The original sender of a request that a proxy relayed, from the second Via. */
function senderBehindProxy({ headers }: SipRequest): string {
  const via = headers.list('via')[1] ?? '';
  const received = parseParameterized(via).parameters.get('received');
  return networkOf(received ?? parseVia(via)?.host ?? '');
}

/** Gives map keys a fixed size, since the peer controls the length of the text. */
function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('base64');
}

/** Lets each key have `burst` events at once, and after that one in each interval. */
class LeakyBuckets {
  /** When each bucket will be empty. Two maps, so that the older half can be dropped at once. */
  private recent = new Map<string, number>();
  private older = new Map<string, number>();

  constructor(
    private readonly burst: number,
    private readonly intervalMs: number,
  ) {}

  waitMs(key: string): number {
    return Math.max(0, this.levelMs(key) - (this.burst - 1) * this.intervalMs);
  }

  add(key: string): void {
    this.recent.set(key, performance.now() + this.levelMs(key) + this.intervalMs);
    if (this.recent.size < MAX_THROTTLE_ENTRIES / 2) return;
    [this.older, this.recent] = [this.recent, new Map<string, number>()];
  }

  private levelMs(key: string): number {
    const emptyAtMs = this.recent.get(key) ?? this.older.get(key) ?? -Infinity;
    return Math.max(0, emptyAtMs - performance.now());
  }
}

/**
 * Limits failed logins for each source address, and more tightly for each sender behind it, so that
 * one sender behind a proxy can't lock out the others. Forged Via headers still meet the address's
 * limit.
 */
class FailureLimits {
  private readonly bySender = new LeakyBuckets(10, 5000);
  private readonly bySource = new LeakyBuckets(30, 1000);

  waitMs(source: string, sender: string): number {
    return Math.max(this.bySource.waitMs(source), this.bySender.waitMs(source + sender));
  }

  charge(source: string, sender: string): void {
    this.bySource.add(source);
    this.bySender.add(source + sender);
  }
}

/**
 * Slows password guessing from each source, whatever user names it tries. A user who has logged in
 * from that source has a separate limit in reserve, so guesses at other names can't lock that user
 * out.
 */
export class LoginThrottle {
  private readonly limits = new FailureLimits();
  /** Each source and user that has had the right password, the least recent first. */
  private readonly logins = new Set<string>();

  /**
   * Calls `isRight` unless the source is throttled. `waitMs` is the same whether or not the user's
   * reserve was used, so that it doesn't reveal which users exist.
   */
  attempt(
    source: string,
    user: string,
    request: SipRequest,
    isRight: () => boolean,
  ): { admitted: boolean; waitMs: number } {
    const { limits, logins } = this;
    const [login, sender] = [hashOf(`${source} ${user}`), hashOf(senderBehindProxy(request))];
    const waitMs = limits.waitMs(source, sender);
    const mayGuess = waitMs === 0 || (logins.has(login) && limits.waitMs(login, sender) === 0);
    const admitted = mayGuess && isRight();
    if (admitted) this.remember(login);
    else if (mayGuess) limits.charge(waitMs === 0 ? source : login, sender);
    return { admitted, waitMs };
  }

  private remember(login: string): void {
    const { logins } = this;
    logins.delete(login);
    const [oldest] = logins.add(login);
    if (logins.size > MAX_THROTTLE_ENTRIES) logins.delete(oldest);
  }
}
