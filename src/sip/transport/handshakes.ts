import type { Server as HttpServer } from 'node:http';
import type { Socket } from 'node:net';
import { createServer, type Server as TlsServer, type TLSSocket } from 'node:tls';
import { Timer } from '../../support/timer.js';
import { HANDSHAKE_MS, MAX_HANDSHAKES } from '../limits.js';
import { type Connection, type Door, isSecure, type Peer, type TlsOptions } from './network.js';
import { connectionOver, plainError } from './stream-connection.js';
import { connectionOverWebSocket, webSocketUpgrader } from './web-socket.js';

interface Handshake {
  socket: Socket;
  peer: Peer;
  localAddress: string;
  deadline: Timer;
}

/** The same for a TCP socket and for the TLS socket around it. */
function keyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Not the fingerprint, so that a client stays itself when its certificate is renewed. */
function holderOf(socket: TLSSocket): string | undefined {
  const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
  return certificate && JSON.stringify([certificate.subject, certificate.subjectAltName]);
}

/** Takes the sockets of one port through TLS, the WebSocket upgrade, or both. */
export class Handshakes {
  private readonly pending = new Map<string, Handshake>();
  private readonly upgrader: HttpServer | undefined;
  private secured: { options: TlsOptions; server: TlsServer } | undefined;

  constructor(
    private readonly door: Door,
    private readonly accept: (connection: Connection) => void,
  ) {
    if (door.protocol === 'TLS') return;
    this.upgrader = webSocketUpgrader(door.keeper, (webSocket, socket) =>
      this.finish(socket, (...ends) => connectionOverWebSocket(webSocket, ...ends)),
    );
  }

  begin(socket: Socket, peer: Peer, localAddress: string): void {
    const abandon = (key: string, cause: string): void => {
      const abandoned = this.take(key);
      this.door.keeper.turnedAway(abandoned?.peer.address, cause);
      abandoned?.socket.destroy();
    };
    if (this.pending.size >= MAX_HANDSHAKES) {
      // The oldest goes, so that silent sockets can't keep a prompt client out.
      const [oldest] = this.pending.keys();
      abandon(oldest, 'Too many handshakes are under way');
    }
    const key = keyOf(socket);
    const deadline = new Timer();
    deadline.set(HANDSHAKE_MS, () => abandon(key, 'The handshake took too long'));
    this.take(key)?.socket.destroy();
    this.pending.set(key, { socket, peer, localAddress, deadline });
    socket.on('close', () => this.pending.get(key)?.socket === socket && this.take(key));
    (isSecure(peer.protocol) ? this.tlsServer() : this.upgrader)?.emit('connection', socket);
  }

  close(): void {
    for (const key of this.pending.keys()) this.take(key)?.socket.destroy();
  }

  /** One for each certificate. Those before it live on in the connections that they made. */
  private tlsServer(): TlsServer {
    const { keeper } = this.door;
    const options = this.door.tls();
    if (this.secured?.options === options) return this.secured.server;
    const requestCert = keeper.wantsCertificates;
    const server = createServer({ ...options, requestCert }, (socket) => {
      const handshake = this.pending.get(keyOf(socket));
      if (handshake) handshake.peer = { ...handshake.peer, certificate: holderOf(socket) };
      if (this.upgrader) this.upgrader.emit('connection', socket);
      else this.finish(socket, (...ends) => connectionOver(socket, ...ends));
    });
    server.on('tlsClientError', (error, socket) => {
      const cause = String(socket.authorizationError ?? plainError(error).message);
      keeper.turnedAway(socket.remoteAddress, `The TLS handshake failed: ${cause}`);
      socket.destroy();
    });
    this.secured = { options, server };
    return server;
  }

  private finish(socket: Socket, wrap: (peer: Peer, localAddress: string) => Connection): void {
    const handshake = this.take(keyOf(socket));
    if (handshake) this.accept(wrap(handshake.peer, handshake.localAddress));
    else socket.destroy();
  }

  private take(key: string): Handshake | undefined {
    const handshake = this.pending.get(key);
    this.pending.delete(key);
    handshake?.deadline.clear();
    return handshake;
  }
}
