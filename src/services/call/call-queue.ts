import type { AnswerableRequest } from '../../sip/types.js';
import { SerialQueue } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import { refuse } from './refuse.js';

/** Runs everything that happens to one call in order, one task at a time, until it is closed. */
export class CallQueue {
  private closed = false;
  private readonly queue = new SerialQueue();

  constructor(private readonly log: Log) {}

  /** Tasks that are running or waiting. */
  get length(): number {
    return this.queue.length;
  }

  /** Never rejects: an error is logged. */
  run(task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.closed ? undefined : task()))
      .catch((err: unknown) => this.log.error({ err }, 'A call met an error'));
  }

  /** What `task` throws becomes the SIP response. A request cancelled while it waited is not run. */
  answer(request: AnswerableRequest, task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.closed || request.answered ? request.reject(481) : task()))
      .catch((error: unknown) => refuse(request, error, this.log));
  }

  close(): void {
    this.closed = true;
  }
}
