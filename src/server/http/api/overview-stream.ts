import type { ServerResponse } from 'node:http';
import { Refusal } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { Timer } from '../../../support/timer.js';
import type { Overview } from './overview.js';
import type { Selection } from './selection.js';

const MAX_SUBSCRIBERS = 16;
const FRAME_INTERVAL_MS = 500;
const MAX_SKIPPED_FRAMES = 60;

interface Subscriber {
  response: ServerResponse;
  selection: Selection;
  skipped: number;
}

/**
 * Pushes the overview to `/api/watch` clients as Server-Sent Events. With no client, no timer runs.
 */
export class OverviewStream {
  private readonly subscribers = new Set<Subscriber>();
  private readonly timer = new Timer();

  constructor(
    private readonly overview: Overview,
    private readonly log: Log,
  ) {}

  async add(response: ServerResponse, selection: Selection): Promise<void> {
    if (this.subscribers.size >= MAX_SUBSCRIBERS) {
      throw new Refusal(503, `The console has its limit of ${MAX_SUBSCRIBERS} viewers`);
    }
    const subscriber = { response, selection, skipped: 0 };
    this.subscribers.add(subscriber);
    // Listens on the request: a pipelined response that is still queued gets no event when the
    // connection is lost.
    response.req.on('close', () => {
      this.subscribers.delete(subscriber);
      if (this.subscribers.size === 0) this.timer.clear();
    });
    response.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' });
    await this.push([subscriber]);
  }

  close(): void {
    this.subscribers.clear();
    this.timer.clear();
  }

  /**
   * The clients that are ready for a frame. Each frame is complete, so a slow client just skips
   * some, and nothing queues up.
   */
  private readySubscribers(): Subscriber[] {
    return [...this.subscribers].filter((subscriber) => {
      subscriber.skipped = subscriber.response.writableNeedDrain ? subscriber.skipped + 1 : 0;
      if (subscriber.skipped > MAX_SKIPPED_FRAMES) subscriber.response.req.destroy();
      return subscriber.skipped === 0;
    });
  }

  private async push(subscribers: Subscriber[]): Promise<void> {
    try {
      const frames = await this.overview.frames(subscribers.map(({ selection }) => selection));
      subscribers.forEach(({ response }, at) =>
        response.write(`data: ${JSON.stringify(frames[at])}\n\n`),
      );
    } catch (err) {
      this.log.error({ err }, 'A frame for the console failed');
      for (const { response } of subscribers) response.destroy();
    }
    if (this.subscribers.size === 0 || this.timer.running) return;
    this.timer.set(FRAME_INTERVAL_MS, () => void this.push(this.readySubscribers()));
  }
}
