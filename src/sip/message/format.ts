import { getReasonPhrase } from 'sip.js/lib/core/messages/utils.js';
import { VERSION } from '../../support/package-files.js';
import type { Peer, Protocol } from '../transport/network.js';
import type { RejectOptions } from '../types.js';
import { encodeBodies } from './body.js';
import type { Body, ExtraHeaders, SipRequest } from './message.js';
import { oneLine, quote, TOKEN } from './syntax.js';
import { stampVia } from './via.js';

const PRODUCT = 'mscmld';
const MAX_TEXT_CHARACTERS = 300;

/** Header lines, each with its CRLF, and the bodies that follow them. */
export interface MessageContent {
  lines?: string;
  bodies?: Body[];
}

/** A response, without the headers that it copies from the request. */
export interface Reply extends MessageContent {
  status: number;
  reason?: string;
}

export interface OutgoingRequest extends MessageContent {
  method: string;
  target: string;
  /** Our host and port, for the Via. */
  sentBy: string;
  routes: string[];
  from: string;
  to: string;
  callId: string;
  sequence: number;
  /** The header lines that answer challenges. */
  authorization?: string;
}

function linesFor(name: string, values: string[]): string {
  let lines = '';
  for (const value of values) lines += `${name}: ${value}\r\n`;
  return lines;
}

export function headerLines(headers: ExtraHeaders = {}): string {
  let lines = '';
  for (const [name, values] of Object.entries(headers)) {
    if (!TOKEN.test(name)) throw new TypeError(`${quote(name)} is not a header name`);
    lines += linesFor(name, [values].flat().map(oneLine));
  }
  return lines;
}

export function rejection(status: number, { reason, warning, headers }: RejectOptions = {}): Reply {
  if (!Number.isInteger(status) || status < 300 || status > 699) {
    throw new RangeError(`${status} is not a status that refuses a request`);
  }
  const text = warning?.slice(0, MAX_TEXT_CHARACTERS);
  const warningLine = text ? `Warning: 399 ${PRODUCT} ${quote(text)}\r\n` : '';
  return {
    status,
    reason: reason && oneLine(reason.slice(0, MAX_TEXT_CHARACTERS)),
    lines: warningLine + headerLines(headers),
  };
}

function assemble(start: string, { lines = '', bodies = [] }: MessageContent): Buffer {
  const { lines: contentLines, content } = encodeBodies(bodies);
  const head = Buffer.from(
    `${start}${lines}${contentLines}Content-Length: ${content.length}\r\n\r\n`,
  );
  return content.length === 0 ? head : Buffer.concat([head, content]);
}

/** RFC 3261 section 8.2.6. `tag` goes on a To that has none. */
export function formatResponse(
  request: SipRequest,
  source: Peer,
  tag: string,
  reply: Reply,
): Buffer {
  const { headers, via } = request;
  const { status } = reply;
  const vias = headers.list('via');
  if (via) vias[0] = stampVia(via, source.address, source.port);
  const to = headers.first('to');
  const opensDialog = request.method === 'INVITE' && status > 100 && status < 300;
  const start =
    `SIP/2.0 ${status} ${reply.reason || getReasonPhrase(status)}\r\n` +
    linesFor('Via', vias) +
    (opensDialog ? linesFor('Record-Route', headers.all('record-route')) : '') +
    linesFor('From', headers.all('from')) +
    (to ? `To: ${to}${request.toTag || status === 100 ? '' : `;tag=${tag}`}\r\n` : '') +
    linesFor('Call-ID', headers.all('call-id')) +
    linesFor('CSeq', headers.all('cseq')) +
    (status === 100 ? linesFor('Timestamp', headers.all('timestamp')) : '') +
    `Server: ${PRODUCT}/${VERSION}\r\n`;
  return assemble(start, reply);
}

export function formatRequest(
  request: OutgoingRequest,
  protocol: Protocol,
  branch: string,
): Buffer {
  const start =
    `${request.method} ${request.target} SIP/2.0\r\n` +
    `Via: SIP/2.0/${protocol} ${request.sentBy};branch=${branch};rport\r\n` +
    'Max-Forwards: 70\r\n' +
    linesFor('Route', request.routes) +
    `From: ${request.from}\r\n` +
    `To: ${request.to}\r\n` +
    `Call-ID: ${request.callId}\r\n` +
    `CSeq: ${request.sequence} ${request.method}\r\n` +
    (request.authorization ?? '') +
    `User-Agent: ${PRODUCT}/${VERSION}\r\n`;
  return assemble(start, request);
}
