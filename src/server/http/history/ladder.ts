import { Fault } from '../../../languages/mscml/fault.js';
import { MSCML_TYPE } from '../../../languages/mscml/write.js';
import { readXml, type XmlElement } from '../../../languages/mscml/xml.js';
import { parseDatagram } from '../../../sip/message/parse.js';
import type { Body, SipMessage } from '../../../sip/types.js';
import { Refusal } from '../../../support/errors.js';
import { decodeText } from '../../../support/text.js';
import { type Masking, redact } from '../redact.js';
import type { Direction, HistoryRecord, SipHistory } from './history.js';

const MAX_STEPS = 300;
const MAX_BYTES = 512 * 1024;
const LONGEST_DETAIL = 200;
const WRAPPERS = ['mediaservercontrol', 'request', 'notification'];

export interface LadderStep {
  serial: number;
  timeMs: number;
  direction: Direction;
  kind: 'sip' | 'mscml' | 'key';
  title: string;
  detail: string;
  failed: boolean;
  /** The whole message. */
  text: string;
}

export interface Ladder {
  /** Whether it starts with the call's first INVITE. */
  complete: boolean;
  masked: boolean;
  steps: LadderStep[];
}

type BodySummary = Pick<LadderStep, 'kind' | 'detail' | 'failed'>;

function summaryOfMscml(element: XmlElement): BodySummary {
  const { name, attributes, children } = element;
  if (WRAPPERS.includes(name) && children.length > 0) return summaryOfMscml(children[0]);
  const pairs = Object.entries(attributes).map(([key, value]) => ` ${key}="${value}"`);
  const failed = name === 'response' && Number(attributes.code) >= 300;
  return { kind: 'mscml', detail: `<${name}${pairs.join('')}>`, failed };
}

function summaryOfBody({ type, content, charset }: Body): BodySummary {
  if (type === MSCML_TYPE) return summaryOfMscml(readXml(content, charset));
  if (type !== 'application/sdp') return { kind: 'sip', detail: type, failed: false };
  const formats = content.toString().matchAll(/^a=rtpmap:\d+ +(?!telephone-event)([^\s/]+)/gim);
  const detail = `(${['SDP', ...[...formats].map(([, name]) => name)].join(' ')})`;
  return { kind: 'sip', detail, failed: false };
}

function summariesOf(message: SipMessage): BodySummary[] {
  try {
    return message.bodies.map(summaryOfBody);
  } catch (error) {
    if (!(error instanceof Fault || error instanceof Refusal)) throw error;
    return [{ kind: 'sip', detail: '(a body that is hidden or malformed)', failed: false }];
  }
}

function stepOf(record: HistoryRecord, masking: Masking): LadderStep | undefined {
  const { serial, atMs: timeMs } = record;
  if ('press' in record) {
    if (masking === true) return undefined;
    const { key } = record.press;
    const [title, detail] = key ? [`Key ${key}`, ''] : ['Key', 'hidden for now'];
    const direction = 'received';
    return { serial, timeMs, direction, kind: 'key', title, detail, failed: false, text: '' };
  }
  // All that is shown of a message is read from its redacted copy.
  const message = parseDatagram(redact(record.message.bytes, masking))?.message;
  if (!message) return undefined;
  const { bytes, content } = message;
  const summaries = summariesOf(message);
  const isRequest = message.kind === 'request';
  const lead = isRequest
    ? message.method === 'INVITE' && message.target
    : message.header('warning');
  const details = [lead, ...summaries.map(({ detail }) => detail)].filter(Boolean);
  return {
    serial,
    timeMs,
    direction: record.direction,
    kind: summaries.some(({ kind }) => kind === 'mscml') ? 'mscml' : 'sip',
    title: isRequest ? message.method : `${message.status} ${message.reason}`,
    detail: details.join(' ').slice(0, LONGEST_DETAIL),
    failed: (!isRequest && message.status >= 300) || summaries.some(({ failed }) => failed),
    text: decodeText(bytes.subarray(0, bytes.length - content.length)) + decodeText(content),
  };
}

/** The latest steps of a call. Throws a `Refusal` (404) if none is held. */
export function ladderOf(history: SipHistory, callId: string, masking: Masking): Ladder {
  const serials = history.serialsOf(callId);
  if (serials.length === 0) throw new Refusal(404, 'No message of this call is held any more');
  const steps: LadderStep[] = [];
  let left = serials.length;
  for (let bytes = 0; left > 0 && steps.length < MAX_STEPS && bytes < MAX_BYTES; left--) {
    const record = history.at(serials[left - 1]);
    if ('message' in record) bytes += record.message.bytes.length;
    const step = stepOf(record, masking);
    if (step) steps.unshift(step);
  }
  return { complete: left === 0 && history.opensCall(serials[0]), masked: masking === true, steps };
}
