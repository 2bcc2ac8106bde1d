// Builds request elements from options, with children in the order of RFC 5022's schema.
import type { RequestType } from '../../languages/mscml/requests.js';
import type {
  AutomaticGain,
  CollectOptions,
  ConferenceSettings,
  ContentOptions,
  FaxOptions,
  Grammar,
  LegSettings,
  Playlist,
  Prompt,
  PromptItem,
  RecordOptions,
} from './requests.js';
import { attributesOf, type Node, node } from './xml-node.js';

export type Request = Node & { name: RequestType };

const DELIVERY = {
  gainDb: 'gain',
  gainDeltaDb: 'gaindelta',
  ratePercent: 'rate',
  rateDeltaPercent: 'ratedelta',
};
const KEYS_IN_PROMPT = { barge: 'barge', clearDigits: 'cleardigits', escapeKey: 'escapekey' };

function itemOf(item: PromptItem): Node {
  if (typeof item === 'string') return node('audio', { url: item });
  if (!('type' in item))
    return node('audio', attributesOf(item, { url: 'url', encoding: 'encoding', ...DELIVERY }));
  return node('variable', attributesOf(item, { type: 'type', subtype: 'subtype', value: 'value' }));
}

function promptOf(prompt: Prompt | undefined): Node | undefined {
  if (prompt === undefined) return undefined;
  const playlist: Playlist =
    typeof prompt === 'object' && 'items' in prompt ? prompt : { items: [prompt].flat() };
  if (playlist.items.length === 0) return undefined;
  const attributes = attributesOf(playlist, {
    ...DELIVERY,
    items: null,
    baseUrl: 'baseurl',
    locale: 'locale',
    stopOnError: 'stoponerror',
    repeat: 'repeat',
    delayMs: 'delay',
    durationMs: 'duration',
    offsetMs: 'offset',
  });
  return node('prompt', attributes, playlist.items.map(itemOf));
}

export function play(prompt: Prompt): Request {
  return node('play', {}, [promptOf(prompt)]);
}

function patternOf({ regex, mgcpDigitMap, megacoDigitMap }: CollectOptions): Node | undefined {
  const kinds = Object.entries({
    regex,
    mgcpdigitmap: mgcpDigitMap,
    megacodigitmap: megacoDigitMap,
  })
    .map(([name, grammars]) => ({ name, grammars: [grammars ?? []].flat() }))
    .filter(({ grammars }) => grammars.length > 0);
  if (kinds.length === 0) return undefined;
  if (kinds.length > 1)
    throw new TypeError('Give only one of regex, mgcpDigitMap and megacoDigitMap');
  const [{ name, grammars }] = kinds;
  const grammarOf = (grammar: Grammar): Node =>
    node(
      name,
      typeof grammar === 'string'
        ? { value: grammar }
        : attributesOf(grammar, { value: 'value', name: 'name' }),
    );
  return node('pattern', {}, grammars.map(grammarOf));
}

export function playCollect(options: CollectOptions): Request {
  const attributes = attributesOf(options, {
    ...KEYS_IN_PROMPT,
    signal: null,
    prompt: null,
    regex: null,
    mgcpDigitMap: null,
    megacoDigitMap: null,
    maxDigits: 'maxdigits',
    returnKey: 'returnkey',
    firstDigitMs: 'firstdigittimer',
    interDigitMs: 'interdigittimer',
    interDigitCriticalMs: 'interdigitcriticaltimer',
    extraDigitMs: 'extradigittimer',
    forwardKey: 'ffkey',
    rewindKey: 'rwkey',
    skipMs: 'skipinterval',
    maskDigits: 'maskdigits',
  });
  return node('playcollect', attributes, [promptOf(options.prompt), patternOf(options)]);
}

export function playRecord(options: RecordOptions): Request {
  const attributes = attributesOf(options, {
    ...KEYS_IN_PROMPT,
    signal: null,
    prompt: null,
    url: 'recurl',
    encoding: 'recencoding',
    mode: 'mode',
    beep: 'beep',
    initialSilenceMs: 'initsilence',
    endSilenceMs: 'endsilence',
    durationMs: 'duration',
    stopKeys: 'recstopmask',
  });
  return node('playrecord', attributes, [promptOf(options.prompt)]);
}

export function stop(): Request {
  return node('stop');
}

export function manageContent(options: ContentOptions): Request {
  const attributes = attributesOf(options, {
    src: 'src',
    action: 'action',
    dest: 'dest',
    httpMethod: 'httpmethod',
    name: 'name',
    mimeType: 'mimetype',
    timeoutMs: 'fetchtimeout',
  });
  return node('managecontent', attributes);
}

export function fax(name: 'faxplay' | 'faxrecord', options: FaxOptions): Request {
  const attributes = attributesOf(options, {
    signal: null,
    sendUrl: 'prompturl',
    receiveUrl: 'recurl',
    localId: 'lclid',
    remoteId: 'rmtid',
  });
  return node(name, attributes);
}

function gainOf(name: string, gain: number | AutomaticGain | undefined): Node | undefined {
  if (gain === undefined) return undefined;
  if (typeof gain === 'number') return node(name, {}, [node('fixed', { level: String(gain) })]);
  const names = {
    startDb: 'startlevel',
    targetDbm0: 'targetlevel',
    silenceDbm0: 'silencethreshold',
  };
  return node(name, {}, [node('auto', attributesOf(gain, names))]);
}

function subscriptionOf(events: (Node | undefined)[]): Node | undefined {
  return events.some(Boolean) ? node('subscribe', {}, [node('events', {}, events)]) : undefined;
}

/** The `id` of this request names the leg (RFC 5022 section 5.8), so it is the same each time. */
export function configureLeg(id: string, settings: LegSettings): Request {
  const { team, keypress, signals = {} } = settings;
  const attributes = attributesOf(settings, {
    type: 'type',
    mixMode: 'mixmode',
    dtmfClamp: 'dtmfclamp',
    toneClamp: 'toneclamp',
    inputGain: null,
    outputGain: null,
    team: null,
    keypress: null,
    signals: null,
  });
  const teammates = team?.teammates?.map((teammate) => node('teammate', { id: teammate }));
  return node('configure_leg', { id, ...attributes }, [
    gainOf('inputgain', settings.inputGain),
    gainOf('outputgain', settings.outputGain),
    team &&
      node('configure_team', attributesOf(team, { action: 'action', teammates: null }), teammates),
    subscriptionOf([
      keypress &&
        node('keypress', attributesOf(keypress, { report: 'report', maskDigits: 'maskdigits' })),
      ...Object.entries(signals).map(([type, on]) =>
        node('signal', { type, report: on ? 'yes' : 'no' }),
      ),
    ]),
  ]);
}

export function configureConference(settings: ConferenceSettings): Request {
  const { activeTalkers } = settings;
  const attributes = attributesOf(settings, {
    reservedTalkers: 'reservedtalkers',
    reserveMedia: 'reserveconfmedia',
    activeTalkers: null,
  });
  const talkers =
    activeTalkers &&
    node(
      'activetalkers',
      attributesOf(activeTalkers, { report: 'report', intervalMs: 'interval' }),
    );
  return node('configure_conference', attributes, [subscriptionOf([talkers])]);
}
