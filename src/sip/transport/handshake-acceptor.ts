import type { Server as HttpServer } from 'node:http';
import type { Socket } from 'node:net';
import { createServer, type Server as TlsServer, type TLSSocket } from 'node:tls';
import { Timer } from '../../support/timer.js';
import { HANDSHAKE_MS, MAX_HANDSHAKES } from '../limits.js';
import {
  type Connection,
  type ListenOptions,
  isSecure,
  type Peer,
  type TlsOptions,
} from './network.js';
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

/**
 * The certificate's subject. Unlike a fingerprint, it stays the same when the certificate is
 * renewed.
 */
function subjectOf(socket: TLSSocket): string | undefined {
  const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
  return certificate && JSON.stringify([certificate.subject, certificate.subjectAltName]);
}

/** Takes the sockets of one port through TLS, the WebSocket upgrade, or both. */
export class HandshakeAcceptor {
  private readonly pending = new Map<string, Handshake>();
  private readonly upgrader: HttpServer | undefined;
  private secured: { options: TlsOptions; server: TlsServer } | undefined;

  constructor(
    private readonly listenOptions: ListenOptions,
    private readonly accept: (connection: Connection) => void,
  ) {
    if (listenOptions.protocol === 'TLS') return;
    this.upgrader = webSocketUpgrader(listenOptions.policy, (webSocket, socket) =>
      this.finish(socket, (...ends) => connectionOverWebSocket(webSocket, ...ends)),
    );
  }

  begin(socket: Socket, peer: Peer, localAddress: string): void {
    const abandon = (key: string, cause: string): void => {
      const abandoned = this.take(key);
      this.listenOptions.policy.reportDropped(abandoned?.peer.address, cause);
      abandoned?.socket.destroy();
    };
    if (this.pending.size >= MAX_HANDSHAKES) {
      // Drop the oldest, so that idle sockets can't block new clients.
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

  /** Makes a new server when the certificate changes. Open connections keep using the old one. */
  private tlsServer(): TlsServer {
    const { policy } = this.listenOptions;
    const options = this.listenOptions.tls();
    if (this.secured?.options === options) return this.secured.server;
    const requestCert = policy.requiresCertificate;
    const server = createServer({ ...options, requestCert }, (socket) => {
      const handshake = this.pending.get(keyOf(socket));
      if (handshake) handshake.peer = { ...handshake.peer, certificate: subjectOf(socket) };
      if (this.upgrader) this.upgrader.emit('connection', socket);
      else this.finish(socket, (...ends) => connectionOver(socket, ...ends));
    });
    server.on('tlsClientError', (error, socket) => {
      const cause = String(socket.authorizationError ?? plainError(error).message);
      policy.reportDropped(socket.remoteAddress, `The TLS handshake failed: ${cause}`);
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
