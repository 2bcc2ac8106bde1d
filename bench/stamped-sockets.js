// Sockets that many legs share, which costs the generator far less than one for each, and that tell
// when each packet arrived. `read` calls `receive(packet, bytes, arrivalMs)` on the entry of
// `receivers` for the packet's source port, and `nowMs` reads the same clock.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { openBackend } from '../dist/media/engine/sockets/backends.js';

export const HOST = '127.0.0.1';
/** The most packets that may be sent between two flushes. */
export const LEGS_PER_SOCKET = 50;

const SOL_SOCKET = 1;
const SO_TIMESTAMPNS = 35;
const SYS_SENDMMSG = { x64: 307, arm64: 269 }[process.arch];
const LOOPBACK_WORD = 0x0100007f;
// Offsets in 32-bit words. First those of a struct mmsghdr.
const HEADER_WORDS = 16;
const NAME_POINTER = 0;
const NAME_LENGTH = 2;
const IOV_POINTER = 4;
const IOV_COUNT = 6;
const CONTROL_POINTER = 8;
const CONTROL_LENGTH = 10;
const MESSAGE_BYTES = 14;
// Then those of the slot that it points to.
const NAME = 0;
const IOV = 4;
const CONTROL = 8;
const TIMESPEC = CONTROL + 4;
const PACKET = 16;
const CONTROL_BYTES = 32;
const PACKET_BYTES = 576;
const SLOT_WORDS = PACKET + PACKET_BYTES / 4;

const swapBytes = (port) => ((port & 0xff) << 8) | ((port >> 8) & 0xff);
const slotAt = (index) => LEGS_PER_SOCKET * HEADER_WORDS + index * SLOT_WORDS;

async function kernelStamped(backend) {
  const { AF_INET, checked, libc, Memory, MSG_DONTWAIT, writeAddress } =
    await import('../dist/media/engine/sockets/linux/libc.js');

  function messages() {
    const memory = new Memory(4 * slotAt(LEGS_PER_SOCKET));
    const { words, bytes, address } = memory;
    const packets = Array.from({ length: LEGS_PER_SOCKET }, (_, index) => {
      const [header, slot] = [index * HEADER_WORDS, slotAt(index)];
      const point = (from, to) => writeAddress(words, from, address + 4 * (slot + to));
      point(header + NAME_POINTER, NAME);
      point(header + IOV_POINTER, IOV);
      point(header + CONTROL_POINTER, CONTROL);
      point(slot + IOV, PACKET);
      words[header + NAME_LENGTH] = 16;
      words[header + IOV_COUNT] = 1;
      words[slot + NAME + 1] = LOOPBACK_WORD;
      words[slot + IOV + 2] = PACKET_BYTES;
      return bytes.subarray(4 * (slot + PACKET), 4 * (slot + SLOT_WORDS));
    });
    return { words, packets, headers: memory.pointer(), one: memory.pointer(4 * IOV_COUNT) };
  }
  const [inbox, outbox] = [messages(), messages()];
  let unsent = 0;

  function read(fd, receivers) {
    const { words, packets, headers } = inbox;
    for (let count = LEGS_PER_SOCKET; count === LEGS_PER_SOCKET;) {
      for (let i = 0; i < count; i++) words[i * HEADER_WORDS + CONTROL_LENGTH] = CONTROL_BYTES;
      count = libc.recvmmsg(fd, headers, LEGS_PER_SOCKET, MSG_DONTWAIT, 0);
      for (let i = 0; i < count; i++) {
        const slot = slotAt(i);
        const arrivalMs = (words[slot + TIMESPEC] >>> 0) * 1000 + words[slot + TIMESPEC + 2] / 1e6;
        const receiver = receivers.get(swapBytes(words[slot + NAME] >>> 16));
        receiver?.receive(packets[i], words[i * HEADER_WORDS + MESSAGE_BYTES], arrivalMs);
      }
    }
  }

  return {
    clock: 'kernel timestamps (SO_TIMESTAMPNS)',
    nowMs: () => performance.timeOrigin + performance.now(),
    async open() {
      const { fd, port } = await backend.open(HOST, 0, { bursty: true });
      checked(libc.setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, inbox.one, 4), 'setsockopt');
      const receivers = new Map();
      return {
        port,
        receivers,
        read: () => read(fd, receivers),
        send(packet, bytes, toPort) {
          const slot = slotAt(unsent);
          outbox.words[slot + NAME] = AF_INET | (swapBytes(toPort) << 16);
          outbox.words[slot + IOV + 2] = bytes;
          outbox.packets[unsent++].set(packet);
        },
        flush() {
          libc.syscall(SYS_SENDMMSG, fd, outbox.headers, unsent, 0, 0, 0);
          unsent = 0;
        },
      };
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
      const receivers = new Map();
      udp.on('message', (packet, { port }) =>
        receivers.get(port)?.receive(packet, packet.length, performance.now()),
      );
      udp.on('error', () => undefined);
      return {
        port: udp.address().port,
        receivers,
        read() {},
        send: (packet, bytes, port) => udp.send(Buffer.from(packet.subarray(0, bytes)), port, HOST),
        flush() {},
      };
    },
    close: () => sockets.splice(0).forEach((udp) => udp.close()),
  };
}

export function openStampedSockets() {
  return openBackend('libc').then(kernelStamped, eventStamped);
}
