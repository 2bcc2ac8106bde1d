import { Refusal } from '../support/errors.js';
import { rejection, type Reply } from './message/format.js';
import type { Body, SipRequest } from './message/message.js';
import { malformed } from './message/syntax.js';
import { isSecure, type Protocol } from './transport/network.js';

const METHODS = ['INVITE', 'ACK', 'CANCEL', 'BYE', 'INFO', 'UPDATE', 'OPTIONS'];
const OTHER_METHODS = ['REGISTER', 'PRACK', 'SUBSCRIBE', 'NOTIFY', 'REFER', 'MESSAGE', 'PUBLISH'];
const METHODS_WITH_BODIES = ['INVITE', 'INFO', 'UPDATE'];
const REQUIRED_HEADERS = ['Via', 'From', 'To', 'Call-ID', 'CSeq'];
const ALLOW = METHODS.join(', ');
const LARGEST_SEQUENCE = 2 ** 32 - 1;

/** Returns the error if a request is too malformed to be matched to a transaction. */
export function validateRequest(request: SipRequest): Refusal | undefined {
  const { headers, method, version } = request;
  if (version !== 'SIP/2.0') return new Refusal(505, `${version} is not supported`);
  if (headers.badLine) {
    // Quotes only the first word, because the rest may be credentials or a key.
    return malformed(`A line is not a header: ${/^\s*[\w-]{0,40}/.exec(headers.badLine)?.[0]}...`);
  }
  for (const name of REQUIRED_HEADERS) {
    const values = headers.all(name);
    if (!values[0]) return malformed(`The ${name} header is missing`);
    if (values.length > 1 && name !== 'Via') return malformed(`There is more than one ${name}`);
  }
  if (!request.via) return malformed('The Via header is malformed');
  if (!(request.sequence <= LARGEST_SEQUENCE)) return malformed('The CSeq header is malformed');
  if (request.sequenceMethod !== method) return malformed(`The CSeq does not name ${method}`);
  return undefined;
}

/** The methods, extensions and body types of a user agent. */
export class Capabilities {
  /** Allow, Accept and Supported, for OPTIONS, INVITE and their 2xx. */
  readonly lines: string;
  private readonly types: Set<string>;
  private readonly accept: string;

  constructor(types: string[]) {
    this.types = new Set([...types.map((type) => type.toLowerCase()), 'multipart/mixed']);
    this.accept = [...this.types].join(', ');
    this.lines = `Allow: ${ALLOW}\r\nAccept: ${this.accept}\r\nSupported: timer\r\n`;
  }

  /** The checks of RFC 3261 section 8.2. Throws a `Refusal` for a malformed URI or body. */
  rejectionFor(request: SipRequest, protocol: Protocol): Reply | undefined {
    const { method, headers } = request;
    if (!METHODS.includes(method)) {
      return rejection(OTHER_METHODS.includes(method) ? 405 : 501, { headers: { Allow: ALLOW } });
    }
    if (!request.toTag && request.uri.scheme === 'sips' && !isSecure(protocol)) {
      return rejection(416, { warning: 'A sips: URI needs TLS' });
    }
    const unsupported = headers.list('require').filter((tag) => tag.toLowerCase() !== 'timer');
    if (unsupported.length > 0) {
      return rejection(420, { headers: { Unsupported: unsupported.join(', ') } });
    }
    if (request.content.length === 0 || !METHODS_WITH_BODIES.includes(method)) return undefined;
    if (headers.list('content-encoding').some((coding) => coding.toLowerCase() !== 'identity')) {
      return rejection(415, { headers: { 'Accept-Encoding': 'identity' } });
    }
    const unknown = this.unsupportedBodyIn(request);
    if (!unknown) return undefined;
    const warning = `The body type ${unknown.type} is not supported`;
    return rejection(415, { warning, headers: { Accept: this.accept } });
  }

  /** The request's bodies, without the types that we don't support. */
  bodiesOf(request: SipRequest): Body[] {
    return request.bodies.filter((body) => this.types.has(body.type));
  }

  /**
   * The first unsupported body that must cause a 415. Carriers add parts such as a location without
   * marking them optional, so in a multipart body only a part marked as required counts. The
   * exception is an INFO with no supported part, where any non-optional part counts.
   */
  private unsupportedBodyIn(request: SipRequest): Body | undefined {
    const unknown = request.bodies.filter((body) => !body.optional && !this.types.has(body.type));
    if (unknown.length === 0) return undefined;
    const multipart = /^multipart\s*\//i.test(request.header('content-type') ?? '');
    const lenient = multipart && (request.method !== 'INFO' || this.bodiesOf(request).length > 0);
    return unknown.find((body) => body.required || !lenient);
  }
}
