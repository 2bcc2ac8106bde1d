import { indexOutsideQuotes, splitOutsideQuotes, unquote } from '../sip/message/syntax.js';

export type Tags = Record<string, string>;

const MAX_TAGS = 16;
const LONGEST_VALUE = 128;
const NAME = /^[\w.-]{1,32}$/;

/** Reads `tenant=acme; queue="Sales, EU"`. A tag that breaks a limit is left out, never cut. */
export function tagsIn(header: string): Tags {
  const tags = new Map<string, string>();
  const pairs = splitOutsideQuotes(header, ';').flatMap((part) => splitOutsideQuotes(part, ','));
  for (const pair of pairs) {
    const at = indexOutsideQuotes(pair, '=');
    const name = (at < 0 ? pair : pair.slice(0, at)).trim();
    const value = at < 0 ? '' : unquote(pair.slice(at + 1).trim());
    if (NAME.test(name) && value.length <= LONGEST_VALUE) tags.set(name, value);
    if (tags.size === MAX_TAGS) break;
  }
  return Object.fromEntries(tags);
}
