import type { ServerResponse } from 'node:http';
import { Refusal } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { Timer } from '../../../support/timer.js';
import type { Overview } from './overview.js';
import type { Selection } from './selection.js';

const MOST_VIEWERS = 16;
const FRAME_INTERVAL_MS = 500;
const MOST_SKIPPED_FRAMES = 60;

interface Viewer {
  response: ServerResponse;
  selection: Selection;
  skipped: number;
}

/**
 * Pushes the overview to `/api/watch` clients as Server-Sent Events. With no client, no timer runs.
 */
export class Viewers {
  private readonly viewers = new Set<Viewer>();
  private readonly timer = new Timer();

  constructor(
    private readonly overview: Overview,
    private readonly log: Log,
  ) {}

  async add(response: ServerResponse, selection: Selection): Promise<void> {
    if (this.viewers.size >= MOST_VIEWERS) {
      throw new Refusal(503, `The console has its limit of ${MOST_VIEWERS} viewers`);
    }
    const viewer = { response, selection, skipped: 0 };
    this.viewers.add(viewer);
    // Listens on the request: a pipelined response that is still queued gets no event when the
    // connection is lost.
    response.req.on('close', () => {
      this.viewers.delete(viewer);
      if (this.viewers.size === 0) this.timer.clear();
    });
    response.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' });
    await this.push([viewer]);
  }

  close(): void {
    this.viewers.clear();
    this.timer.clear();
  }

  /**
   * The clients that are ready for a frame. Each frame is complete, so a slow client just skips
   * some, and nothing queues up.
   */
  private keepingUp(): Viewer[] {
    return [...this.viewers].filter((viewer) => {
      viewer.skipped = viewer.response.writableNeedDrain ? viewer.skipped + 1 : 0;
      if (viewer.skipped > MOST_SKIPPED_FRAMES) viewer.response.req.destroy();
      return viewer.skipped === 0;
    });
  }

  private async push(viewers: Viewer[]): Promise<void> {
    try {
      const frames = await this.overview.frames(viewers.map(({ selection }) => selection));
      viewers.forEach(({ response }, at) =>
        response.write(`data: ${JSON.stringify(frames[at])}\n\n`),
      );
    } catch (err) {
      this.log.error({ err }, 'A frame for the console failed');
      for (const { response } of viewers) response.destroy();
    }
    if (this.viewers.size === 0 || this.timer.running) return;
    this.timer.set(FRAME_INTERVAL_MS, () => void this.push(this.keepingUp()));
  }
}
