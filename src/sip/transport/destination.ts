import { Refusal } from '../../support/errors.js';
import type { SipRequest } from '../message/message.js';
import type { SipUri } from '../message/uri.js';
import { isWebSocket, type Peer, type Protocol } from './network.js';

export function defaultPortOf(protocol: Protocol): number {
  return protocol === 'TLS' ? 5061 : 5060;
}

/**
 * Where a response goes without `rport` or an open connection: the source address, at the Via's
 * port.
 */
export function responseAddressOf({ via }: SipRequest, source: Peer): Peer {
  if (!via) return source;
  const { protocol, address, localAddress } = source;
  const peer = { protocol, address, port: via.port ?? defaultPortOf(protocol), localAddress };
  return protocol === 'TLS' ? { ...peer, name: via.host } : peer;
}

/** The transport for `uri`, in a call that has used `usual` so far. Throws a 503 `Refusal`. */
export function protocolFor(uri: SipUri, usual: Protocol): Protocol {
  // A WebSocket client can't be dialled: its Contact is a name under .invalid (RFC 7118 appendix
  // B).
  if (isWebSocket(usual)) throw new Refusal(503, 'The WebSocket is closed');
  const named = uri.parameters.get('transport')?.toUpperCase() ?? usual;
  if (named !== 'UDP' && named !== 'TCP' && named !== 'TLS') {
    throw new Refusal(503, `The transport ${named} is not supported`);
  }
  // A call never falls back from TLS, since its SDP may hold keys.
  return uri.scheme === 'sips' || usual === 'TLS' ? 'TLS' : named;
}
