// RFC 5022 sections 5 and 7.
import type { GainSetting } from '../../media/dsp/gain.js';
import type { SignalType } from '../../media/dsp/tones/tone-detector.js';
import type { MixMode } from '../../media/engine/messages.js';
import { Fault } from './fault.js';
import type {
  ConfigureConferenceRequest,
  ConfigureLegRequest,
  ConfigureTeam,
  KeypressReport,
  LegType,
} from './requests.js';
import { flagOf, millisecondsOf, numberOf } from './values.js';
import { childOf, type XmlElement } from './xml.js';

// The RFC gives <auto> no defaults. These are ordinary telephone speech, and line noise below it.
const AUTO_TARGET_DBM0 = -18;
const AUTO_SILENCE_DBM0 = -45;

const SIGNALS: Record<string, SignalType> = {
  busy: 'busy',
  ring: 'ring',
  ced: 'CED',
  cng: 'CNG',
  400: '400',
};

function eventsOf(request: XmlElement): XmlElement | undefined {
  return childOf(childOf(request, 'subscribe'), 'events');
}

function readGain(element: XmlElement | undefined): GainSetting | undefined {
  if (!element) return undefined;
  if (element.children.length > 1) {
    throw new Fault(`<${element.name}> can hold <auto> or <fixed>, but not both`, element.line);
  }
  const auto = childOf(element, 'auto')?.attributes;
  if (!auto) return { kind: 'fixed', db: numberOf(element.children[0]?.attributes.level) ?? 0 };
  return {
    kind: 'auto',
    startDb: numberOf(auto.startlevel) ?? 0,
    targetDbm0: numberOf(auto.targetlevel) ?? AUTO_TARGET_DBM0,
    silenceDbm0: numberOf(auto.silencethreshold) ?? AUTO_SILENCE_DBM0,
  };
}

function readTeam({ attributes, children }: XmlElement): ConfigureTeam {
  return {
    id: attributes.id,
    action: (attributes.action ?? 'query') as ConfigureTeam['action'],
    teammates: [...new Set(children.map((teammate) => teammate.attributes.id ?? ''))],
  };
}

/** The last element for each type counts (section 7.2). */
function readSignals(events: XmlElement | undefined): ConfigureLegRequest['signals'] {
  const reports = new Map<SignalType, boolean>();
  for (const { name, attributes } of events?.children ?? []) {
    if (name !== 'signal') continue;
    reports.set(SIGNALS[attributes.type ?? ''], flagOf(attributes.report) ?? false);
  }
  return reports.size > 0 ? [...reports].map(([type, report]) => ({ type, report })) : undefined;
}

export function readConfigureLeg(element: XmlElement): ConfigureLegRequest {
  const { attributes } = element;
  const team = childOf(element, 'configure_team');
  const events = eventsOf(element);
  const keypress = childOf(events, 'keypress')?.attributes;
  return {
    type: 'configure_leg',
    legType: attributes.type as LegType | undefined,
    mixMode: attributes.mixmode as MixMode | undefined,
    dtmfClamp: flagOf(attributes.dtmfclamp),
    toneClamp: flagOf(attributes.toneclamp),
    inputGain: readGain(childOf(element, 'inputgain')),
    outputGain: readGain(childOf(element, 'outputgain')),
    team: team && readTeam(team),
    keypress: keypress && {
      report: keypress.report as KeypressReport,
      maskDigits: flagOf(keypress.maskdigits) ?? false,
    },
    signals: readSignals(events),
  };
}

export function readConfigureConference(element: XmlElement): ConfigureConferenceRequest {
  const talkers = childOf(eventsOf(element), 'activetalkers')?.attributes;
  return {
    type: 'configure_conference',
    reservedTalkers: numberOf(element.attributes.reservedtalkers),
    reserveConfMedia: flagOf(element.attributes.reserveconfmedia),
    activeTalkers: talkers && {
      report: flagOf(talkers.report) ?? false,
      intervalMs: millisecondsOf(talkers.interval) ?? 60_000,
    },
  };
}
