import { Timer } from '../../support/timer.js';
import { MIN_SESSION_SECONDS } from '../limits.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipMessage, SipRequest, SipResponse } from '../message/message.js';
import { parseParameterized } from '../message/syntax.js';

const LONGEST_EXPIRY_MARGIN_MS = 32_000;
/** The last refresh attempt is sent this long before the session expires. */
const LAST_TRY_MARGIN_MS = 4000;
const FIRST_RETRY_MS = 1000;

function intervalIn(
  message: SipMessage,
  name: string,
): { seconds: number; by?: string } | undefined {
  const header = message.header(name);
  if (!header) return undefined;
  const { value, parameters } = parseParameterized(header);
  if (!/^\d{1,10}$/.test(value)) return undefined;
  return { seconds: Number(value), by: parameters.get('refresher')?.toLowerCase() };
}

function supportsTimer({ headers }: SipMessage): boolean {
  const tags = [...headers.list('supported'), ...headers.list('require')];
  return tags.some((tag) => tag.toLowerCase() === 'timer');
}

/** 422 for an interval that is too short, if the sender would understand it. */
export function rejectionForInterval(request: SipRequest): Reply | undefined {
  const asked = intervalIn(request, 'session-expires');
  if (!asked || asked.seconds >= MIN_SESSION_SECONDS || !supportsTimer(request)) return undefined;
  return rejection(422, { headers: { 'Min-SE': String(MIN_SESSION_SECONDS) } });
}

/** The Session-Expires and Min-SE values for our requests. */
export class SessionInterval {
  /** 0 if there is no session timer. */
  seconds = 0;
  refresher: 'us' | 'peer' | undefined;
  minimumSeconds = 0;

  get requestLines(): string {
    if (this.seconds === 0) return '';
    const role = this.refresher ? `;refresher=${this.refresher === 'us' ? 'uac' : 'uas'}` : '';
    const minimum = this.minimumSeconds ? `Min-SE: ${this.minimumSeconds}\r\n` : '';
    return `Session-Expires: ${Math.max(this.seconds, this.minimumSeconds)}${role}\r\n${minimum}`;
  }

  /** Applies the message's Min-SE. True if our next request will ask for a longer interval. */
  raiseMinimum(message: SipMessage): boolean {
    const before = Math.max(this.seconds, this.minimumSeconds);
    this.minimumSeconds = Math.max(
      this.minimumSeconds,
      intervalIn(message, 'min-se')?.seconds ?? 0,
    );
    return this.minimumSeconds > before;
  }
}

/** RFC 4028: refreshes the session, or ends it when the peer stops doing so. */
export class SessionTimer {
  peerAllowsUpdate = false;
  /** Refreshes that have been refused since the session was last extended. */
  private refusals = 0;
  private expiresAtMs = 0;
  private readonly refreshTimer = new Timer();
  private readonly expiryTimer = new Timer();

  constructor(
    readonly interval: SessionInterval,
    private readonly refresh: () => void,
    private readonly expire: () => void,
  ) {}

  /** For our 2xx to an INVITE or UPDATE: restarts the timer and gives its headers (section 9). */
  answer(request: SipRequest): string {
    const asked = intervalIn(request, 'session-expires');
    this.interval.raiseMinimum(request);
    if (!asked || asked.seconds < MIN_SESSION_SECONDS) {
      this.restart(request, 0, undefined);
      return '';
    }
    const supported = supportsTimer(request);
    const ours = !supported || asked.by === 'uas';
    this.restart(request, asked.seconds, ours ? 'us' : 'peer');
    const require = supported ? 'Require: timer\r\n' : '';
    return `Session-Expires: ${asked.seconds};refresher=${ours ? 'uas' : 'uac'}\r\n${require}`;
  }

  /** For the 2xx to our INVITE or UPDATE (section 7.2). */
  accepted(response: SipResponse): void {
    const granted = intervalIn(response, 'session-expires');
    if (granted) {
      const seconds = Math.max(granted.seconds, MIN_SESSION_SECONDS);
      this.restart(response, seconds, granted.by === 'uas' ? 'peer' : 'us');
    } else {
      // With no Session-Expires, a peer that supports timers has turned the timer off. With any
      // other peer, we go on refreshing.
      this.restart(response, supportsTimer(response) ? 0 : this.interval.seconds, 'us');
    }
  }

  /**
   * Schedules another refresh after a rejection (section 10), with exponential back-off, but always
   * before the expiry, whatever Retry-After says. False if no time is left.
   */
  retry(askedMs: number): boolean {
    // No retry is needed if a refresh from the peer has succeeded meanwhile.
    const { seconds, refresher } = this.interval;
    if (this.refreshTimer.running || refresher !== 'us' || seconds === 0) return true;
    const leftMs = this.expiresAtMs - LAST_TRY_MARGIN_MS - performance.now();
    if (leftMs <= 0) return false;
    const backOffMs = FIRST_RETRY_MS * (2 ** this.refusals++ - 1);
    this.refreshTimer.set(Math.min(Math.max(askedMs, backOffMs), leftMs), this.refresh);
    return true;
  }

  stop(): void {
    this.refreshTimer.clear();
    this.expiryTimer.clear();
  }

  private restart(message: SipMessage, seconds: number, by: SessionInterval['refresher']): void {
    if (message.header('allow'))
      this.peerAllowsUpdate = /\bUPDATE\b/.test(message.headers.all('allow').join());
    this.interval.seconds = seconds;
    this.interval.refresher = by;
    this.refusals = 0;
    this.stop();
    if (seconds === 0) return;
    const intervalMs = seconds * 1000;
    this.expiresAtMs = performance.now() + intervalMs;
    if (by === 'us') this.refreshTimer.set(intervalMs / 2, this.refresh);
    const marginMs = by === 'us' ? 0 : Math.min(LONGEST_EXPIRY_MARGIN_MS, intervalMs / 3);
    this.expiryTimer.set(intervalMs - marginMs, this.expire);
  }
}
