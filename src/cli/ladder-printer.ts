import { withoutCredentials } from '../server/http/credentials.js';
import { MSCML_TYPE } from '../languages/mscml/write.js';
import { readXml, type XmlElement } from '../languages/mscml/xml.js';
import type { Body, SipMessage, Trace } from '../sip/types.js';
import { messageOf } from '../support/errors.js';
import { decodeText } from '../support/text.js';
import { attribute } from './mscml-text.js';
import { parseDatagram } from '../sip/message/parse.js';
import { withoutDigits } from './secrets.js';
import { escapeControls, type Output } from './terminal.js';

const LINE_WIDTH = 80;
const WRAPPERS = ['mediaservercontrol', 'request', 'notification'];

export interface LadderPrinterOptions {
  /** `brief` leaves out ACKs and empty 1xx and 200 responses; `whole` prints messages in full. */
  detail: 'brief' | 'usual' | 'whole';
  masksDigits?: boolean;
  /** A label that tells calls apart when several are printed together. */
  name?: string;
  /** The time origin, by `performance.now()`. */
  startMs?: number;
}

function linesOf({ name, attributes, children }: XmlElement): string[] {
  const inner = children.flatMap(linesOf);
  if (WRAPPERS.includes(name) && inner.length > 0) return inner;
  const pairs = Object.entries(attributes).map(([key, value = '']) => attribute(key, value));
  const start = `<${name}${pairs.join('')}`;
  if (inner.length === 0) return [`${start}/>`];
  const oneLine = `${start}>${inner.map((line) => line.trimStart()).join('')}</${name}>`;
  if (oneLine.length <= LINE_WIDTH) return [oneLine];
  return [`${start}>`, ...inner.map((line) => `  ${line}`), `</${name}>`];
}

function codecsIn(sdp: string): string {
  const names = [...sdp.matchAll(/^a=rtpmap:\d+ +([^\s/]+)/gm)].map(([, name]) => name);
  const codecs = names.filter((name) => name.toLowerCase() !== 'telephone-event');
  return `(${['SDP', ...codecs].join(' ')})`;
}

function summaryOfBody({ type, content, charset }: Body): string {
  if (type === 'application/sdp') return codecsIn(content.toString());
  return type === MSCML_TYPE ? linesOf(readXml(content, charset)).join('\n') : `(${type})`;
}

function summaryOf(message: SipMessage): string {
  const words =
    message.kind === 'response'
      ? [message.status, message.reason, message.header('warning')]
      : [message.method, message.method === 'INVITE' && message.target];
  try {
    words.push(...message.bodies.map(summaryOfBody));
  } catch (error) {
    words.push(`(${messageOf(error)})`);
  }
  return words.filter(Boolean).join(' ');
}

function wholeOf({ bytes, content }: SipMessage): string {
  const head = bytes.subarray(0, bytes.length - content.length);
  // Zero bytes are removed: in a UTF-16 part they would keep redaction from matching secrets.
  return (decodeText(head) + decodeText(content)).replaceAll('\0', '').replaceAll('\t', '  ');
}

function isAcknowledgement(message: SipMessage): boolean {
  if (message.kind === 'request') return message.method === 'ACK';
  return message.status <= 200 && message.content.length === 0;
}

/** Prints a call as it happens: `->` goes to the server, and `<-` comes from it. */
export class LadderPrinter {
  private readonly startMs: number;
  private readonly seen = new Set<string>();

  constructor(
    private readonly output: Output,
    private readonly options: LadderPrinterOptions,
  ) {
    this.startMs = options.startMs ?? performance.now();
  }

  readonly trace: Trace = (direction, { bytes }) => {
    const message = parseDatagram(bytes)?.message;
    if (!message) return;
    const { detail } = this.options;
    const status = message.kind === 'response' ? message.status : '';
    const identity = [direction, message.sequence, message.sequenceMethod, status].join();
    const again = this.seen.has(identity);
    this.seen.add(identity);
    if (detail === 'brief' && (again || isAcknowledgement(message))) return;
    const arrow = direction === 'sent' ? '->' : '<-';
    if (again) return this.show(arrow, `${status || message.sequenceMethod} (again)`);
    this.show(arrow, detail === 'whole' ? `${wholeOf(message).trimEnd()}\n` : summaryOf(message));
  };

  keys(keys: string): void {
    this.show('->', `RTP keys ${this.options.masksDigits ? '(hidden)' : [...keys].join(' ')}`);
  }

  speech(what: string): void {
    this.show('->', `RTP audio ${what}`);
  }

  note(text: string): void {
    this.show('  ', text);
  }

  /** Hides credentials, and digits if this call masks them. */
  redact(text: string): string {
    return withoutCredentials(this.options.masksDigits ? withoutDigits(text) : text);
  }

  private show(arrow: '->' | '<-' | '  ', text: string): void {
    const { print, paint } = this.output;
    const seconds = ((performance.now() - this.startMs) / 1000).toFixed(3).padStart(7);
    const name = this.options.name === undefined ? '' : this.options.name.padEnd(8);
    const [first, ...rest] = this.redact(text).split(/\r?\n/).map(escapeControls);
    const margin = ' '.repeat(seconds.length + name.length + 5);
    const lead = `${paint('dim', seconds)}  ${name}${paint(arrow === '->' ? 'cyan' : 'green', arrow)}`;
    print([`${lead} ${first}`, ...rest.map((line) => line && margin + line)].join('\n'));
  }
}
