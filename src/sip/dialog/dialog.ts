import { messageOf } from '../../support/errors.js';
import type { OutgoingRequest, MessageContent } from '../message/format.js';
import type { SipMessage, SipRequest, SipResponse } from '../message/message.js';
import { detached, malformed, uriOfAddress } from '../message/syntax.js';
import { formatHostPort, parseUri, type SipUri } from '../message/uri.js';
import { isSecure, isWebSocket, type Peer, type Protocol } from '../transport/network.js';
import type { Transport } from '../transport/transport.js';
import { NextHopSelector } from './next-hop-selector.js';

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

interface DialogParams {
  callId: string;
  key: string;
  /** The From and To of our requests, with their tags. */
  local: string;
  remote: string;
  sentBy: string;
  routes: string[];
  /** True if we sent the first INVITE. */
  caller: boolean;
}

/** A dialog's state (RFC 3261 section 12): its identifiers, CSeq numbers, route set and target. */
export class Dialog {
  private readonly hopSelector: NextHopSelector;
  private remoteTarget: string;
  /** Undefined on UDP and TCP: they share a port, and the Contact follows the one in use. */
  private ownContact: string | undefined;
  private localSequence = 0;
  private remoteSequence = -1;
  private remoteMethod = '';

  private constructor(
    readonly params: DialogParams,
    source: Peer,
    transport: Transport,
  ) {
    this.hopSelector = new NextHopSelector(transport, source, params.routes.length > 0);
    // The default, for a peer that sends no Contact.
    this.remoteTarget = contactUri(formatHostPort(source.address, source.port), source.protocol);
  }

  /** Section 12.1.1. Throws a `Refusal` if our requests could not be addressed. */
  static asUas(
    invite: SipRequest,
    source: Peer,
    tag: string,
    sentBy: string,
    transport: Transport,
  ): Dialog {
    const routes = invite.headers.list('record-route').map(detached);
    if (routes.length > 0) sipUriIn('Record-Route', routes[0]);
    const callId = detached(invite.callId);
    const key = dialogKey(callId, tag, detached(invite.fromTag));
    const local = detached(`${invite.header('to')};tag=${tag}`);
    const remote = detached(invite.header('from') ?? '');
    const dialog = new Dialog(
      { callId, key, local, remote, sentBy, routes, caller: false },
      source,
      transport,
    );
    dialog.admit(invite, source);
    dialog.remoteTarget = contactOf(invite) ?? dialog.remoteTarget;
    dialog.fixContact(isSips(invite.target) || isSips(dialog.hop));
    return dialog;
  }

  /** Section 12.1.2. */
  static asUac(
    invite: OutgoingRequest,
    response: SipResponse,
    source: Peer,
    transport: Transport,
  ): Dialog {
    const { callId, from: local, sentBy } = invite;
    const key = dialogKey(callId, response.fromTag, response.toTag);
    const remote = response.header('to') ?? invite.to;
    const routes = response.headers.list('record-route').reverse();
    const dialog = new Dialog(
      { callId, key, local, remote, sentBy, routes, caller: true },
      source,
      transport,
    );
    dialog.localSequence = invite.sequence;
    dialog.refreshTarget(response);
    dialog.fixContact(isSips(invite.target));
    return dialog;
  }

  get source(): Peer {
    return this.hopSelector.source;
  }

  get contact(): string {
    return this.ownContact ?? contactUri(this.params.sentBy, this.source.protocol);
  }

  /** False if the request is out of order (section 12.2.2). */
  admit(request: SipRequest, source: Peer): boolean {
    const { sequence, method } = request;
    // Some peers reuse the last CSeq for another method. That is no retransmission, so allow it.
    const lowest = this.remoteSequence + (method === this.remoteMethod ? 1 : 0);
    if (sequence < lowest) return false;
    this.remoteSequence = sequence;
    this.remoteMethod = method;
    this.hopSelector.follow(request, source, this.hop);
    return true;
  }

  refreshTarget(message: SipMessage): void {
    try {
      this.remoteTarget = contactOf(message) ?? this.remoteTarget;
    } catch {
      // A response with a bad Contact can't be rejected, so keep the current target.
    }
  }

  /** Section 12.2.1.1. An ACK takes the `sequence` of its INVITE. */
  request(
    method: string,
    payload: MessageContent,
    { uri = this.remoteTarget, sequence = ++this.localSequence } = {},
  ): OutgoingRequest {
    const { callId, local: from, remote: to, sentBy } = this.params;
    let { routes } = this.params;
    let target = uri;
    const firstHop = routes.length > 0 ? sipUriIn('Record-Route', routes[0]) : undefined;
    if (firstHop && !firstHop.parameters.has('lr')) {
      routes = [...routes.slice(1), `<${uri}>`];
      target = firstHop.text;
    }
    const { lines, bodies } = payload;
    return { method, target, sentBy, routes, from, to, callId, sequence, lines, bodies };
  }

  /** Rejects with a `TransportFailure`. */
  nextHop(): Promise<Peer> {
    return this.hopSelector.nextHop(this.hop);
  }

  /** Finds another next hop for a transaction whose connection has closed. */
  readonly reroute = (unreachable: Peer | undefined): Promise<Peer | undefined> =>
    this.hopSelector.reroute(this.hop, unreachable);

  private get hop(): string {
    const [route] = this.params.routes;
    try {
      return route ? uriOfAddress(route) : this.remoteTarget;
    } catch {
      // The malformed route came in a response, which can't be rejected. Sending to it will fail.
      return route;
    }
  }

  private fixContact(sips: boolean): void {
    const { protocol } = this.source;
    if (protocol === 'UDP' || protocol === 'TCP') return;
    this.ownContact = contactUri(this.params.sentBy, protocol, sips && isSecure(protocol));
  }
}
