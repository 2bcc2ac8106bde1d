// Sockets that tell when each packet arrived: `poll` calls `receive(packet, bytes, arrivalMs)`,
// and `nowMs` reads the same clock.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { openBackend } from '../dist/engine/sockets/backends.js';

export const HOST = '127.0.0.1';

const SOL_SOCKET = 1;
const SO_TIMESTAMPNS = 35;
// Offsets in 32-bit words: a struct mmsghdr, its iovec, its control message, and the packet.
const IOV_POINTER = 4;
const IOV_COUNT = 6;
const CONTROL_POINTER = 8;
const CONTROL_LENGTH = 10;
const RECEIVED_BYTES = 14;
const IOV = 16;
const CONTROL = 20;
const CONTROL_BYTES = 32;
const TIMESPEC = CONTROL + 4;
const PACKET = 28;
const PACKET_BYTES = 2048;

async function kernelStamped(backend) {
  const { checked, libc, Memory, MSG_DONTWAIT, writeAddress } =
    await import('../dist/engine/sockets/linux/libc.js');
  const memory = new Memory(4 * PACKET + PACKET_BYTES);
  const { words, address } = memory;
  const [header, packet] = [memory.pointer(), memory.bytes.subarray(4 * PACKET)];
  writeAddress(words, IOV_POINTER, address + 4 * IOV);
  writeAddress(words, CONTROL_POINTER, address + 4 * CONTROL);
  writeAddress(words, IOV, address + 4 * PACKET);
  words[IOV + 2] = PACKET_BYTES;
  words[IOV_COUNT] = 1;
  // setsockopt needs the address of a 1.
  const one = memory.pointer(4 * IOV_COUNT);
  return {
    clock: 'kernel timestamps (SO_TIMESTAMPNS)',
    nowMs: () => performance.timeOrigin + performance.now(),
    async open() {
      const socket = await backend.open(HOST, 0);
      checked(libc.setsockopt(socket.fd, SOL_SOCKET, SO_TIMESTAMPNS, one, 4), 'setsockopt');
      socket.poll = (receiver) => {
        for (;;) {
          words[CONTROL_LENGTH] = CONTROL_BYTES;
          if (libc.recvmmsg(socket.fd, header, 1, MSG_DONTWAIT, 0) !== 1) return;
          const arrivalMs = (words[TIMESPEC] >>> 0) * 1000 + words[TIMESPEC + 2] / 1e6;
          receiver.receive(packet, words[RECEIVED_BYTES], arrivalMs);
        }
      };
      return socket;
    },
    close: () => backend.close(),
  };
}

function eventStamped() {
  const sockets = [];
  return {
    clock: "the generator's event loop, which adds jitter of its own",
    nowMs: () => performance.now(),
    async open() {
      const udp = createSocket('udp4').bind(0, HOST);
      sockets.push(udp);
      await once(udp, 'listening');
      let peer;
      const arrivals = [];
      udp.on('message', (packet) => peer && arrivals.push([packet, performance.now()]));
      udp.on('error', () => undefined);
      return {
        port: udp.address().port,
        setPeer: (newPeer) => (peer = newPeer),
        send: (packet) => udp.send(Buffer.from(packet), peer.port, peer.address),
        poll(receiver) {
          for (const [packet, ms] of arrivals.splice(0))
            receiver.receive(packet, packet.length, ms);
        },
      };
    },
    close: () => sockets.splice(0).forEach((udp) => udp.close()),
  };
}

export function openStampedSockets() {
  return openBackend('libc').then(kernelStamped, eventStamped);
}
