import type { ContentLibrary } from '../../content/prompts/library.js';
import type { Engine } from '../../media/engine/engine.js';
import type { CallView } from '../../events/call-view.js';
import type { EventFeed } from '../../events/event-feed.js';
import type { EventBus } from '../../events/event-bus.js';
import { formatHostPort } from '../../sip/message/uri.js';
import type { Trace } from '../../sip/types.js';
import type { UserAgent } from '../../sip/user-agent.js';
import type { Log } from '../../support/log.js';
import { Overview } from './api/overview.js';
import { apiRoutes } from './api/routes.js';
import { OverviewStream } from './api/overview-stream.js';
import { HepExporter } from './hep/exporter.js';
import { SipHistory } from './history/history.js';
import { HttpPort } from './http-port.js';
import { Metrics } from './metrics/metrics.js';
import { pageRoutes } from './page-routes.js';
import { type Handler, sendText } from './respond.js';
import { type HttpRoute, routerOf } from './router.js';
import { randomToken } from './token.js';
import { localAddressOf } from '../../support/loopback.js';

export interface AdminOptions {
  host: string;
  port: number;
  /** If undefined, a random token is made. */
  token: string | undefined;
  log: Log;
  eventBus: EventBus;
  view: CallView;
  engine: Engine;
  library: ContentLibrary;
  events: Pick<EventFeed, 'dropped'>;
  /** Handles `/api/events`, which needs the token. */
  eventStream: Handler;
  /** Why no new call would be taken now; undefined if one would. */
  whyNotReady: () => 'starting' | 'draining' | undefined;
  /** The SIP user agent; undefined until it has started. */
  agent: () => UserAgent | undefined;
  /** The SIP side's settings. */
  config: { host: string; sipPort: number; advertise?: string; hep?: string; hepId: number };
}

export interface Admin {
  readonly port: number;
  readonly token: string;
  /** The console's URL. A random token is in its fragment; a configured one is never shown. */
  readonly link: string;
  /** The user agent's trace hook, so the HTTP port must start before the user agent. */
  readonly trace: Trace;
  close(): Promise<void>;
}

function probeRoutes({ whyNotReady }: AdminOptions): HttpRoute[] {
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

function mounted(path: string, handler: Handler): HttpRoute {
  return { method: 'GET', path, answer: ({ request, response }) => handler(request, response) };
}

function reachable(host: string, port: number): string {
  return formatHostPort(localAddressOf(host), port);
}

function hepExporterOf({ config, agent, eventBus, log }: AdminOptions): HepExporter | undefined {
  if (config.hep === undefined) return undefined;
  return new HepExporter({
    collector: config.hep,
    captureId: config.hepId,
    localEndFor: async (peer) => {
      const started = agent();
      if (!started) throw new Error('SIP has not started');
      return started.localEndFor(peer);
    },
    masksDigits: (callId) => eventBus.masksDigits(callId),
    log,
  });
}

function metricsOf(options: AdminOptions, hep: HepExporter | undefined): Metrics {
  const { engine, eventBus, library, view } = options;
  return new Metrics({
    engine,
    eventBus,
    library,
    conferences: {
      get size(): number {
        return view.counts().conferences;
      },
    },
    agent: options.agent,
    eventDrops: () => options.events.dropped(),
    hepDrops: () => hep?.dropped ?? 0,
    draining: () => options.whyNotReady() === 'draining',
  });
}

/** Opens the HTTP port: probes, metrics, the API and the console. Rejects with a `SetupError`. */
export async function startAdmin(options: AdminOptions): Promise<Admin> {
  const { host, log, view, engine, config, whyNotReady } = options;
  const token = options.token ?? randomToken();
  const history = new SipHistory();
  const hep = hepExporterOf(options);
  const sipAddress = (): string =>
    reachable(config.advertise ?? config.host, options.agent()?.port ?? config.sipPort);
  const overview = new Overview({ calls: view, engine, sipAddress, whyNotReady }, history);
  const overviewStream = new OverviewStream(overview, log);
  const routes = [
    ...probeRoutes(options),
    mounted('/metrics', metricsOf(options, hep).handler),
    mounted('/api/events', options.eventStream),
    ...apiRoutes(overview, overviewStream, view),
    ...pageRoutes(),
  ];
  const http = await HttpPort.start(host, options.port, routerOf(routes, token, log));
  const unsubscribe = options.eventBus.subscribe((event, call) => {
    if (event.type === 'key') history.noteKey(call.callId, event);
  });
  const { port } = http;
  const fragment = options.token === undefined ? `#token=${token}` : '';
  return {
    port,
    token,
    link: `http://${reachable(host, port)}/${fragment}`,
    trace: (direction, message, peer) => {
      history.trace(direction, message, peer);
      hep?.trace(direction, message, peer);
    },
    close: async () => {
      unsubscribe();
      overviewStream.close();
      await Promise.all([http.close(), hep?.close()]);
    },
  };
}
