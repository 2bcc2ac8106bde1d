import type { Log } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { IDLE_CONNECTION_MS, MAX_CONNECTIONS, PARTIAL_MESSAGE_MS } from '../limits.js';
import { parseDatagram, type ParsedMessage } from '../message/parse.js';
import { type FramerListener, Framer } from './framer.js';
import { type Connection, isWebSocket, type Peer } from './network.js';

export interface TransportListener {
  message(parsed: ParsedMessage, source: Peer): void;
  /** Without an `error`, the peer closed it cleanly. */
  connectionClosed(peer: Peer, error: Error | undefined): void;
  carriesCall(peer: Peer): boolean;
}

const PING = Buffer.from('\r\n\r\n');
const PONG = Buffer.from('\r\n');

/**
 * Includes the TLS host name, because a connection verified for one name is not valid for another.
 */
function keyOf({ protocol, address, port, name = '' }: Peer): string {
  return `${protocol} ${address} ${port} ${name}`;
}

/** Each WebSocket message is one SIP message, which needs no Content-Length (RFC 7118 5.1). */
function unframed(listener: FramerListener): Pick<Framer, 'inMessage' | 'push'> {
  const push = (bytes: Buffer): void => {
    const parsed = parseDatagram(bytes);
    if (parsed) listener.message(parsed);
    else if (bytes.equals(PING)) listener.ping();
    else if (bytes.toString().trim()) listener.broken('the data is not SIP');
  };
  return { inMessage: false, push };
}

export function samePeer(a: Peer, b: Peer): boolean {
  return a.port === b.port && a.address === b.address && a.protocol === b.protocol;
}

/** The open connections, whichever side opened them, by the address of their far end. */
export class ConnectionTable {
  private readonly open = new Map<string, { connection: Connection; timer: Timer }>();

  constructor(
    private readonly listener: TransportListener,
    private readonly log: Log,
  ) {}

  get size(): number {
    return this.open.size;
  }

  to(peer: Peer): Connection | undefined {
    return this.open.get(keyOf(peer))?.connection;
  }

  /** False, with the connection closed, if there are too many. */
  add(connection: Connection): boolean {
    const { peer } = connection;
    const key = keyOf(peer);
    this.drop(key);
    if (this.open.size >= MAX_CONNECTIONS) {
      this.log.warn({ peer, limit: MAX_CONNECTIONS }, 'Refused a SIP connection: too many');
      connection.close();
      return false;
    }
    const timer = new Timer();
    const isOpen = (): boolean => this.to(peer) === connection;
    const abandon = (cause: string): void => {
      this.log.warn({ peer, cause }, 'Closed a SIP connection');
      this.drop(key);
      this.listener.connectionClosed(peer, undefined);
    };
    const awaitTraffic = (): void =>
      timer.set(IDLE_CONNECTION_MS, () => {
        if (this.listener.carriesCall(peer)) awaitTraffic();
        else this.drop(key);
      });
    let sameMessage = false;
    const frames: FramerListener = {
      message: (parsed) => {
        sameMessage = false;
        this.listener.message(parsed, peer);
      },
      ping: () => connection.write(PONG),
      broken: abandon,
    };
    const framer = isWebSocket(peer.protocol) ? unframed(frames) : new Framer(frames);
    this.open.set(key, { connection, timer });
    awaitTraffic();
    connection.listen({
      data: (bytes) => {
        sameMessage = framer.inMessage;
        if (isOpen()) framer.push(bytes);
        if (!isOpen()) return;
        if (!framer.inMessage) awaitTraffic();
        else if (!sameMessage) timer.set(PARTIAL_MESSAGE_MS, () => abandon('half a message'));
      },
      closed: (error) => {
        if (!isOpen()) return;
        this.drop(key);
        this.listener.connectionClosed(peer, error);
      },
    });
    return true;
  }

  close(): void {
    for (const key of this.open.keys()) this.drop(key);
  }

  private drop(key: string): void {
    const entry = this.open.get(key);
    this.open.delete(key);
    entry?.timer.clear();
    entry?.connection.close();
  }
}
