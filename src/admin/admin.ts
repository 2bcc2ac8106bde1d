import { formatHostPort } from '../sip/message/uri.js';
import type { Trace } from '../sip/types.js';
import type { Log } from '../support/log.js';
import { History } from './history/history.js';
import { HttpPort } from './http-port.js';
import { pageRoutes } from './page-routes.js';
import { type Handler, sendText } from './respond.js';
import { type Route, routerOf } from './router.js';
import { randomToken } from './token.js';

const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export interface AdminParts {
  host: string;
  port: number;
  /** Without one, a random one is made. */
  token: string | undefined;
  log: Log;
  /** Why no new call would be taken now, such as "draining"; undefined if one would. */
  whyNotReady: () => string | undefined;
  /** Answers `/metrics`, with no token. */
  metrics?: Handler;
  /** Answers `/api/events`, behind the token. */
  eventStream?: Handler;
}

export interface Admin {
  readonly port: number;
  readonly token: string;
  /** The console's address. A random token is in its fragment; a chosen one is never shown. */
  readonly link: string;
  /** For the user agent, so start this first. */
  readonly trace: Trace;
  /** Puts a key that the caller pressed on the call's ladder. */
  noteKey(callId: string, key: string): void;
  close(): Promise<void>;
}

function probeRoutes({ whyNotReady }: AdminParts): Route[] {
  return [
    { method: 'GET', path: '/healthz', answer: ({ response }) => sendText(response, 200, 'ok') },
    {
      method: 'GET',
      path: '/readyz',
      answer: ({ response }) => {
        const cause = whyNotReady();
        sendText(response, cause === undefined ? 200 : 503, cause ?? 'ready');
      },
    },
  ];
}

function mounted(path: string, handler: Handler | undefined): Route[] {
  if (!handler) return [];
  return [{ method: 'GET', path, answer: ({ request, response }) => handler(request, response) }];
}

/** Opens the HTTP port: probes, metrics, the API and the console. Rejects with a `SetupError`. */
export async function startAdmin(parts: AdminParts): Promise<Admin> {
  const { host, log } = parts;
  const token = parts.token ?? randomToken();
  const history = new History();
  const routes = [
    ...probeRoutes(parts),
    ...mounted('/metrics', parts.metrics),
    ...mounted('/api/events', parts.eventStream),
    ...pageRoutes(),
  ];
  const http = await HttpPort.start(host, parts.port, routerOf(routes, token, log));
  const { port } = http;
  const fragment = parts.token === undefined ? `#token=${token}` : '';
  return {
    port,
    token,
    link: `http://${formatHostPort(LOOPBACK_FOR[host] ?? host, port)}/${fragment}`,
    trace: history.trace,
    noteKey: (callId, key) => history.noteKey(callId, key),
    close: () => http.close(),
  };
}
