// Applications send a few bodies over and over, changing only the request's id. Each is read once.
import { LRUCache } from 'lru-cache';
import { type Reading, readRequest } from './read.js';

const MAX_TEMPLATES = 64;
const LONGEST_TEMPLATE_BYTES = 2048;
// Characters that stand for themselves in XML, and in every charset that extends ASCII.
const PLAIN_ID = /(?<= id=")[\w.:@-]{1,64}(?=")/;

type Template = Extract<Reading, { kind: 'request' }>;

const templates = new LRUCache<string, Template>({ max: MAX_TEMPLATES });

/** Whether the `id` that was cut out of `text` is the request's own, and not some other attribute's. */
function isRequestId(id: string, text: string, { request }: Template): boolean {
  // The real id could be an equal one elsewhere: plain, in character references, or in UTF-16.
  const copies = text.split(/["']/).filter((piece) => piece.trim() === id);
  return request.id === id && copies.length === 1 && !/&#|\0/.test(text);
}

/** Gives what `readRequest` would. Calls share all but the top of a request, and must not change it. */
export function readRecurringRequest(content: Buffer, charset?: string): Reading {
  if (content.length > LONGEST_TEMPLATE_BYTES) return readRequest(content, charset);
  const text = content.toString('latin1');
  const found = PLAIN_ID.exec(text);
  const id = found?.[0];
  const key = `${found?.index} ${charset?.length} ${charset}${text.replace(PLAIN_ID, '')}`;
  let template = templates.get(key);
  if (!template) {
    const reading = readRequest(content, charset);
    if (reading.kind !== 'request' || (id && !isRequestId(id, text, reading))) return reading;
    templates.set(key, (template = reading));
  }
  const request = { ...template.request };
  if (id) request.id = id;
  return { kind: 'request', request, ignored: template.ignored };
}
