// SIP over WebSocket, as a server (RFC 7118).
import { isUtf8 } from 'node:buffer';
import { createServer, type IncomingMessage, type Server, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { type WebSocket, WebSocketServer } from 'ws';
import { MAX_MESSAGE_BYTES, MAX_UNSENT_BYTES } from '../limits.js';
import type { Connection, ConnectionPolicy, Peer } from './network.js';

const SUBPROTOCOL = 'sip';

export function connectionOverWebSocket(
  socket: WebSocket,
  peer: Peer,
  localAddress: string,
): Connection {
  let failure: Error | undefined;
  const ifReading = (send: () => void): void => {
    if (socket.bufferedAmount <= MAX_UNSENT_BYTES) return send();
    failure = new Error('peer is not reading');
    socket.terminate();
  };
  socket.on('error', (error) => (failure = error));
  socket.on('ping', (bytes) => ifReading(() => socket.pong(bytes)));
  return {
    peer,
    localAddress,
    listen(listener) {
      socket.on('message', (bytes) => listener.data(bytes as Buffer));
      socket.on('close', () => listener.closed(failure));
    },
    // Section 4.2: a text frame if the message is UTF-8, since browser scripts handle text best.
    write: (bytes) => ifReading(() => socket.send(bytes, { binary: !isUtf8(bytes) })),
    close() {
      socket.close();
      socket.terminate();
    },
  };
}

function rejectionFor(
  { headers }: IncomingMessage,
  policy: ConnectionPolicy,
): [number, string] | undefined {
  const origin = headers.origin ?? headers['sec-websocket-origin'];
  if (origin !== undefined && !policy.allowsOrigin(String(origin))) {
    return [403, 'Pages of this origin are not allowed'];
  }
  const offered = headers['sec-websocket-protocol']?.split(',').map((name) => name.trim());
  return offered?.includes(SUBPROTOCOL) ? undefined : [400, 'The subprotocol must be "sip"'];
}

/** An HTTP server with no port of its own: it is handed sockets through its `connection` event. */
export function webSocketUpgrader(
  policy: ConnectionPolicy,
  upgraded: (webSocket: WebSocket, socket: Socket) => void,
): Server {
  const webSockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    maxPayload: MAX_MESSAGE_BYTES,
    handleProtocols: () => SUBPROTOCOL,
  });
  const server = createServer((_, response) => {
    response.writeHead(426, { Upgrade: 'websocket', Connection: 'close' });
    response.end('This port speaks SIP over WebSocket\n');
  });
  return server.on('upgrade', (request, _, head) => {
    const { socket } = request;
    const rejection = rejectionFor(request, policy);
    if (!rejection) {
      return webSockets.handleUpgrade(request, socket, head, (opened) => upgraded(opened, socket));
    }
    const [status, cause] = rejection;
    policy.reportDropped(socket.remoteAddress, cause);
    socket.on('error', () => undefined);
    socket.write(
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n${cause}\n`,
    );
    socket.destroySoon();
  });
}
