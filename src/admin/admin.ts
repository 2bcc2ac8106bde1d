import type { Journal } from '../events/journal.js';
import { formatHostPort } from '../sip/message/uri.js';
import type { Trace } from '../sip/types.js';
import type { Log } from '../support/log.js';
import { Overview, type Sources } from './api/overview.js';
import { apiRoutes } from './api/routes.js';
import { Viewers } from './api/viewers.js';
import { History } from './history/history.js';
import { HttpPort } from './http-port.js';
import { pageRoutes } from './page-routes.js';
import { type Handler, sendText } from './respond.js';
import { type Route, routerOf } from './router.js';
import { randomToken } from './token.js';

const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export interface AdminParts extends Sources {
  host: string;
  port: number;
  /** Without one, a random one is made. */
  token: string | undefined;
  log: Log;
  journal: Journal;
  /** Also gets every SIP message, as the HEP export does. */
  alsoTrace?: Trace;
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
  const { host, log, alsoTrace } = parts;
  const token = parts.token ?? randomToken();
  const history = new History();
  const overview = new Overview(parts, history);
  const viewers = new Viewers(overview, log);
  const routes = [
    ...probeRoutes(parts),
    ...mounted('/metrics', parts.metrics),
    ...mounted('/api/events', parts.eventStream),
    ...apiRoutes(overview, viewers, parts.calls),
    ...pageRoutes(),
  ];
  const http = await HttpPort.start(host, parts.port, routerOf(routes, token, log));
  const unsubscribe = parts.journal.subscribe((entry, call) => {
    if (entry.type === 'key') history.noteKey(call.callId, entry);
  });
  const { port } = http;
  const fragment = parts.token === undefined ? `#token=${token}` : '';
  return {
    port,
    token,
    link: `http://${formatHostPort(LOOPBACK_FOR[host] ?? host, port)}/${fragment}`,
    trace: (direction, message, peer) => {
      history.trace(direction, message, peer);
      alsoTrace?.(direction, message, peer);
    },
    close: () => {
      unsubscribe();
      viewers.close();
      return http.close();
    },
  };
}
