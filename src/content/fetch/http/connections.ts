import type { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { Client, type Dispatcher, Pool } from 'undici';
import {
  type Connect,
  type ConnectOptions,
  checkHost,
  connectorOf,
  guardedLookup,
  socketOpener,
} from './connector.js';
import { isConnectionClosed } from './failures.js';
import type { HostPolicy } from './host-rules.js';
import type { Proxies } from './proxies.js';
import { ProxyConnector } from './proxy-connector.js';
import { resourceOf } from './urls.js';

export interface HttpRequest {
  method: 'GET' | 'PUT' | 'POST';
  headers: Record<string, string>;
  /** Starts from the beginning each time. */
  stream?: () => Readable;
  signal: AbortSignal;
}

/** How one origin is reached. */
interface ConnectionRoute {
  pool: Pool;
  options: Client.Options;
  /** Set if a proxy reads the requests, rather than tunnels them. */
  proxyHeaders?: Record<string, string>;
}

const MAX_POOLED_ORIGINS = 256;

/** Sends single requests, directly or through a proxy, and only to hosts that `policy` allows. */
export class Connections {
  private readonly direct: Connect;
  private readonly proxied: ProxyConnector;
  // undici's own Agent never forgets an origin.
  private readonly routes = new LRUCache<string, ConnectionRoute>({
    max: MAX_POOLED_ORIGINS,
    memoMethod: (origin) => this.routeTo(new URL(origin)),
    dispose: ({ pool }) => pool.close(() => undefined),
  });

  /** Every connection ends on `closing`. */
  constructor(
    policy: HostPolicy,
    private readonly proxies: Proxies | undefined,
    closing: AbortSignal,
    options: ConnectOptions,
  ) {
    const open = socketOpener(closing, { ...options, lookup: guardedLookup(policy) });
    this.direct = async (target) => {
      checkHost(policy, target.hostname);
      return open(target);
    };
    this.proxied = new ProxyConnector(policy, socketOpener(closing, options), options.timeout);
    closing.addEventListener('abort', () => this.routes.clear());
  }

  /**
   * A server may close an idle connection just as we reuse it. A GET or PUT then goes once more
   * (RFC 9112 section 9.3.1). A POST can't be repeated safely, so it never reuses a connection.
   */
  async send(url: URL, request: HttpRequest): Promise<Dispatcher.ResponseData> {
    const { method, headers, stream, signal } = request;
    const { pool, options, proxyHeaders } = this.routes.memo(url.origin);
    const sendOn = (dispatcher: Dispatcher): Promise<Dispatcher.ResponseData> =>
      dispatcher.request({
        method,
        path: proxyHeaders ? resourceOf(url) : url.pathname + url.search,
        headers: { ...headers, ...proxyHeaders },
        body: stream?.(),
        signal,
      });
    if (method !== 'POST') {
      try {
        return await sendOn(pool);
      } catch (error) {
        if (signal.aborted || !isConnectionClosed(error)) throw error;
      }
    }
    // Not from the pool, whose other idle connections may have closed too.
    const client = new Client(url.origin, options);
    const response = sendOn(client);
    // This waits for the response to be read or dropped.
    client.close(() => undefined);
    return response;
  }

  private routeTo(origin: URL): ConnectionRoute {
    const { direct, proxied } = this;
    const proxy = this.proxies?.proxyFor(origin);
    const connect: Connect = proxy ? (target) => proxied.connect(proxy, origin, target) : direct;
    const options = { connect: connectorOf(connect), headersTimeout: 0, bodyTimeout: 0 };
    const proxyHeaders = proxy && proxied.forwards(origin) ? proxy.headers : undefined;
    return { pool: new Pool(origin.origin, options), options, proxyHeaders };
  }
}
