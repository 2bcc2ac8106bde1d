import { withoutCredentials } from '../content/content-error.js';
import { uriOfAddress } from '../sip/message/syntax.js';

/** A query goes too: it may hold a signature, or the text that a speech service is to say. */
export function shownUrl(url: string): string {
  const bare = url.includes('@') ? withoutCredentials(url) : url;
  return /^\s*https?:/i.test(bare) ? bare.split(/[?#]/, 1)[0] : bare;
}

/** The same for the URLs in a sentence. */
export function shownText(text: string): string {
  return text.replace(/https?:\S*/gi, shownUrl);
}

/** The URI of a From header with no password; empty if it can't be read, which refuses no call. */
export function shownCaller(from: string): string {
  try {
    return uriOfAddress(from).replace(/^(sips?:[^:@]*):[^@]*@/i, '$1@');
  } catch {
    return '';
  }
}
