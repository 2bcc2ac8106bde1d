import type { Socket as UdpSocket } from 'node:dgram';
import { connect, isIP, type Server, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { HANDSHAKE_MS, MAX_UNSENT_BYTES } from '../limits.js';
import type { Connection, Peer, TlsOptions } from './network.js';

const KEEP_ALIVE_MS = 60_000;
const FLUSH_MS = 1000;

export type SocketHook = (socket: UdpSocket | Socket | Server) => void;

export function withTcpOptions<T extends Socket>(socket: T): T {
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
}

/** Reduces an OpenSSL error to its reason: the full message is mostly codes and file names. */
export function plainError(error: Error): Error {
  return 'library' in error && 'reason' in error ? new Error(String(error.reason)) : error;
}

/** A connection over TCP or TLS. */
export function connectionOver(socket: Socket, peer: Peer, localAddress?: string): Connection {
  let failure: Error | undefined;
  socket.on('error', (error) => (failure = plainError(error)));
  return {
    peer,
    localAddress,
    listen(listener) {
      socket.on('data', (bytes) => listener.data(bytes));
      socket.on('close', () => listener.closed(failure));
    },
    write(bytes) {
      if (socket.writableLength > MAX_UNSENT_BYTES)
        socket.destroy(new Error('peer is not reading'));
      else socket.write(bytes);
    },
    close() {
      if (socket.connecting || socket.writableLength === 0) return void socket.destroy();
      // TLS takes one write at a time, so our last message may still be waiting.
      socket.destroySoon();
      setTimeout(() => socket.destroy(), FLUSH_MS).unref();
    },
  };
}

export function connectTo(
  peer: Peer,
  localAddress?: string,
  tls?: TlsOptions,
  onOpen?: SocketHook,
): Connection {
  const { address, port, name = address } = peer;
  const plain = withTcpOptions(connect({ host: address, port, localAddress }));
  if (onOpen) plain.once('connect', () => onOpen(plain));
  if (peer.protocol === 'TCP') return connectionOver(plain, peer);
  try {
    // `host` is what the certificate must name. SNI can't carry an address (RFC 6066 section 3).
    const servername = isIP(name) ? undefined : name;
    const socket = connectTls({ ...tls, socket: plain, host: name, servername });
    const giveUp = (): void => void socket.destroy(new Error('the TLS handshake took too long'));
    const deadline = setTimeout(giveUp, HANDSHAKE_MS);
    for (const event of ['secureConnect', 'close'])
      socket.once(event, () => clearTimeout(deadline));
    return connectionOver(socket, peer);
  } catch (error) {
    return connectionOver(plain.destroy(error as Error), peer);
  }
}
