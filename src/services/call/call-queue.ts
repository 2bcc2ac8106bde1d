import type { AnswerableRequest } from '../../sip/types.js';
import { Queue } from '../../support/async.js';
import type { Log } from '../../support/log.js';
import { refuse } from './refuse.js';

/** All that happens to one call happens in order, one thing at a time, and nothing after its end. */
export class Turns {
  over = false;
  private readonly queue = new Queue();

  constructor(private readonly log: Log) {}

  get waiting(): number {
    return this.queue.length;
  }

  /** Never rejects. */
  take(task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.over ? undefined : task()))
      .catch((err: unknown) => this.log.error({ err }, 'A call met an error'));
  }

  /** What `task` throws becomes the answer. A request cancelled while it waited is not run. */
  answer(request: AnswerableRequest, task: () => Promise<void>): Promise<void> {
    return this.queue
      .run(() => (this.over || request.answered ? request.reject(481) : task()))
      .catch((error: unknown) => refuse(request, error, this.log));
  }
}
