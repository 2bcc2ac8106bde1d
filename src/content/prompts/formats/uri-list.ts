// text/uri-list (RFC 2483 section 5): one URL a line, and comments that start with "#".
import { decodeText } from '../../../support/text.js';
import { ContentForbidden } from '../../content-error.js';
import { resolveHttpUrl } from '../../fetch/http/urls.js';
import { Unplayable } from '../../unplayable.js';

const MAX_LIST_BYTES = 256 * 1024;
const MAX_ENTRIES = 1000;

export function readUriList(bytes: Buffer): string[] {
  if (bytes.length > MAX_LIST_BYTES) {
    throw new Unplayable(`is a URI list of more than ${MAX_LIST_BYTES} bytes`, 413);
  }
  const entries = decodeText(bytes)
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
  if (entries.length > MAX_ENTRIES) {
    throw new Unplayable(`is a URI list of more than ${MAX_ENTRIES} entries`, 413);
  }
  if (entries.some((entry) => /^<|\p{Cc}/u.test(entry))) {
    throw new Unplayable('is marked as a URI list, but holds markup or binary data');
  }
  return entries;
}

/** By text, since local URLs have forms (`a/b`, `file://a/b`) that a URL parser would change. */
export function resolveLocalEntries(entries: string[], listUrl: string): string[] {
  const folder = listUrl.slice(0, listUrl.lastIndexOf('/') + 1);
  return entries.map((entry) => (/^(\/|[a-z][a-z\d+.-]*:)/i.test(entry) ? entry : folder + entry));
}

/** A web server may not make us play local files, such as other callers' recordings. */
export function resolveRemoteEntries(entries: string[], base: URL, listUrl: string): string[] {
  return entries.map((entry, index) => {
    const url = resolveHttpUrl(entry, base);
    if (url) return url.href;
    const message = `Entry ${index + 1} of the list ${listUrl} is not an http or https URL`;
    throw new ContentForbidden(message, listUrl);
  });
}
