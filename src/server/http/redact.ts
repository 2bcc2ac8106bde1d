// Copies of SIP messages that are safe to show. Whatever can't be read with certainty is hidden.
import { isUtf8 } from 'node:buffer';
import { MSCML_TYPE } from '../../languages/mscml/write.js';
import { type Body, decodeBodies } from '../../sip/message/body.js';
import { endOfHead } from '../../sip/message/headers.js';
import { parseHead } from '../../sip/message/parse.js';
import { Refusal } from '../../support/errors.js';
import { decodeText } from '../../support/text.js';
import { HIDDEN, withoutCredentials, withoutUrlCredentials } from './credentials.js';

/**
 * Whether the call masks digits. `not-yet` means that it doesn't now but still may, and is for
 * copies that can't be recalled. It hides single DTMF digits, which a later request may collect
 * from the buffer under a mask.
 */
export type Masking = boolean | 'not-yet';

const HIDDEN_BODY = Buffer.from(HIDDEN);
const CONTENT_LENGTH = /^((?:content-length|l)[ \t]*:).*(?:[\r\n]+[ \t].*)*/gim;
const TRANSFER_ENCODED = /^content-transfer-encoding[ \t]*:(?!\s*(?:binary|[78]bit))/im;
const ATTRIBUTE = /(?<![^\s="'<>])([^\s="'<>]+)\s*=\s*("[^"]*"?|'[^']*'?|[^\s>]*)/g;
const ASKS_FOR_MASK = /maskdigits\s*=\s*(?!\s|["']\s*(?:no|false|0)\s*["'])/i;
// Attributes that can reveal digits: a grammar's name says which matched, its value may be the PIN
// itself, and a variable's value may read the PIN back.
const REVEALS_DIGITS = /(?:^|:)(?:digits?|name|value)$/i;
const REVEALS_KEY = /(?:^|:)digit$/i;
// These can hide credentials from the patterns: URL parsers skip tabs and line ends, and a
// character reference can stand for anything.
const DISGUISED = /&#|[\t\r\n]/;
const MAY_HOLD_CREDENTIALS = /[@?]|&#(?:0*6[34]|x0*(?:40|3f));/i;

function redactMscml(xml: string, masking: Masking): string {
  const masked = masking === true || ASKS_FOR_MASK.test(xml);
  const secret = masked ? REVEALS_DIGITS : masking && REVEALS_KEY;
  let unsure = false;
  const shown = xml.replace(ATTRIBUTE, (all, name: string, value: string) => {
    // A `<` in a value means that a stray quote has misaligned the matching, so the whole body is
    // hidden.
    unsure ||= value.includes('<');
    const disguised = DISGUISED.test(value) && MAY_HOLD_CREDENTIALS.test(value);
    if (disguised || (secret && secret.test(name))) return `${name}="${HIDDEN}"`;
    return all.slice(0, all.length - value.length) + withoutUrlCredentials(value);
  });
  return unsure ? HIDDEN : shown;
}

function redactText(text: string, type: string, masking: Masking): string {
  if (type === MSCML_TYPE) return redactMscml(text, masking);
  if (type === 'application/sdp' || !masking) return withoutCredentials(text);
  // Other body types can carry DTMF too, and are traced even though the server refuses them.
  return type === 'application/dtmf-relay' ? `Signal=${HIDDEN}\r\n` : HIDDEN;
}

function redactBody({ type, charset, content }: Body, masking: Masking): Buffer {
  const terminated = content.length % 2 === 1 && content.at(-1) === 0;
  const bytes = terminated ? content.subarray(0, -1) : content;
  const text = decodeText(bytes, charset).replace(/\0$/, '');
  if (text.includes('\0')) return HIDDEN_BODY;
  const shown = redactText(text, type, masking);
  if (shown === text) return content;
  return isUtf8(bytes) && !bytes.subarray(0, -1).includes(0) ? Buffer.from(shown) : HIDDEN_BODY;
}

function redactHeaders(bytes: Buffer): Buffer {
  return Buffer.from(withoutCredentials(bytes.toString('latin1')), 'latin1');
}

function bodiesOf(head: Buffer, content: Buffer): Body[] | undefined {
  const { headers } = parseHead(head);
  const compressed = headers.list('content-encoding').some((name) => !/^identity$/i.test(name));
  if (compressed || TRANSFER_ENCODED.test(content.toString('latin1'))) return undefined;
  try {
    return decodeBodies(headers, content);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

function redactContent(head: Buffer, content: Buffer, masking: Masking): Buffer {
  const bodies = bodiesOf(head, content);
  if (!bodies?.length) return HIDDEN_BODY;
  const pieces: Buffer[] = [];
  let done = 0;
  for (const body of bodies) {
    // Each body is a view of the content, so the multipart framing around it can stay.
    const start = body.content.byteOffset - content.byteOffset;
    pieces.push(redactHeaders(content.subarray(done, start)), redactBody(body, masking));
    done = start + body.content.length;
  }
  return Buffer.concat([...pieces, redactHeaders(content.subarray(done))]);
}

function split(message: Buffer): [head: Buffer, content: Buffer] {
  const end = endOfHead(message);
  const headBytes = end < 0 ? message.length : end;
  return [message.subarray(0, headBytes), message.subarray(headBytes)];
}

function joined(head: Buffer, content: Buffer): Buffer {
  const lines = head.toString('latin1').replace(CONTENT_LENGTH, `$1 ${content.length}`);
  return Buffer.concat([Buffer.from(lines, 'latin1'), content]);
}

export function withoutBody(message: Buffer): Buffer {
  return joined(split(message)[0], Buffer.alloc(0));
}

/**
 * A copy with no credentials or SRTP keys and, if masked, no digits. A request that asks for
 * masking is itself masked. Redact a stored message when it is shown, not when it arrives: the call
 * may have become masked since.
 */
export function redact(message: Buffer, masking: Masking): Buffer {
  const [head, content] = split(message);
  const shown = content.length > 0 ? redactContent(head, content, masking) : content;
  // Content-Length is left alone if the body's size is unchanged: a wrong one may be the fault that
  // the reader is looking for.
  if (shown.length === content.length) return Buffer.concat([redactHeaders(head), shown]);
  return joined(redactHeaders(head), shown);
}
