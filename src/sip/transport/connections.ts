import type { Log } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { IDLE_CONNECTION_MS, MAX_CONNECTIONS, PARTIAL_MESSAGE_MS } from '../limits.js';
import type { Parsed } from '../message/parse.js';
import { Framer } from './framer.js';
import type { Connection, Peer } from './network.js';

export interface TransportListener {
  message(parsed: Parsed, source: Peer): void;
  connectionFailed(peer: Peer, error: Error): void;
  carriesCall(peer: Peer): boolean;
}

const PONG = Buffer.from('\r\n');

function keyOf({ protocol, address, port }: Peer): string {
  return `${protocol} ${address} ${port}`;
}

export function samePeer(a: Peer, b: Peer): boolean {
  return a.port === b.port && a.address === b.address && a.protocol === b.protocol;
}

/** The open connections, whichever side opened them, by the address of their far end. */
export class Connections {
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
    };
    const awaitTraffic = (): void =>
      timer.set(IDLE_CONNECTION_MS, () => {
        if (this.listener.carriesCall(peer)) awaitTraffic();
        else this.drop(key);
      });
    let sameMessage = false;
    const framer = new Framer({
      message: (parsed) => {
        sameMessage = false;
        this.listener.message(parsed, peer);
      },
      ping: () => connection.write(PONG),
      broken: abandon,
    });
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
        if (error) this.listener.connectionFailed(peer, error);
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
