// Parses responses and notifications leniently: servers differ in case, units and what they omit.
import { millisecondsOf } from '../../languages/mscml/values.js';
import { MSCML_TYPE } from '../../languages/mscml/write.js';
import { childOf, readXml, type XmlElement } from '../../languages/mscml/xml.js';
import type { Body } from '../../sip/types.js';
import { MscmlError } from './errors.js';
import type { SignalType } from './requests.js';
import type {
  CollectResult,
  FaxResult,
  Interruption,
  KeypressEvent,
  LegResult,
  Played,
  PlayResult,
  RecordResult,
  SignalEvent,
  TalkersEvent,
} from './results.js';

export type MscmlNotification =
  | { name: 'keypress'; event: KeypressEvent }
  | { name: 'signal'; event: SignalEvent }
  | { name: 'talkers'; event: TalkersEvent };

/** Each `<response>` and `<notification>`. Throws a `Fault` for a body that isn't XML. */
export function messagesIn(bodies: Body[]): XmlElement[] {
  return bodies
    .filter(({ type }) => type === MSCML_TYPE)
    .flatMap(({ content, charset }) => readXml(content, charset).children);
}

export function wordOf(text: string | undefined): string | undefined {
  return text?.trim().toLowerCase() || undefined;
}

const countOf = (text: string | undefined): number => parseInt(text ?? '') || 0;
const timeOf = (text: string | undefined): number => millisecondsOf(wordOf(text)) || 0;

function valuesOf(parent: XmlElement | undefined, name: string, attribute: string): string[] {
  const children = parent?.children.filter((child) => child.name === name) ?? [];
  return children.flatMap(({ attributes }) => attributes[attribute] ?? []);
}

export function failureOf(response: XmlElement): MscmlError | undefined {
  const { request = 'request', text = '', reason } = response.attributes;
  const code = countOf(response.attributes.code);
  if (code < 300 && wordOf(reason) !== 'error') return undefined;
  const info = childOf(response, 'error_info')?.attributes;
  const content = info && {
    code: countOf(info.code),
    text: info.text ?? '',
    url: info.context ?? '',
  };
  return new MscmlError(code, `<${request}> failed with ${code}: ${text}`, content);
}

/** A substitute response for a request that ended without one. */
export function interrupted(reason: Interruption): XmlElement {
  return { name: 'response', attributes: { reason }, children: [], line: 0 };
}

function reasonOf<Reason extends string>({ attributes }: XmlElement, fallback: Reason): Reason {
  const reason = wordOf(attributes.reason) ?? fallback;
  return (reason === 'eof' ? 'EOF' : reason) as Reason;
}

function playedOf({ attributes }: XmlElement): Played {
  return {
    playDurationMs: timeOf(attributes.playduration),
    playOffsetMs: timeOf(attributes.playoffset),
  };
}

export function playResult(response: XmlElement): PlayResult {
  return { reason: reasonOf(response, 'EOF'), ...playedOf(response) };
}

export function collectResult(response: XmlElement): CollectResult {
  const { digits = '', name } = response.attributes;
  const reason = reasonOf(response, digits ? 'match' : 'timeout');
  return { reason, digits: digits.toUpperCase(), ...(name && { name }), ...playedOf(response) };
}

export function recordResult(response: XmlElement): RecordResult {
  const { digits = '', reclength, recduration } = response.attributes;
  return {
    reason: reasonOf(response, 'stopped'),
    digits: digits.toUpperCase(),
    recordedBytes: countOf(reclength),
    recordedMs: timeOf(recduration),
    ...playedOf(response),
  };
}

export function faxResult(response: XmlElement): FaxResult {
  const { faxcode, pages_sent, pages_recv, pages_received } = response.attributes;
  return {
    reason: reasonOf(response, 'complete'),
    faxCode: countOf(faxcode),
    pagesSent: countOf(pages_sent),
    // The RFC's schema has the first name, and its prose the second.
    pagesReceived: countOf(pages_recv ?? pages_received),
  };
}

export function legResult(response: XmlElement): LegResult {
  const team = childOf(response, 'team');
  return team ? { teammates: valuesOf(team, 'teammate', 'id') } : {};
}

export function notificationOf(element: XmlElement): MscmlNotification | undefined {
  const { name, attributes } = element;
  if (name === 'conference') {
    const callIds = valuesOf(childOf(element, 'activetalkers'), 'talker', 'callid');
    return { name: 'talkers', event: { talkerCount: countOf(attributes.numtalkers), callIds } };
  }
  if (name === 'signal') {
    const type = wordOf(attributes.type)?.replace(/^c(ed|ng)$/, (tone) => tone.toUpperCase());
    return type ? { name, event: { type: type as SignalType } } : undefined;
  }
  if (name !== 'keypress' || !attributes.digit) return undefined;
  const status = childOf(element, 'status')?.attributes;
  const event = {
    digit: attributes.digit.toUpperCase(),
    length: wordOf(attributes.length) ?? 'standard',
    method: wordOf(attributes.method) ?? 'standard',
    interDigitMs: timeOf(attributes.interdigittime),
    status: { command: wordOf(status?.command) ?? 'idle', durationMs: timeOf(status?.duration) },
  };
  return { name, event: event as KeypressEvent };
}
