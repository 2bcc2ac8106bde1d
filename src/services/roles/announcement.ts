// The announcement service of RFC 4240 section 3.
import { ContentError } from '../../content/content-error.js';
import { isHttpUrl } from '../../content/http/urls.js';
import type { ContentLibrary } from '../../content/library.js';
import { Play } from '../../ivr/play.js';
import { AS_RECORDED, type Cue, type Script } from '../../ivr/script.js';
import type { SipUri } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { PhrasedRefusal } from '../refuse.js';
import type { Role } from './role.js';

// What "forever" means when no duration is given; the RFC asks for such a limit.
const FOREVER_MS = 12 * 3600_000;

type Parameters = SipUri['parameters'];

function numberIn(parameters: Parameters, name: string, fallback: number): number {
  const text = parameters.get(name);
  if (text === undefined) return fallback;
  if (/^\d{1,12}$/.test(text)) return Number(text);
  if (name === 'repeat' && text.toLowerCase() === 'forever') return Infinity;
  throw new Refusal(400, `The ${name} parameter must be a whole number, not "${text}"`);
}

/** For `fr_CA`, a local `menu/a.wav` is tried as `menu/fr_CA/a.wav`, then `menu/fr/a.wav`. */
function translationsOf(url: string, locale = ''): string[] {
  const [, language, region] = /^([a-z]{2,3})(?:[_-]([a-z\d]+))?$/i.exec(locale) ?? [];
  if (!language || isHttpUrl(url)) return [];
  const folders = [language.toLowerCase()];
  if (region) folders.unshift(`${folders[0]}_${region.toUpperCase()}`);
  const nameAt = url.lastIndexOf('/') + 1;
  return folders.map((folder) => `${url.slice(0, nameAt)}${folder}/${url.slice(nameAt)}`);
}

async function loadCue(
  parameters: Parameters,
  library: ContentLibrary,
  signal?: AbortSignal,
): Promise<Cue> {
  const play = parameters.get('play');
  if (!play) {
    throw new PhrasedRefusal(400, 'Mandatory play parameter missing', 'The URI needs ;play=URL');
  }
  const load = async (url: string): Promise<Cue> => {
    return { kind: 'url', url, delivery: AS_RECORDED, loaded: await library.load(url, { signal }) };
  };
  for (const url of translationsOf(play, parameters.get('locale'))) {
    const cue = await load(url).catch(() => undefined);
    if (cue) return cue;
  }
  return load(play).catch((error: unknown) => {
    if (!(error instanceof ContentError)) throw error;
    throw error.code === 404
      ? new PhrasedRefusal(404, 'Announcement content not found', error.message)
      : new PhrasedRefusal(400, 'Announcement content could not be retrieved', error.message);
  });
}

/** Loads the content first, since the answer to the INVITE depends on it. */
export async function announcementRole(
  parameters: Parameters,
  library: ContentLibrary,
  onPlayed: () => void,
  signal?: AbortSignal,
): Promise<Role> {
  const rules = {
    repeat: numberIn(parameters, 'repeat', 1),
    delayMs: numberIn(parameters, 'delay', 0),
    durationMs: numberIn(parameters, 'duration', FOREVER_MS),
    offsetMs: 0,
  };
  const cues = [await loadCue(parameters, library, signal)];
  const script: Script = { cues, rules, stopOnError: false };
  let begun = false;
  const refuseMscml = (): never => {
    throw new Refusal(400, 'The announcement service takes no MSCML; call sip:ivr@ for that');
  };
  return {
    kind: 'announcement',
    route: { service: 'annc', parameters },
    takesPrompts: true,
    async begin(ivr) {
      if (begun) return;
      begun = true;
      await ivr.start(new Play(script, ivr.surroundings), ({ reason }) => {
        if (reason !== 'stopped') onPlayed();
      });
    },
    configureLeg: refuseMscml,
    checkIvr: refuseMscml,
  };
}
