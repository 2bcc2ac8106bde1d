import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createServer, isIPv4, isIPv6, type AddressInfo } from 'node:net';
import { networkInterfaces } from 'node:os';
import { TurnBatch } from '../../support/turn-batch.js';
import { HandshakeAcceptor } from './handshake-acceptor.js';
import type { Network, Peer } from './network.js';
import { connectionOver, connectTo, type SocketHook, withTcpOptions } from './stream-connection.js';

// The kernel lowers it to its own limit (net.core.rmem_max on Linux).
const RECEIVE_BUFFER_BYTES = 8 * 1024 * 1024;
const MAPPED_PREFIX = '::ffff:';
const DISCARD_PORT = 9;

/** A dual-stack socket shows IPv4 peers in IPv6 form. */
function unmapped(address: string): string {
  return address.startsWith(MAPPED_PREFIX) ? address.slice(MAPPED_PREFIX.length) : address;
}

function udpSocketFor(address: string, reuseAddr = false): UdpSocket {
  const family = isIPv6(address) ? 6 : 4;
  // Hosts are always IP addresses here. Skipping the resolver lets `send` finish before a later
  // `close`.
  return createSocket({
    type: `udp${family}`,
    reuseAddr,
    lookup: (host, _, done) => done(null, host, family),
  });
}

function growReceiveBuffer(socket: UdpSocket): void {
  for (let bytes = RECEIVE_BUFFER_BYTES; bytes > socket.getRecvBufferSize(); bytes /= 2) {
    try {
      return socket.setRecvBufferSize(bytes);
    } catch {
      // BSD kernels refuse a size over their limit, so try a smaller one.
    }
  }
}

interface Datagram {
  bytes: Buffer;
  address: string;
  port: number;
  onError: ((error: Error) => void) | undefined;
}

function transmit(socket: UdpSocket, { bytes, address, port, onError }: Datagram): void {
  try {
    socket.send(bytes, port, address, onError && ((error) => error && onError(error)));
  } catch (error) {
    onError?.(error as Error);
  }
}

/** The operating system's own network. `onOpen` gets each socket before it carries any SIP. */
export const socketNetwork = (onOpen?: SocketHook): Network => ({
  async bindDatagram(address, port, listener, shared) {
    const socket = udpSocketFor(address, shared);
    const listening = once(socket, 'listening');
    socket.bind(port, address);
    await listening.catch((error: unknown) => {
      socket.close();
      throw error;
    });
    growReceiveBuffer(socket);
    onOpen?.(socket);
    // A failed read loses one datagram, which the peer sends again.
    socket.on('error', () => undefined);
    socket.on('message', (bytes, from) => listener(bytes, unmapped(from.address), from.port));
    const dualStack = isIPv6(address);
    const outbox = new TurnBatch<Datagram>((datagrams) => {
      for (const datagram of datagrams) transmit(socket, datagram);
    });
    let closed: Promise<void> | undefined;
    return {
      port: socket.address().port,
      send(bytes, to, toPort, onError) {
        const target = dualStack && isIPv4(to) ? MAPPED_PREFIX + to : to;
        outbox.add({ bytes, address: target, port: toPort, onError });
      },
      close() {
        outbox.flush();
        return (closed ??= new Promise((resolve) => socket.close(resolve)));
      },
    };
  },

  async listen(address, port, accept, listenOptions) {
    const protocol = listenOptions?.protocol ?? 'TCP';
    const handshakes =
      listenOptions && protocol !== 'TCP'
        ? new HandshakeAcceptor(listenOptions, accept)
        : undefined;
    const server = createServer((socket) => {
      const { remoteAddress, remotePort, localAddress } = socket;
      if (!remoteAddress || !remotePort || !localAddress) return void socket.destroy();
      const peer: Peer = { protocol, address: unmapped(remoteAddress), port: remotePort };
      if (listenOptions && !listenOptions.policy.allowsAddress(peer.address)) {
        listenOptions.policy.reportDropped(peer.address, 'This address is not allowed');
        socket.resetAndDestroy();
      } else if (handshakes) handshakes.begin(withTcpOptions(socket), peer, unmapped(localAddress));
      else accept(connectionOver(withTcpOptions(socket), peer, unmapped(localAddress)));
    });
    await once(server.listen(port, address), 'listening');
    // Accepted connections inherit its options.
    onOpen?.(server);
    // A failed accept costs one peer its connection; the listener goes on.
    server.on('error', () => undefined);
    return {
      port: (server.address() as AddressInfo).port,
      close() {
        handshakes?.close();
        return new Promise((resolve) => server.close(() => resolve()));
      },
    };
  },

  connect: (peer, localAddress, tls) => connectTo(peer, localAddress, tls, onOpen),

  interfaceAddresses() {
    try {
      return Object.values(networkInterfaces()).flatMap((all = []) => all.map((it) => it.address));
    } catch {
      // Some sandboxes forbid listing the interfaces.
      return [];
    }
  },

  async lookup(name, family) {
    const found = await lookup(name, { family, all: true });
    return (found.find((entry) => entry.family === 4) ?? found[0]).address;
  },

  async localAddressFor(address) {
    // Connecting a UDP socket picks a route and sends nothing.
    const socket = udpSocketFor(address);
    try {
      const connected = once(socket, 'connect');
      socket.connect(DISCARD_PORT, address);
      await connected;
      return socket.address().address;
    } finally {
      socket.close();
    }
  },
});

export const SOCKET_NETWORK = socketNetwork();
