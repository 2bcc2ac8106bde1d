import type { Refusal } from '../../support/errors.js';
import { endOfHead, Headers, linesOf } from './headers.js';
import { SipRequest, SipResponse, type SipMessage } from './message.js';
import { malformed, TOKEN } from './syntax.js';

export interface MessageHead {
  startLine: string;
  headers: Headers;
  /** Undefined without a Content-Length; NaN if it isn't one number. */
  contentBytes: number | undefined;
}

/** A message, and what is wrong with its framing if anything is. */
export interface ParsedMessage {
  message: SipMessage;
  fault?: Refusal;
}

const STATUS_LINE = /^SIP\/2\.0 +([1-6]\d\d)(?: |$)/i;
const VERSION = /^SIP\/\d+\.\d+$/i;

export function parseHead(bytes: Buffer, length = bytes.length): MessageHead {
  const lines = linesOf(bytes.toString('utf8', 0, length));
  const startLine = lines.shift()?.trim() ?? '';
  const headers = new Headers(lines);
  const lengths = headers.all('content-length');
  if (lengths.length === 0) return { startLine, headers, contentBytes: undefined };
  const valid = lengths.every((length) => /^\d+$/.test(length) && length === lengths[0]);
  return { startLine, headers, contentBytes: valid ? Number(lengths[0]) : NaN };
}

/** Undefined if the start line isn't SIP's. */
export function toMessage(
  head: MessageHead,
  bytes: Buffer,
  headBytes: number,
): SipMessage | undefined {
  const { startLine, headers } = head;
  const content = bytes.subarray(headBytes);
  const status = STATUS_LINE.exec(startLine);
  if (status) {
    const reason = startLine.slice(status[0].length);
    return new SipResponse(Number(status[1]), reason, bytes, headers, content);
  }
  const [first, last] = [startLine.indexOf(' '), startLine.lastIndexOf(' ')];
  const [method, version] = [startLine.slice(0, first), startLine.slice(last + 1)];
  if (first < 0 || !TOKEN.test(method) || !VERSION.test(version)) return undefined;
  const target = startLine.slice(first, last).trim();
  return new SipRequest(method, target, version.toUpperCase(), bytes, headers, content);
}

export function badLength(): Refusal {
  return malformed('Content-Length is not a single number');
}

/** Undefined for a keep-alive and for anything that isn't SIP. See RFC 3261 section 18.3. */
export function parseDatagram(datagram: Buffer): ParsedMessage | undefined {
  let start = 0;
  while (datagram[start] === 13 || datagram[start] === 10) start++;
  const bytes = start === 0 ? datagram : datagram.subarray(start);
  const end = endOfHead(bytes);
  const headBytes = end < 0 ? bytes.length : end;
  const head = parseHead(bytes, headBytes);
  const present = bytes.length - headBytes;
  const stated = head.contentBytes ?? present;
  const whole = stated < present ? bytes.subarray(0, headBytes + stated) : bytes;
  const message = toMessage(head, whole, headBytes);
  if (!message) return undefined;
  if (Number.isNaN(stated)) return { message, fault: badLength() };
  if (stated <= present) return { message };
  const fault = malformed(`Content-Length is ${stated}, but the body has ${present} bytes`);
  return { message, fault };
}
