import { ContentError, ContentForbidden } from '../../content-error.js';

export function isHttpUrl(url: string): boolean {
  return /^\s*https?:/i.test(url);
}

export function parseHttpUrl(url: string): URL {
  if (!isHttpUrl(url)) throw new ContentForbidden(`${url} is not an http or https URL`, url);
  if (!URL.canParse(url)) throw new ContentError(400, `${url} is not a valid URL`, url);
  return new URL(url);
}

/** An IPv6 address loses its brackets. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === 'https:' ? 443 : 80));
}

/** Names the resource, whoever asks for it: the URL with no credentials or fragment. */
export function resourceOf(url: URL): string {
  return url.origin + url.pathname + url.search;
}

/**
 * Resolves a redirect or a list entry; undefined unless it gives an http or https URL.
 * The base's credentials carry over within its origin, and no further.
 */
export function resolveHttpUrl(reference: string, base: URL): URL | undefined {
  if (!URL.canParse(reference, base.href)) return undefined;
  const url = new URL(reference, base);
  if (!isHttpUrl(url.href)) return undefined;
  if (url.origin === base.origin && !url.username && !url.password) {
    url.username = base.username;
    url.password = base.password;
  }
  return url;
}

/** RFC 7617, from the URL's `user:password@`. */
export function authorizationFor({ username, password }: URL): { authorization?: string } {
  if (!username && !password) return {};
  const octets = `${username}:${password}`.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  return { authorization: `Basic ${Buffer.from(octets, 'latin1').toString('base64')}` };
}
