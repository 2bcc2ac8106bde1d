import { withoutCredentials } from '../content/content-error.js';

/** A query goes too: it may hold a signature, or the text that a speech service is to say. */
export function shownUrl(url: string): string {
  const bare = url.includes('@') ? withoutCredentials(url) : url;
  return /^\s*https?:/i.test(bare) ? bare.split(/[?#]/, 1)[0] : bare;
}

/** The same for the URLs in a sentence. */
export function shownText(text: string): string {
  return text.replace(/https?:\S*/gi, shownUrl);
}

export function withoutSipPassword(uri: string): string {
  return uri.replace(/^(sips?:[^:@]*):[^@]*@/i, '$1@');
}
