// The announcement service of RFC 4240 section 3.
import { ContentError } from '../../content/content-error.js';
import { isHttpUrl } from '../../content/fetch/http/urls.js';
import type { ContentLibrary, LoadOptions } from '../../content/prompts/library.js';
import { PlayOperation } from '../../operations/play/play.js';
import {
  AS_RECORDED,
  entriesOf,
  type Sequence,
  type UrlItem,
} from '../../operations/play/sequence.js';
import type { SipUri } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { PhrasedRefusal } from '../call/refuse.js';
import type { ArrivingCall, Role, Service } from '../service.js';

// No announcement lasts longer; the RFC asks for such a limit on "forever".
const FOREVER_MS = 12 * 3600_000;

type Parameters = SipUri['parameters'];
type Loader = Pick<ContentLibrary, 'load'>;

function numberIn(parameters: Parameters, name: string, fallback: number): number {
  const text = parameters.get(name);
  if (!text) return fallback;
  if (/^\d{1,12}$/.test(text)) return Number(text);
  // The RFC has only repeat=forever. Gateways send -1, and MSCML's word is "infinite".
  if (name !== 'delay' && /^(forever|infinite|-1)$/i.test(text)) return Infinity;
  throw new Refusal(400, `The ${name} parameter must be a whole number, not "${text}"`);
}

/** Adds `param1` to `param9` to a web URL's query. What the URL already holds stays as it is. */
function withVariables(url: string, parameters: Parameters): string {
  const pairs = [...parameters]
    .filter(([name]) => /^param[1-9]$/.test(name))
    .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
    .sort();
  if (pairs.length === 0 || !isHttpUrl(url)) return url;
  const [resource] = url.trim().split('#', 1);
  return `${resource}${resource.includes('?') ? '&' : '?'}${pairs.join('&')}`;
}

/**
 * Where a local `menu/a.wav` may be, nearest first. For `fr_CA` that is in `menu/fr_CA`, `menu/fr`,
 * `menu/fr_FR` (the language's main country), `menu` and `menu/en_CA` (the country's main language).
 */
function variantsOf(url: string, locale = ''): string[] {
  const [, language, region] =
    /^([a-z]{2,3})(?:[_-]([a-z]{2}|\d{3}))?(?![a-z\d])/i.exec(locale) ?? [];
  if (!language || isHttpUrl(url)) return [url];
  const likeliest = (tag: string): string => {
    const full = new Intl.Locale(tag).maximize();
    return `${full.language}_${full.region}/`;
  };
  const own = language.toLowerCase();
  const folders = [`${own}/`, likeliest(own), ''];
  if (region) {
    folders.unshift(`${own}_${region.toUpperCase()}/`);
    folders.push(likeliest(`und-${region}`));
  }
  const nameAt = url.lastIndexOf('/') + 1;
  return [...new Set(folders)].map((folder) => url.slice(0, nameAt) + folder + url.slice(nameAt));
}

function isMissing(error: unknown): boolean {
  return error instanceof ContentError && (error.code === 404 || error.code === 410);
}

async function firstFound(
  [url, ...others]: string[],
  library: Loader,
  options: LoadOptions,
): Promise<UrlItem> {
  try {
    return {
      kind: 'url',
      url,
      gainAndSpeed: AS_RECORDED,
      loaded: await library.load(url, options),
    };
  } catch (error) {
    if (others.length === 0 || !isMissing(error)) throw error;
    return firstFound(others, library, options);
  }
}

/** Opens lists until there is audio to start with, so that no call is answered only to hear BYE. */
async function withFirstAudio(
  [first, ...rest]: UrlItem[],
  library: Loader,
  signal?: AbortSignal,
): Promise<UrlItem[]> {
  const loaded = first.loaded ?? (await library.load(first.url, { signal }));
  if ('clip' in loaded) return [{ ...first, loaded }, ...rest];
  if (loaded.urls.length === 0) throw new ContentError(404, 'The URI list is empty', first.url);
  return withFirstAudio([...entriesOf(first, loaded.urls), ...rest], library, signal);
}

async function loadItems(
  parameters: Parameters,
  library: Loader,
  signal?: AbortSignal,
): Promise<UrlItem[]> {
  const play = parameters.get('play');
  if (!play) {
    throw new PhrasedRefusal(400, 'Mandatory play parameter missing', 'The URI needs ;play=URL');
  }
  try {
    const options = { contentType: parameters.get('content-type'), signal };
    const urls = variantsOf(withVariables(play, parameters), parameters.get('locale'));
    const item = await firstFound(urls, library, options);
    return await withFirstAudio([item], library, signal);
  } catch (error) {
    if (!(error instanceof ContentError)) throw error;
    throw isMissing(error)
      ? new PhrasedRefusal(404, 'Announcement content not found', error.message)
      : new PhrasedRefusal(400, 'Announcement content could not be retrieved', error.message);
  }
}

function refuseMscml(): never {
  throw new Refusal(400, 'The announcement service takes no MSCML; call sip:ivr@ for that');
}

/** Loads the content first, since the answer to the INVITE depends on it. */
async function reserve(parameters: Parameters, arriving: ArrivingCall): Promise<Role> {
  const { server, reporter, invite } = arriving;
  const rules = {
    repeat: numberIn(parameters, 'repeat', 1),
    delayMs: numberIn(parameters, 'delay', 0),
    // Gateways mean "no limit" by duration=0.
    durationMs: Math.min(numberIn(parameters, 'duration', 0) || Infinity, FOREVER_MS),
    offsetMs: 0,
    isAnnouncement: true,
  };
  const library: Loader = {
    load: (url, options) => reporter.fetching(url, server.library.load(url, options)),
  };
  const items = await loadItems(parameters, library, invite.signal);
  const sequence: Sequence = { items, rules, stopOnError: false };
  let begun = false;
  return {
    name: 'announcement',
    takesPrompts: true,
    ownsOperation: true,
    faxObstacle: "An announcement can't carry a fax",
    async begin(call) {
      if (begun) return;
      begun = true;
      await call.operations.start(new PlayOperation(sequence, call), (result) => {
        if (result?.reason !== 'stopped') void arriving.hangUp('the announcement ended');
      });
    },
    configureLeg: refuseMscml,
    checkIvr: refuseMscml,
  };
}

export const ANNC: Service = {
  name: 'annc',
  usage: 'annc',
  route(argument, parameters) {
    if (argument !== undefined) return undefined;
    return {
      service: 'annc',
      key: 'annc',
      isEarly: parameters.get('early')?.toLowerCase() === 'yes',
      reserve: (arriving) => reserve(parameters, arriving),
    };
  },
};
