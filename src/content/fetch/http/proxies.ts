import { domainToASCII } from 'node:url';
import { AddressRanges, parseRange } from '../../../support/address-ranges.js';
import { SetupError } from '../../../support/errors.js';
import { authorizationFor, hostOf, portOf } from './urls.js';

type Variables = Record<string, string | undefined>;

export interface Proxy {
  /** It has no credentials; only `headers` does. */
  url: URL;
  headers: { 'proxy-authorization'?: string };
}

/** As in curl, the lower-case name wins. */
function valueOf(variables: Variables, name: string): string {
  return (variables[name.toLowerCase()] || variables[name] || '').trim();
}

function readProxy(variables: Variables, name: string): Proxy | undefined {
  const value = valueOf(variables, name);
  if (!value) return undefined;
  const text = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An "@" after the host means that part of a password was read as the host.
  if (!url || !/^https?:$/.test(url.protocol) || /@/.test(url.pathname + url.search + url.hash)) {
    throw new SetupError(
      `${name} must be an http or https URL, such as http://USER:PASSWORD@HOST:3128, ` +
        'with any "/", "?" or "#" in the password percent-encoded',
    );
  }
  const { authorization } = authorizationFor(url);
  const headers = authorization ? { 'proxy-authorization': authorization } : {};
  return { url: new URL(url.origin), headers };
}

/** An entry of NO_PROXY: `*`, a domain with its subdomains, an address or a CIDR; `:port` may follow. */
function readExemption(entry: string): (url: URL) => boolean {
  const [, host = entry, port] = (!parseRange(entry) && /^(.+):(\d+)$/.exec(entry)) || [];
  const addresses = new AddressRanges(parseRange(host) ? [host] : []);
  const domain = domainToASCII(host.replace(/^\*?\.|\.$/g, ''));
  return (url) => {
    if (port && Number(port) !== portOf(url)) return false;
    if (!addresses.isEmpty) return addresses.has(hostOf(url));
    return host === '*' || `.${url.hostname.replace(/\.$/, '')}`.endsWith(`.${domain}`);
  };
}

/** Which proxy serves a URL, by `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. */
export class Proxies {
  private readonly http: Proxy | undefined;
  private readonly https: Proxy | undefined;
  private readonly exemptions: ((url: URL) => boolean)[];

  constructor(variables: Variables) {
    this.http = readProxy(variables, 'HTTP_PROXY');
    this.https = readProxy(variables, 'HTTPS_PROXY');
    this.exemptions = (valueOf(variables, 'NO_PROXY').match(/[^\s,]+/g) ?? []).map(readExemption);
  }

  get isEmpty(): boolean {
    return !this.http && !this.https;
  }

  proxyFor(url: URL): Proxy | undefined {
    if (this.exemptions.some((covers) => covers(url))) return undefined;
    return url.protocol === 'https:' ? this.https : this.http;
  }
}
