// undici's ProxyAgent has no place for the host rules, and can't tunnel to a checked address.
import { lookup } from 'node:dns/promises';
import { STATUS_CODES } from 'node:http';
import { type Socket, isIP, isIPv6 } from 'node:net';
import { Client } from 'undici';
import { waitAtMost } from '../../../support/async.js';
import { messageOf, systemCodeOf } from '../../../support/errors.js';
import { type Connect, HostRefused, type Target, checkHost, connectorOf } from './connector.js';
import type { HostPolicy } from './host-rules.js';
import type { Proxy } from './proxies.js';
import { hostOf, portOf } from './urls.js';

// Behind a proxy, DNS may never answer for outside names.
const OPTIONAL_LOOKUP_MS = 1000;

/** It has no `code`: undici would reconnect for ever after one of its own socket errors. */
function proxyFailure(error: unknown): Error {
  return new Error(`no answer from the proxy (${systemCodeOf(error) ?? messageOf(error)})`);
}

async function addressesOf(host: string): Promise<string[]> {
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.map(({ address }) => address);
}

/** Connects to origins through proxies, within the host rules. The rules don't bind a proxy itself. */
export class ProxyConnector {
  constructor(
    private readonly policy: HostPolicy,
    private readonly open: Connect,
    private readonly timeoutMs: number,
  ) {}

  /**
   * Whether requests go to the proxy as they are (RFC 9112 section 3.2.2), rather than through a
   * tunnel. Many proxies allow tunnels to port 443 only.
   */
  forwards(origin: URL): boolean {
    return origin.protocol === 'http:' && !this.policy.dependsOnAddress(hostOf(origin));
  }

  async connect(proxy: Proxy, origin: URL, target: Target): Promise<Socket> {
    const hosts = await this.allowedHosts(hostOf(origin));
    if (this.forwards(origin)) return this.openProxy(proxy);
    const httpSocket = await this.tunnel(proxy, hosts, portOf(origin));
    return origin.protocol === 'https:' ? this.open({ ...target, httpSocket }) : httpSocket;
  }

  /**
   * What the proxy may be asked to reach. Where an address rule decides, that is the addresses
   * which passed here, since the proxy's own look-up could give others.
   */
  private async allowedHosts(host: string): Promise<string[]> {
    const { policy } = this;
    checkHost(policy, host);
    if (isIP(host)) return [host];
    let addresses: string[] = [];
    const lookingUp = addressesOf(host).then((found) => void (addresses = found));
    const refusalOf = (address: string): string | undefined => policy.refusal(host, address);

    if (!policy.dependsOnAddress(host)) {
      // Only a link-local or unspecified address can be refused here.
      await waitAtMost(lookingUp, OPTIONAL_LOOKUP_MS);
      const refusal = addresses.map(refusalOf).find(Boolean);
      if (refusal) throw new HostRefused(refusal);
      return [host];
    }
    await lookingUp;
    const allowed = addresses.filter((address) => !refusalOf(address));
    if (allowed.length > 0) return allowed;
    const unchecked = `${host} doesn't resolve on this server, so the address rules can't be checked`;
    throw new HostRefused(addresses.map(refusalOf)[0] ?? unchecked);
  }

  private async openProxy({ url }: Proxy): Promise<Socket> {
    const { host, protocol, port } = url;
    try {
      return await this.open({ hostname: hostOf(url), host, protocol, port });
    } catch (error) {
      throw proxyFailure(error);
    }
  }

  /** RFC 9110 section 9.3.6. It tries each of `hosts` in turn. */
  private async tunnel(proxy: Proxy, [host, ...others]: string[], port: number): Promise<Socket> {
    const authority = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
    const connection = await this.openProxy(proxy);
    // The connection has TLS already if the proxy needs it, so the client's origin is plain.
    const client = new Client(`http://${proxy.url.host}`, {
      connect: connectorOf(() => Promise.resolve(connection)),
      headersTimeout: this.timeoutMs,
    });
    const headers = { ...proxy.headers, host: authority };
    const { statusCode } = await client
      .connect({ path: authority, headers })
      .catch((error: unknown) => Promise.reject(proxyFailure(error)))
      .finally(() => client.destroy());
    if (statusCode < 300) return connection;
    connection.destroy();
    if (others.length > 0) return this.tunnel(proxy, others, port);
    const phrase = STATUS_CODES[statusCode] ?? 'Unknown Status';
    throw new Error(`the proxy answered ${statusCode} ${phrase} to CONNECT ${authority}`);
  }
}
