import { randomBytes } from 'node:crypto';
import type { Log } from '../support/log.js';
import { CallReporter, type EventPublisher, type FirstInvite } from './call-reporter.js';
import type { CallEvent } from './call-events.js';
import { MaskedCalls } from './masked-calls.js';

/** Called synchronously from call handling, so it must be quick. */
export type EventListener = (event: CallEvent, call: CallReporter) => void;

/** Passes every call's events to the subscribers. It stores and formats nothing. */
export class EventBus implements EventPublisher {
  /** A random ID for this run of the server. */
  readonly runId = randomBytes(6).toString('hex');
  readonly masked = new MaskedCalls();
  private listeners: EventListener[] = [];
  private opened = 0;

  constructor(
    private readonly tagHeader: string,
    private readonly log: Log,
  ) {}

  /** Returns the function that ends the subscription. */
  subscribe(listener: EventListener): () => void {
    this.listeners = [...this.listeners, listener];
    return () => (this.listeners = this.listeners.filter((each) => each !== listener));
  }

  /** Stays true after the call has ended, when its last responses may still be in transit. */
  masksDigits(callId: string): boolean {
    return this.masked.has(callId);
  }

  open(invite: FirstInvite): CallReporter {
    const id = `${this.runId}-${++this.opened}`;
    return new CallReporter(id, invite, invite.header(this.tagHeader), this);
  }

  publish(event: CallEvent, call: CallReporter): void {
    for (const listener of this.listeners) {
      try {
        listener(event, call);
      } catch (err) {
        this.log.error({ err, callId: call.callId }, 'A listener to call events failed');
      }
    }
  }
}
