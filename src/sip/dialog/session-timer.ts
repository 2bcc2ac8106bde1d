import { Timer } from '../../support/timer.js';
import { MIN_SESSION_SECONDS } from '../limits.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipMessage, SipRequest, SipResponse } from '../message/message.js';
import { parseParameterized } from '../message/syntax.js';

const LONGEST_EXPIRY_MARGIN_MS = 32_000;
/** The last try at a refresh leaves this long before the session expires. */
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
export function objectionToInterval(request: SipRequest): Reply | undefined {
  const asked = intervalIn(request, 'session-expires');
  if (!asked || asked.seconds >= MIN_SESSION_SECONDS || !supportsTimer(request)) return undefined;
  return rejection(422, { headers: { 'Min-SE': String(MIN_SESSION_SECONDS) } });
}

/** What our requests ask for. */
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

  /** Takes in the message's Min-SE. True if our next request will ask for longer. */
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
      // A peer that knows the extension has switched the timer off. Any other leaves it to us.
      this.restart(response, supportsTimer(response) ? 0 : this.interval.seconds, 'us');
    }
  }

  /**
   * Refreshes again after a refusal (section 10), but ever more slowly, and in time for the expiry
   * whatever the peer asks. False if it is too late for that.
   */
  retry(askedMs: number): boolean {
    // The peer's own refresh has got through meanwhile.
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
