import { abortable } from '../abortable.js';

interface SharedTask<T> {
  result: Promise<T>;
  controller: AbortController;
  waiting: number;
}

/**
 * Concurrent requests for one key share one job, which is aborted when all of them have aborted.
 */
export class SingleFlight<T> {
  private readonly jobs = new Map<string, SharedTask<T>>();

  has(key: string): boolean {
    return this.jobs.has(key);
  }

  async join(
    key: string,
    signal: AbortSignal | undefined,
    start: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    signal?.throwIfAborted();
    let job = this.jobs.get(key);
    if (!job) {
      const controller = new AbortController();
      job = { result: start(controller.signal), controller, waiting: 0 };
      this.jobs.set(key, job);
    }
    job.waiting++;
    try {
      return await abortable(job.result, signal);
    } finally {
      if (--job.waiting === 0) {
        this.jobs.delete(key);
        if (signal?.aborted) job.controller.abort();
      }
    }
  }

  abortAll(reason: Error): void {
    for (const job of this.jobs.values()) job.controller.abort(reason);
  }
}
