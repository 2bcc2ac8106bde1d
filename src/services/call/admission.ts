import { Refusal } from '../../support/errors.js';

// A turn of the event loop reads at most this many datagrams; after a full turn, more are waiting.
const DATAGRAMS_PER_TURN = 32;
// Each admitted call causes about five more messages.
const ADMITTED_PER_TURN = 4;
const ADMITTED_WHILE_BEHIND = 1;
const LONGEST_WAIT_MS = 3000;

/**
 * Lets new calls in a few at a time, so that the messages of calls already up go first. Otherwise a
 * backlog makes every call last longer, which adds media load, which adds to the backlog.
 */
export class Admission {
  private readonly waiting = new Set<{ sinceMs: number; admit: () => void }>();
  private admittedThisTurn = 0;
  private messagesThisTurn = 0;
  private allowance = ADMITTED_PER_TURN;

  noteMessage(): void {
    this.messagesThisTurn++;
  }

  /** Calls `admit` now or in its turn. Throws a `Refusal` (503) if the queue is more than 3 s long. */
  enter(admit: () => void): void {
    if (this.admittedThisTurn < this.allowance) return this.pass(admit);
    const sinceMs = performance.now();
    const [first] = this.waiting;
    if (first && sinceMs - first.sinceMs > LONGEST_WAIT_MS) {
      throw new Refusal(503, 'Calls are coming faster than the server can set them up');
    }
    this.waiting.add({ sinceMs, admit });
  }

  private pass(admit: () => void): void {
    if (this.admittedThisTurn++ === 0) {
      this.messagesThisTurn = 0;
      setImmediate(this.nextTurn);
    }
    admit();
  }

  private readonly nextTurn = (): void => {
    // Peers retransmit the requests that we haven't read yet, which would put us further behind.
    const behind = this.messagesThisTurn >= DATAGRAMS_PER_TURN;
    this.allowance = behind ? ADMITTED_WHILE_BEHIND : ADMITTED_PER_TURN;
    this.admittedThisTurn = 0;
    for (const next of this.waiting) {
      if (this.admittedThisTurn === this.allowance) return;
      this.waiting.delete(next);
      this.pass(next.admit);
    }
  };
}
