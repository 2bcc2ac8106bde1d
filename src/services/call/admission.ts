// A turn of the event loop reads at most this many datagrams; after a full turn, more are waiting.
const DATAGRAMS_PER_TURN = 32;
// Each admitted call causes about five more messages.
const ADMITTED_PER_TURN = 8;
const ADMITTED_WHILE_BEHIND = 1;
// With this many legs waiting for their ports, the media threads are behind. The main thread is idle
// meanwhile, and would otherwise let the whole queue in.
const OPENING_LEGS_WHEN_BEHIND = 32;
const OPENING_WAIT_MS = 1;
// A burst, a pause or the JIT's warm-up makes a queue that drains again. A longer one is overload.
const LONGEST_WAIT_MS = 3000;
const MAX_WAITING = 5000;
// In overload a queue only adds delay, so it is kept just long enough that the server never idles.
const LONGEST_WAIT_IN_OVERLOAD_MS = 100;
const OVERLOAD_ENDS_AFTER_MS = 2000;

/**
 * Lets new calls in a few at a time, so that the messages of calls already up go first. Otherwise a
 * backlog makes every call last longer, which adds media load, which adds to the backlog.
 */
export class Admission {
  private readonly waiting: { sinceMs: number; admit: () => void }[] = [];
  private admittedThisTurn = 0;
  private messagesThisTurn = 0;
  private allowance = ADMITTED_PER_TURN;
  private lastRefusalMs = -Infinity;

  constructor(private readonly engine: { readonly openingLegs: number }) {}

  noteMessage(): void {
    this.messagesThisTurn++;
  }

  /**
   * Decides on a call that arrives now; one that has entered is never refused for load. A refusal
   * begins or prolongs the overload.
   */
  screen(): 'enter' | 'refuse' {
    const { waiting } = this;
    if (waiting.length === 0) return 'enter';
    const nowMs = performance.now();
    const overloaded = nowMs - this.lastRefusalMs < OVERLOAD_ENDS_AFTER_MS;
    const limitMs = overloaded ? LONGEST_WAIT_IN_OVERLOAD_MS : LONGEST_WAIT_MS;
    if (nowMs - waiting[0].sinceMs <= limitMs && waiting.length < MAX_WAITING) return 'enter';
    this.lastRefusalMs = nowMs;
    return 'refuse';
  }

  /** Calls `admit` now or in its turn. */
  enter(admit: () => void): void {
    if (this.admittedThisTurn < this.allowance) this.pass(admit);
    else this.waiting.push({ sinceMs: performance.now(), admit });
  }

  private pass(admit: () => void): void {
    if (this.admittedThisTurn++ === 0) {
      this.messagesThisTurn = 0;
      setImmediate(this.nextTurn);
    }
    admit();
  }

  /** Admits the next calls, after a pause if the media threads are behind. */
  private readonly nextTurn = (): void => {
    if (this.engine.openingLegs < OPENING_LEGS_WHEN_BEHIND) return this.admitWaiting();
    this.allowance = 0;
    setTimeout(() => this.admitWaiting(), OPENING_WAIT_MS);
  };

  private admitWaiting(): void {
    // Peers retransmit the requests that we haven't read yet, which would put us further behind.
    const behind =
      this.messagesThisTurn >= DATAGRAMS_PER_TURN ||
      this.engine.openingLegs >= OPENING_LEGS_WHEN_BEHIND;
    this.allowance = behind ? ADMITTED_WHILE_BEHIND : ADMITTED_PER_TURN;
    this.admittedThisTurn = 0;
    for (const { admit } of this.waiting.splice(0, this.allowance)) this.pass(admit);
  }
}
