import { messageOf } from '../../support/errors.js';
import type { OutgoingRequest, Payload } from '../message/format.js';
import type { SipMessage, SipRequest, SipResponse } from '../message/message.js';
import { detached, malformed, uriOfAddress } from '../message/syntax.js';
import { formatHostPort, parseUri, type SipUri } from '../message/uri.js';
import { TransportFailure } from '../transaction/client-transaction.js';
import { samePeer } from '../transport/connections.js';
import { isSecure, isWebSocket, type Peer, type Protocol } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';

export function dialogKey(callId: string, localTag: string, remoteTag: string): string {
  return `${localTag} ${remoteTag} ${callId}`;
}

/** RFC 3261 section 26.2.2. Both kinds of WebSocket are `ws` (RFC 7118 section 5.2). */
export function contactUri(sentBy: string, protocol: Protocol, sips = false): string {
  const transport = isWebSocket(protocol) ? 'ws' : protocol.toLowerCase();
  const implied = transport === (sips ? 'tls' : 'udp');
  return `${sips ? 'sips' : 'sip'}:${sentBy}${implied ? '' : `;transport=${transport}`}`;
}

export function isSips(uri: string): boolean {
  return /^sips:/i.test(uri);
}

function sipUriIn(header: string, address: string): SipUri {
  try {
    return parseUri(uriOfAddress(address));
  } catch (error) {
    throw malformed(`Bad ${header}: ${messageOf(error)}`);
  }
}

/** Throws a `Refusal` if the Contact isn't a SIP URI. */
export function contactOf(message: SipMessage): string | undefined {
  const [contact] = message.headers.list('contact');
  return contact && detached(sipUriIn('Contact', contact).text);
}

interface DialogFacts {
  callId: string;
  key: string;
  /** The From and To of our requests, with their tags. */
  local: string;
  remote: string;
  sentBy: string;
  routes: string[];
  /** We made the Call-ID. */
  caller: boolean;
}

/** The state of RFC 3261 section 12: who the ends are, and how our requests reach the other. */
export class Dialog {
  /** Where the peer's last message came from. */
  source: Peer;
  private sourceIsNextHop: boolean;
  private remoteTarget: string;
  /** Fixed unless the call is on UDP or TCP, which share a port. */
  private ownContact: string | undefined;
  private localSequence = 0;
  private remoteSequence = -1;
  private remoteMethod = '';

  private constructor(
    readonly facts: DialogFacts,
    source: Peer,
  ) {
    this.source = source;
    this.sourceIsNextHop = facts.routes.length > 0 || source.protocol === 'TLS';
    // For a peer that gives no Contact.
    this.remoteTarget = contactUri(formatHostPort(source.address, source.port), source.protocol);
  }

  /** Section 12.1.1. Throws a `Refusal` if our requests could not be addressed. */
  static answering(invite: SipRequest, source: Peer, tag: string, sentBy: string): Dialog {
    const routes = invite.headers.list('record-route').map(detached);
    if (routes.length > 0) sipUriIn('Record-Route', routes[0]);
    const callId = detached(invite.callId);
    const key = dialogKey(callId, tag, detached(invite.fromTag));
    const local = detached(`${invite.header('to')};tag=${tag}`);
    const remote = detached(invite.header('from') ?? '');
    const dialog = new Dialog(
      { callId, key, local, remote, sentBy, routes, caller: false },
      source,
    );
    dialog.admit(invite, source);
    dialog.remoteTarget = contactOf(invite) ?? dialog.remoteTarget;
    const firstHop = routes.length > 0 ? uriOfAddress(routes[0]) : dialog.remoteTarget;
    dialog.fixContact(isSips(invite.target) || isSips(firstHop));
    return dialog;
  }

  /** Section 12.1.2. */
  static calling(invite: OutgoingRequest, response: SipResponse, source: Peer): Dialog {
    const { callId, from: local, sentBy } = invite;
    const key = dialogKey(callId, response.fromTag, response.toTag);
    const remote = response.header('to') ?? invite.to;
    const routes = response.headers.list('record-route').reverse();
    const dialog = new Dialog({ callId, key, local, remote, sentBy, routes, caller: true }, source);
    dialog.localSequence = invite.sequence;
    dialog.refreshTarget(response);
    dialog.fixContact(isSips(invite.target));
    return dialog;
  }

  get contact(): string {
    return this.ownContact ?? contactUri(this.facts.sentBy, this.source.protocol);
  }

  /** False if the request is out of order (section 12.2.2). */
  admit(request: SipRequest, source: Peer): boolean {
    const { sequence, method } = request;
    // Some peers reuse the last number for another method, which can't be a repeat.
    const lowest = this.remoteSequence + (method === this.remoteMethod ? 1 : 0);
    if (sequence < lowest) return false;
    this.remoteSequence = sequence;
    this.remoteMethod = method;
    this.source = source;
    this.sourceIsNextHop = this.facts.routes.length > 0 || request.headers.list('via').length === 1;
    return true;
  }

  refreshTarget(message: SipMessage): void {
    try {
      this.remoteTarget = contactOf(message) ?? this.remoteTarget;
    } catch {
      // A response can't be refused, and the target that we have is better than none.
    }
  }

  /** Section 12.2.1.1. An ACK takes the `sequence` of its INVITE. */
  request(
    method: string,
    payload: Payload,
    { uri = this.remoteTarget, sequence = ++this.localSequence } = {},
  ): OutgoingRequest {
    const { callId, local: from, remote: to, sentBy } = this.facts;
    let { routes } = this.facts;
    let target = uri;
    const firstHop = routes.length > 0 ? sipUriIn('Record-Route', routes[0]) : undefined;
    if (firstHop && !firstHop.parameters.has('lr')) {
      routes = [...routes.slice(1), `<${uri}>`];
      target = firstHop.text;
    }
    const { lines, bodies } = payload;
    return { method, target, sentBy, routes, from, to, callId, sequence, lines, bodies };
  }

  /** The peer's own connection while it lasts, and otherwise the first route or the Contact. */
  async nextHop(transport: Transport): Promise<Peer> {
    const { source } = this;
    const direct = this.sourceIsNextHop || isWebSocket(source.protocol);
    if (direct && transport.isConnected(source)) return source;
    try {
      const [route] = this.facts.routes;
      const uri = parseUri(route ? uriOfAddress(route) : this.remoteTarget);
      const peer = await transport.resolve(uri, source.protocol);
      // A Contact has an address, where the certificate has the name that we dialled.
      return source.name && samePeer(peer, source) ? source : peer;
    } catch (error) {
      throw new TransportFailure(messageOf(error));
    }
  }

  private fixContact(sips: boolean): void {
    const { protocol } = this.source;
    if (protocol === 'UDP' || protocol === 'TCP') return;
    this.ownContact = contactUri(this.facts.sentBy, protocol, sips && isSecure(protocol));
  }
}
