import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { unescape } from 'node:querystring';
import { withoutCredentials } from '../../content/content-error.js';
import { LooseNames } from '../../content/fetch/loose-names.js';
import { readUriList } from '../../content/prompts/formats/uri-list.js';
import { schemeOf } from '../../languages/mscml/values.js';
import { decodeText } from '../../support/text.js';
import type { Finding } from './finding.js';

const looseNames = new LooseNames();
/** As for a list that is played by its `/provisioned` URL. */
const LOOSENESS = { addsExtension: true, ignoresCase: true };

async function faultOf(
  entry: string,
  directory: string,
): Promise<Omit<Finding, 'line'> | undefined> {
  const scheme = schemeOf(entry);
  const shown = withoutCredentials(entry);
  if (scheme === 'http' || scheme === 'https') {
    return URL.canParse(entry) ? undefined : { kind: 'error', text: `${shown} is not a valid URL` };
  }
  if (scheme && scheme !== 'file') {
    return { kind: 'error', text: `${shown} is not a file, http or https URL` };
  }
  // Where an absolute name leads depends on the server's settings.
  if (scheme || entry.startsWith('/')) return undefined;
  for (const path of [entry, unescape(entry)].map((name) => join(directory, name))) {
    if (existsSync(path)) return undefined;
    const names = await looseNames.matches(dirname(path), basename(path), LOOSENESS);
    if (names.length > 0) return undefined;
  }
  return { kind: 'warning', text: `${shown} is not beside the list` };
}

/** Fetches nothing. Fails with `Unplayable`. */
export async function checkUriList(bytes: Buffer, path: string): Promise<Finding[]> {
  const entries = new Set(readUriList(bytes));
  const findings: Finding[] = [];
  let count = 0;
  for (const [index, line] of decodeText(bytes)
    .split(/\r\n?|\n/)
    .entries()) {
    if (!entries.has(line.trim())) continue;
    count++;
    const fault = await faultOf(line.trim(), dirname(path));
    if (fault) findings.push({ ...fault, line: index + 1 });
  }
  if (count === 0) findings.push({ kind: 'warning', text: 'The list names nothing to play' });
  return [
    ...findings,
    { kind: 'ok', text: `URI list, ${count} ${count === 1 ? 'entry' : 'entries'}` },
  ];
}
