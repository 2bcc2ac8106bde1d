import { withoutCredentials } from '../content/content-error.js';
import { uriOfAddress } from '../sip/message/syntax.js';

/**
 * Removes credentials and the query, which may hold a signature or the text for a speech service.
 */
export function redactUrl(url: string): string {
  const bare = url.includes('@') ? withoutCredentials(url) : url;
  return /^\s*https?:/i.test(bare) ? bare.split(/[?#]/, 1)[0] : bare;
}

/** Applies `redactUrl` to each URL in a text. */
export function redactUrlsIn(text: string): string {
  return text.replace(/https?:\S*/gi, redactUrl);
}

/**
 * The URI of a From header without its password. Empty for a malformed header, which must not fail
 * the call.
 */
export function redactFrom(from: string): string {
  try {
    return uriOfAddress(from).replace(/^(sips?:[^:@]*):[^@]*@/i, '$1@');
  } catch {
    return '';
  }
}
