import { hostname } from 'node:os';
import { abridged } from '../support/text.js';
import type { CallReporter } from './call-reporter.js';
import type { PublicEvent } from './call-events.js';

/** Within a version, types and fields are only ever added. See schema/events.json. */
const FORMAT_VERSION = 1;
/** Longer than any real URL or Call-ID. */
const LONGEST_FIELD = 2048;
const SOURCE = `/mscmld/${encodeURIComponent(hostname())}`;

/**
 * One line of JSON for the event that `call` is reporting now; it uses the current `call.sequence`.
 */
export function cloudEventOf({ type, ...details }: PublicEvent, call: CallReporter): string {
  const { id, callId, sequence, tags } = call;
  return JSON.stringify({
    specversion: '1.0',
    id: `${id}-${sequence}`,
    source: SOURCE,
    type: `mscmld.${type}`,
    subject: id,
    time: new Date().toISOString(),
    datacontenttype: 'application/json',
    data: abridged({ version: FORMAT_VERSION, callId, sequence, tags, ...details }, LONGEST_FIELD),
  });
}
