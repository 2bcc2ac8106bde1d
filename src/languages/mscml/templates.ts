// Applications send a few bodies over and over, changing only the request's id. Each is read once.
import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Reading, readRequest } from './read.js';

const MOST_TEMPLATES = 64;
const LONGEST_TEMPLATE_BYTES = 2048;
// Characters that stand for themselves in XML, and in every charset that extends ASCII.
const PLAIN_ID = /(?<= id=")[\w.:@-]{1,64}(?=")/;
// No sender can know it, so where it comes out shows whose id was replaced.
const STAND_IN = randomUUID();

type Template = Extract<Reading, { kind: 'request' }>;

const templates = new LRUCache<string, Template>({ max: MOST_TEMPLATES });

/** Gives what `readRequest` would. Calls share all but the top of a request, and must not change it. */
export function readRecurringRequest(content: Buffer, charset?: string): Reading {
  if (content.length > LONGEST_TEMPLATE_BYTES) return readRequest(content, charset);
  const text = content.toString('latin1');
  const id = PLAIN_ID.exec(text)?.[0];
  const form = id ? text.replace(PLAIN_ID, STAND_IN) : text;
  const key = `${charset?.length} ${charset}${form}`;
  let template = templates.get(key);
  if (!template) {
    const reading = readRequest(Buffer.from(form, 'latin1'), charset);
    if (reading.kind !== 'request' || (id && reading.request.id !== STAND_IN)) {
      return id ? readRequest(content, charset) : reading;
    }
    templates.set(key, (template = reading));
  }
  const request = { ...template.request };
  if (id) request.id = id;
  return { kind: 'request', request, ignored: template.ignored };
}
