// RFC 5022 6.1.
import type { Encoding } from '../../content/prompts/library.js';
import type { VariableType } from '../../content/prompts/voice/variable.js';
import type {
  AudioItem,
  GainAndRate,
  Prompt,
  PromptItem,
  VariableItem,
} from '../../operations/play/prompt.js';
import { choiceOf, Fault } from './fault.js';
import { wrongValue } from './validate.js';
import { flagOf, millisecondsOf, numberOf, requiredUrl, schemeOf, trimmedOf } from './values.js';
import { childOf, type XmlElement } from './xml.js';

const SHORT_FORMS = new Map([
  ['date', 'dat'],
  ['digit', 'dig'],
  ['digits', 'dig'],
  ['duration', 'dur'],
  ['month', 'mth'],
  ['money', 'mny'],
  ['number', 'num'],
  ['silence', 'sil'],
  ['string', 'str'],
  ['time', 'tme'],
  ['weekday', 'wkd'],
  ['generic', 'gen'],
  ['cardinal', 'crd'],
  ['ordinal', 'ord'],
]);

const SUBTYPES: Partial<Record<VariableType, string[]>> = {
  dat: ['mdy', 'dmy', 'ymd'],
  tme: ['t12', 't24'],
  dig: ['gen', 'ndn', 'crd', 'ord'],
  num: ['crd', 'ord', 'gen', 'ndn'],
  mny: ['USD'],
};

const UNCHANGED: GainAndRate = { gainDeltaDb: 0, rateDeltaPercent: 0 };

const shortForm = (word = ''): string => SHORT_FORMS.get(word) ?? word;

function readVariable(element: XmlElement): VariableItem {
  const { attributes } = element;
  const type = shortForm(attributes.type) as VariableType;
  const asked = shortForm(attributes.subtype?.trim().toLowerCase());
  const allowed = SUBTYPES[type];
  const subtype = allowed?.find((known) => known.toLowerCase() === asked);
  // RFC 2897, where these variables come from, writes "null" for no subtype.
  if (allowed && !subtype && asked !== '' && asked !== 'null') {
    throw wrongValue(element, 'subtype', `${choiceOf(allowed)} for the type ${type}`);
  }
  return { kind: 'variable', type, subtype, value: attributes.value?.trim() ?? '' };
}

function readGainAndRate({ name, attributes, line }: XmlElement): GainAndRate {
  for (const absolute of ['gain', 'rate']) {
    if (absolute in attributes && `${absolute}delta` in attributes) {
      throw new Fault(`<${name}> can have ${absolute} or ${absolute}delta, but not both`, line);
    }
  }
  return {
    gainDb: numberOf(attributes.gain),
    gainDeltaDb: numberOf(attributes.gaindelta) ?? 0,
    ratePercent: numberOf(attributes.rate),
    rateDeltaPercent: numberOf(attributes.ratedelta) ?? 0,
  };
}

/** The base is put in front as text, not resolved as a browser would: it may end in `?file=`. */
function readAudio(element: XmlElement, base = ''): AudioItem {
  const own = requiredUrl(element, 'url');
  const joined = base.endsWith('/') && own.startsWith('/') ? base + own.slice(1) : base + own;
  const encoding = element.attributes.encoding as Encoding | undefined;
  return {
    kind: 'audio',
    url: schemeOf(own) ? own : joined,
    encoding,
    ...readGainAndRate(element),
  };
}

function localeOf(text: string | undefined): string | undefined {
  if (!text) return undefined;
  const [language, ...parts] = text.split(/[_-]/);
  const country = parts.find((part) => part.length === 2);
  return country ? `${language}_${country.toUpperCase()}` : language;
}

/** A request's `<prompt>`, after its `prompturl` if it has one. Absent when it has no content. */
export function readPrompt(request: XmlElement): Prompt | undefined {
  const element = childOf(request, 'prompt');
  const attributes = element?.attributes ?? {};
  const base = trimmedOf(attributes.baseurl);
  const items: PromptItem[] = (element?.children ?? []).map((child) =>
    child.name === 'audio' ? readAudio(child, base) : readVariable(child),
  );
  const url = trimmedOf(request.attributes.prompturl);
  if (url) {
    const encoding = request.attributes.promptencoding as Encoding | undefined;
    items.unshift({ kind: 'audio', url, encoding, ...UNCHANGED });
  }
  if (items.length === 0) return undefined;
  return {
    items,
    locale: localeOf(attributes.locale),
    repeat: numberOf(attributes.repeat) ?? 1,
    delayMs: millisecondsOf(attributes.delay) ?? 0,
    durationMs: millisecondsOf(attributes.duration) ?? Infinity,
    offsetMs: millisecondsOf(attributes.offset) || (millisecondsOf(request.attributes.offset) ?? 0),
    stopOnError: flagOf(attributes.stoponerror) ?? false,
    ...(element ? readGainAndRate(element) : UNCHANGED),
  };
}
