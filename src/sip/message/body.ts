import { MAX_BODY_PARTS, MAX_MULTIPART_DEPTH } from '../limits.js';
import { endOfHead, Headers, linesOf } from './headers.js';
import { malformed, oneLine, parseParameterized, quote, TOKEN } from './syntax.js';
import { uniqueToken } from './token.js';

export interface Body {
  /** The media type in lower case, without parameters. */
  type: string;
  charset?: string;
  /** The sender allows it to be ignored (`handling=optional`, RFC 3261 section 20.11). */
  optional?: boolean;
  /** The sender has said that it must be understood (`handling=required`). */
  required?: boolean;
  content: Buffer;
}

const NO_CONTENT = Buffer.alloc(0);
const CRLF = Buffer.from('\r\n');

/** The parts between the delimiter lines of RFC 2046 section 5.1.1. */
function splitParts(content: Buffer, boundary: string): Buffer[] {
  const text = content.toString('latin1');
  const delimiter = `--${boundary}`;
  const parts: Buffer[] = [];
  let partStart = -1;
  for (let start = 0, end; start < text.length; start = end) {
    end = text.indexOf('\n', start) + 1 || text.length;
    if (end - start < delimiter.length || !text.startsWith(delimiter, start)) continue;
    const rest = text.slice(start + delimiter.length, end).trim();
    if (rest !== '' && rest !== '--') continue;
    const partEnd = start - (text[start - 2] === '\r' ? 2 : 1);
    if (partStart >= 0) parts.push(content.subarray(partStart, partEnd));
    if (rest === '--') return parts;
    partStart = end;
  }
  if (partStart < 0) throw malformed('The multipart body does not hold its boundary');
  // Some senders leave out the closing delimiter.
  return [...parts, content.subarray(partStart)];
}

function collect(headers: Headers, content: Buffer, depth: number, bodies: Body[]): void {
  if (content.length === 0) return;
  const contentType = headers.first('content-type') ?? (depth > 0 ? 'text/plain' : '');
  if (!contentType) throw malformed('The body has no Content-Type');
  const { value, parameters } = parseParameterized(contentType);
  const body: Body = { type: value.toLowerCase().replace(/\s/g, ''), content };
  if (!body.type.startsWith('multipart/')) {
    if (parameters.has('charset')) body.charset = parameters.get('charset');
    const disposition = headers.first('content-disposition');
    const handling = disposition && parseParameterized(disposition).parameters.get('handling');
    if (handling?.toLowerCase() === 'optional') body.optional = true;
    if (handling?.toLowerCase() === 'required') body.required = true;
    if (bodies.push(body) <= MAX_BODY_PARTS) return;
    throw malformed(`The body has more than ${MAX_BODY_PARTS} parts`);
  }
  const boundary = parameters.get('boundary');
  if (!boundary) throw malformed('The multipart Content-Type has no boundary');
  if (depth === MAX_MULTIPART_DEPTH) {
    throw malformed(`Multipart bodies are nested more than ${MAX_MULTIPART_DEPTH} deep`);
  }
  for (const part of splitParts(content, boundary)) {
    if (part.length === 0) continue;
    const headless = part[0] === 10 || part[0] === 13;
    const headBytes = headless ? part.indexOf(10) + 1 : endOfHead(part);
    const head = part.toString('utf8', 0, headBytes < 0 ? part.length : headBytes);
    const partHeaders = new Headers(linesOf(head));
    if (partHeaders.badLine) throw malformed('A body part has no empty line after its headers');
    if (headBytes >= 0) collect(partHeaders, part.subarray(headBytes), depth + 1, bodies);
  }
}

/** The bodies of a message, with multiparts flattened and empty parts left out. */
export function decodeBodies(headers: Headers, content: Buffer): Body[] {
  const bodies: Body[] = [];
  collect(headers, content, 0, bodies);
  return bodies;
}

function contentHeadersOf({ type, charset, optional }: Body): string {
  const parameter = charset ? `;charset=${TOKEN.test(charset) ? charset : quote(charset)}` : '';
  const kind = type === 'application/sdp' ? 'session' : 'render';
  const disposition = optional ? `Content-Disposition: ${kind};handling=optional\r\n` : '';
  return `Content-Type: ${oneLine(type)}${parameter}\r\n${disposition}`;
}

/** The content for these bodies, and the header lines that describe it. */
export function encodeBodies(bodies: Body[]): { lines: string; content: Buffer } {
  if (bodies.length === 0) return { lines: '', content: NO_CONTENT };
  if (bodies.length === 1)
    return { lines: contentHeadersOf(bodies[0]), content: bodies[0].content };
  const boundary = uniqueToken();
  const parts = bodies.flatMap((body) => [
    Buffer.from(`--${boundary}\r\n${contentHeadersOf(body)}\r\n`),
    body.content,
    CRLF,
  ]);
  return {
    lines: `Content-Type: multipart/mixed;boundary=${boundary}\r\n`,
    content: Buffer.concat([...parts, Buffer.from(`--${boundary}--\r\n`)]),
  };
}
