import { createHash } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { REMEMBERED_GUESSERS } from '../limits.js';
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

/** If a proxy has relayed the request, whom it says that it had it from. */
function senderBehindProxy({ headers }: SipRequest): string {
  const via = headers.list('via')[1] ?? '';
  const received = parseParameterized(via).parameters.get('received');
  return networkOf(received ?? parseVia(via)?.host ?? '');
}

/** For keys, since the peer chooses the length of their text. */
function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('base64');
}

/** Lets each key have `burst` events at once, and after that one in each interval. */
class LeakyBuckets {
  /** When each bucket will be empty, in two generations. */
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
    if (this.recent.size < REMEMBERED_GUESSERS / 2) return;
    [this.older, this.recent] = [this.recent, new Map<string, number>()];
  }

  private levelMs(key: string): number {
    const emptyAtMs = this.recent.get(key) ?? this.older.get(key) ?? -Infinity;
    return Math.max(0, emptyAtMs - performance.now());
  }
}

/**
 * A sender behind a proxy has a smaller allowance than the proxy's address, so it can't use up that
 * of the others there. One who makes up Via headers to seem many still meets the address's limit.
 */
class Allowances {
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
 * Slows the guessing of passwords from each source, whatever names it tries. A user who has logged
 * in from there has an allowance in reserve, so a guesser at other names can't keep that user out.
 */
export class GuessThrottle {
  private readonly allowances = new Allowances();
  /** Each source and user that has had the right password, the least recent first. */
  private readonly logins = new Set<string>();

  /**
   * Calls `isRight` if the source may guess. `waitMs` is the same whether the reserve was drawn on
   * or not, so that it doesn't tell which users exist.
   */
  attempt(
    source: string,
    user: string,
    request: SipRequest,
    isRight: () => boolean,
  ): { admitted: boolean; waitMs: number } {
    const { allowances, logins } = this;
    const [login, sender] = [hashOf(`${source} ${user}`), hashOf(senderBehindProxy(request))];
    const waitMs = allowances.waitMs(source, sender);
    const mayGuess = waitMs === 0 || (logins.has(login) && allowances.waitMs(login, sender) === 0);
    const admitted = mayGuess && isRight();
    if (admitted) this.remember(login);
    else if (mayGuess) allowances.charge(waitMs === 0 ? source : login, sender);
    return { admitted, waitMs };
  }

  private remember(login: string): void {
    const { logins } = this;
    logins.delete(login);
    const [oldest] = logins.add(login);
    if (logins.size > REMEMBERED_GUESSERS) logins.delete(oldest);
  }
}
