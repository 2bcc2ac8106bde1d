import { unescape } from 'node:querystring';
import { Refusal } from '../../support/errors.js';
import { malformed, splitOutsideQuotes, unquote } from './syntax.js';

export interface HostPort {
  /** In lower case; an IPv6 address has no brackets. */
  host: string;
  port: number | undefined;
}

export interface SipUri extends HostPort {
  /** As it was written. */
  text: string;
  scheme: 'sip' | 'sips';
  /** Percent-decoded; empty if there is none. */
  user: string;
  /** Names are in lower case. Values are unquoted and percent-decoded; a flag's is empty. */
  parameters: Map<string, string>;
}

const HOST_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?:\s*:\s*(\d{1,5}))?$/i;
// After these, an "@" belongs to a parameter such as play=http://name@host/, not to the user.
const USERLESS_WITH_URL = /^[^@;=]*;(?:[^@]*[:"])/;

export function parseHostPort(text: string): HostPort | undefined {
  const match = HOST_PORT.exec(text);
  if (!match) return undefined;
  const port = match[3] ? Number(match[3]) : undefined;
  if (port === 0 || (port ?? 0) > 65535) return undefined;
  return { host: (match[1] ?? match[2]).toLowerCase(), port };
}

export function formatHostPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/**
 * Wider than RFC 3261's grammar, since clients put whole URLs in `play=` without escaping them: a
 * parameter runs to the next ";" outside quotes, and so may hold "@", "?" and "=".
 */
export function parseUri(text: string): SipUri {
  const scheme = /^([a-z][a-z\d+.-]*):/i.exec(text)?.[1].toLowerCase();
  if (!scheme || /\p{Cc}/u.test(text)) throw malformed(`"${text}" is not a URI`);
  if (scheme !== 'sip' && scheme !== 'sips') {
    throw new Refusal(416, `The URI scheme "${scheme}" is not supported`);
  }
  const rest = text.slice(scheme.length + 1);
  const at = USERLESS_WITH_URL.test(rest) ? -1 : rest.indexOf('@');
  const [address, ...pieces] = splitOutsideQuotes(rest.slice(at + 1), ';');
  const hostPort = parseHostPort(address.split('?', 1)[0]);
  if (!hostPort) throw malformed(`"${text}" has no valid host and port`);
  const parameters = new Map<string, string>();
  for (const piece of pieces.filter(Boolean)) {
    const [name] = piece.split('=', 1);
    parameters.set(unescape(name).toLowerCase(), unescape(unquote(piece.slice(name.length + 1))));
  }
  const user = at < 0 ? '' : unescape(rest.slice(0, at));
  return { text, scheme, user, host: hostPort.host, port: hostPort.port, parameters };
}
