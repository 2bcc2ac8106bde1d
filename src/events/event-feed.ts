import type { IncomingMessage, ServerResponse } from 'node:http';

export type SinkName = 'file' | 'stream' | 'webhook';

/** What the HTTP port needs of the CloudEvents. */
export interface EventFeed {
  /** Answers with Server-Sent Events. It checks no token. */
  serve(request: IncomingMessage, response: ServerResponse): void;
  /** How many events each sink has lost so far. */
  dropped(): Record<SinkName, number>;
}
