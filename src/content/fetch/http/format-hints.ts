// What a response says about the format of its body.
import { unescape } from 'node:querystring';
import {
  type FormatHints,
  declaredFormatOf,
  highLinearRateOf,
  isUriList,
} from '../../media-types.js';
import type { Download } from './client.js';

const PARAMETER = /(?:^|;)\s*([\w*-]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^;]*))/g;

/** The names in Content-Disposition, with `filename*` first (RFC 6266 section 4.3). */
function dispositionNames(header = ''): string[] {
  const values = new Map<string, string>();
  for (const [, name, quoted, bare] of header.matchAll(PARAMETER)) {
    values.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare.trim());
  }
  // Only the extension matters, so the charset in front of `filename*` does not.
  return [unescape(values.get('filename*') ?? ''), values.get('filename') ?? ''];
}

/** Without parameters such as `;jsessionid=1`. */
function nameIn({ pathname }: URL): string {
  const name = pathname.slice(pathname.lastIndexOf('/') + 1);
  return unescape(name.includes('=') ? name.split(';', 1)[0] : name);
}

/**
 * The first hint that names a format: Content-Type, Content-Disposition, then each URL from the
 * last back to the requested one. If none does, `requested` applies.
 */
export function hintsOfDownload(
  download: Download,
  requested: Omit<FormatHints, 'name'>,
): FormatHints {
  const { url, headers, redirects } = download;
  const contentType = headers['content-type'];
  const urlNames = [...redirects.map((each) => each.url), url].reverse().map(nameIn);
  const last = { name: urlNames[0], contentType };
  if (isUriList(last)) return last;

  const names = [...dispositionNames(headers['content-disposition']), ...urlNames];
  const hints = [{ name: '', contentType }, ...names.map((name) => ({ name }))];
  const candidates = [...hints, { ...requested, name: '' }].filter(
    (each) => declaredFormatOf(each) ?? isUriList(each),
  );
  // Hints are used only for headerless content, which can't be WAV, so a WAV hint is skipped.
  const [first] = candidates.filter((each) => declaredFormatOf(each)?.format !== 'wav');
  // A body that is served as WAV and isn't one is damaged. Other names are often made up.
  if (declaredFormatOf(last)?.format === 'wav' && !(first && declaredFormatOf(first))) return last;
  // A `.vox` file may hold any of several encodings.
  if (first)
    return declaredFormatOf(first)?.format === 'vox'
      ? { ...first, encoding: requested.encoding }
      : first;
  const undeclared = names.filter((name) => !declaredFormatOf({ name }));
  const name = undeclared.find(highLinearRateOf) ?? undeclared.find((each) => /\.\w+$/.test(each));
  return { name: name ?? '' };
}
