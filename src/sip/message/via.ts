import { parseParameterized, splitOutsideQuotes } from './syntax.js';
import { parseHostPort, type HostPort } from './uri.js';

export interface Via extends HostPort {
  text: string;
  branch: string;
  /** The sender wants the response at the port that it sent from (RFC 3581). */
  rport: boolean;
}

const SENT_PROTOCOL = /^SIP\s*\/\s*[\d.]+\s*\/\s*\w+\s+/i;
/** The form that most senders use, which needs no general parser. */
const USUAL_VIA = /^SIP\/2\.0\/\w+ ([\w.:-]+)(;rport)?;branch=([\w.-]+)(;rport)?$/;

export function parseVia(text: string): Via | undefined {
  const usual = USUAL_VIA.exec(text);
  const usualSentBy = usual && parseHostPort(usual[1]);
  if (usualSentBy) {
    const { host, port } = usualSentBy;
    return { text, host, port, branch: usual[3], rport: !!(usual[2] ?? usual[4]) };
  }
  const { value, parameters } = parseParameterized(text);
  const protocol = SENT_PROTOCOL.exec(value);
  const sentBy = protocol && parseHostPort(value.slice(protocol[0].length));
  if (!sentBy) return undefined;
  const branch = parameters.get('branch') ?? '';
  return { text, host: sentBy.host, port: sentBy.port, branch, rport: parameters.has('rport') };
}

/** The top Via as a response echoes it (RFC 3261 section 18.2.1, RFC 3581 section 4). */
export function stampVia(via: Via, address: string, port: number): string {
  if (!via.rport && via.host === address) return via.text;
  const kept = splitOutsideQuotes(via.text, ';').filter(
    (piece) => !/^(?:rport|received)\s*(?:=|$)/i.test(piece),
  );
  return `${kept.join(';')};received=${address}${via.rport ? `;rport=${port}` : ''}`;
}
