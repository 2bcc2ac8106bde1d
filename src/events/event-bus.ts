import { randomBytes } from 'node:crypto';
import type { Log } from '../support/log.js';
import { CallRecord, type FirstInvite } from './call-reporter.js';
import type { Entry } from './entries.js';
import { MaskedCalls } from './masked-calls.js';

/** Runs inside the call's own work, so it must be quick. */
export type Listener = (entry: Entry, call: CallRecord) => void;

/** Where all calls report what happens to them. It stores and formats nothing. */
export class Journal {
  /** Tells this run of the server from any other. */
  readonly runId = randomBytes(6).toString('hex');
  readonly masked = new MaskedCalls();
  private listeners: Listener[] = [];
  private opened = 0;

  constructor(
    private readonly tagHeader: string,
    private readonly log: Log,
  ) {}

  /** Returns the function that ends the subscription. */
  subscribe(listener: Listener): () => void {
    this.listeners = [...this.listeners, listener];
    return () => (this.listeners = this.listeners.filter((each) => each !== listener));
  }

  /** Still true after the call's end, when its last responses may yet be on their way. */
  masksDigits(callId: string): boolean {
    return this.masked.has(callId);
  }

  open(invite: FirstInvite): CallRecord {
    const id = `${this.runId}-${++this.opened}`;
    return new CallRecord(id, invite, invite.header(this.tagHeader), this);
  }

  publish(entry: Entry, call: CallRecord): void {
    for (const listener of this.listeners) {
      try {
        listener(entry, call);
      } catch (err) {
        this.log.error({ err, callId: call.callId }, 'A listener to call events failed');
      }
    }
  }
}
