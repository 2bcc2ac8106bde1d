import { choiceOf, excerpt, Fault } from './fault.js';
import { readConfigureConference, readConfigureLeg } from './read-configure.js';
import {
  readFax,
  readManageContent,
  readPlay,
  readPlayCollect,
  readPlayRecord,
} from './read-ivr.js';
import type { MscmlRequest, RequestType } from './requests.js';
import { validateRequest } from './validate.js';
import { childOf, readXml, type XmlElement } from './xml.js';

/** `text` is one sentence on one line, and may quote the sender. `line` counts from 1. */
export type Reading =
  /** `ignored` lists unknown attributes as `element@attribute`. */
  | { kind: 'request'; request: MscmlRequest; ignored: string[] }
  /** Gets a `<response>` with code 400. */
  | { kind: 'faulty'; type: RequestType; id?: string; text: string; line: number }
  /** Names no request to respond to, so it gets SIP 400. */
  | { kind: 'unreadable'; text: string; line: number };

/** A request that can be responded to, if only with 400. */
export type ReceivedRequest = Exclude<Reading, { kind: 'unreadable' }>;
export type FaultyRequest = Extract<Reading, { kind: 'faulty' }>;

export function typeOf(received: ReceivedRequest): RequestType {
  return received.kind === 'request' ? received.request.type : received.type;
}

const READERS: Record<RequestType, (element: XmlElement) => MscmlRequest> = {
  configure_conference: readConfigureConference,
  configure_leg: readConfigureLeg,
  play: readPlay,
  playcollect: readPlayCollect,
  playrecord: readPlayRecord,
  stop: () => ({ type: 'stop' }),
  managecontent: readManageContent,
  faxplay: readFax,
  faxrecord: readFax,
};

function findRequest(root: XmlElement): { wrapper: XmlElement; element: XmlElement } {
  if (root.name !== 'mediaservercontrol') {
    const text = `The root element must be <MediaServerControl>, not <${excerpt(root.name)}>`;
    throw new Fault(text, root.line);
  }
  const wrapper = childOf(root, 'request');
  if (!wrapper) throw new Fault('<MediaServerControl> must hold a <request>', root.line);
  const element = wrapper.children.find(({ name }) => Object.hasOwn(READERS, name));
  if (element) return { wrapper, element };
  const stranger = wrapper.children.at(0);
  const found = stranger ? `, not <${excerpt(stranger.name)}>` : '';
  const text = `<request> must hold ${choiceOf(Object.keys(READERS))}${found}`;
  throw new Fault(text, (stranger ?? wrapper).line);
}

/** Reads an MSCML body. `charset` is the parameter of its Content-Type. */
export function readRequest(content: Buffer, charset?: string): Reading {
  let known: { type: RequestType; id?: string } | undefined;
  try {
    const root = readXml(content, charset);
    const { wrapper, element } = findRequest(root);
    known = { type: element.name as RequestType, id: element.attributes.id };
    const extra = root.children.at(1) ?? wrapper.children.at(1);
    if (extra) throw new Fault('A body can hold one request, and nothing beside it', extra.line);
    const ignored = validateRequest(wrapper);
    return { kind: 'request', request: { ...READERS[known.type](element), id: known.id }, ignored };
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const fault = { text: error.message, line: error.line };
    return known ? { kind: 'faulty', ...known, ...fault } : { kind: 'unreadable', ...fault };
  }
}
