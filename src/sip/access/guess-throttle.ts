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

export interface Attempt {
  /** Until this has passed, the password must not be checked. */
  waitMs: number;
  failed(): void;
}

/**
 * Slows the guessing of each user's password from each source, whether or not the user exists.
 *
 * A sender behind a proxy has a smaller allowance than the proxy's address, so it can't use up that
 * of the others there. One who makes up Via headers to seem many still meets the address's limit.
 */
export class GuessThrottle {
  private readonly bySender = new LeakyBuckets(10, 5000);
  private readonly bySource = new LeakyBuckets(30, 1000);

  attempt(source: string, user: string, request: SipRequest): Attempt {
    const { bySender, bySource } = this;
    // Hashed, since the peer chooses their length.
    const keyOf = (...parts: string[]): string =>
      createHash('sha256').update(parts.join('\n')).digest('base64');
    const [shared, own] = [keyOf(source, user), keyOf(source, user, senderBehindProxy(request))];
    return {
      waitMs: Math.max(bySource.waitMs(shared), bySender.waitMs(own)),
      failed() {
        bySource.add(shared);
        bySender.add(own);
      },
    };
  }
}
