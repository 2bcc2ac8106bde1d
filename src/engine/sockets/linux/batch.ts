import { MAX_PACKET_BYTES, PACKETS_PER_POLL } from '../socket.js';
import { SOCKADDR_BYTES } from './endpoint.js';
import { libc, Memory, MSG_DONTWAIT, MSG_TRUNC, writeAddress } from './libc.js';

// Word offsets in struct mmsghdr, which begins with a struct msghdr.
const HEADER_WORDS = 16;
const NAME = 0;
export const NAME_LENGTH = 2;
const IOV = 4;
const IOV_LENGTH = 6;
const MESSAGE_LENGTH = 14;

// After the headers, each packet has a slot: a struct iovec, its source, and its data.
const SLOTS_AT = PACKETS_PER_POLL * HEADER_WORDS * 4;
const SOURCE_AT = 16;
const DATA_AT = 64;
const SLOT_BYTES = DATA_AT + MAX_PACKET_BYTES;

/** The buffers for `recvmmsg`, shared by all the sockets of a thread. */
export class Batch {
  private readonly memory = new Memory(SLOTS_AT + PACKETS_PER_POLL * SLOT_BYTES);
  private readonly headers = this.memory.pointer();
  readonly words = this.memory.words;
  readonly packets: Uint8Array[] = [];

  constructor() {
    const { words, bytes, address } = this.memory;
    for (let index = 0; index < PACKETS_PER_POLL; index++) {
      const header = index * HEADER_WORDS;
      const slot = SLOTS_AT + index * SLOT_BYTES;
      writeAddress(words, header + NAME, address + slot + SOURCE_AT);
      words[header + NAME_LENGTH] = SOCKADDR_BYTES;
      writeAddress(words, header + IOV, address + slot);
      words[header + IOV_LENGTH] = 1;
      writeAddress(words, slot / 4, address + slot + DATA_AT);
      words[slot / 4 + 2] = MAX_PACKET_BYTES;
      this.packets.push(bytes.subarray(slot + DATA_AT, slot + SLOT_BYTES));
    }
  }

  /** Returns how many packets were waiting, up to `most`. */
  read(fd: number, most: number): number {
    const count = libc.recvmmsg(fd, this.headers, most, MSG_DONTWAIT | MSG_TRUNC, 0);
    // The kernel wrote each source's length there, and the next socket's may be longer.
    for (let index = 0; index < count; index++) {
      this.words[index * HEADER_WORDS + NAME_LENGTH] = SOCKADDR_BYTES;
    }
    return Math.max(count, 0);
  }

  /** The datagram's whole length, even if it did not fit. */
  bytesOf(index: number): number {
    return this.words[index * HEADER_WORDS + MESSAGE_LENGTH];
  }

  /** Where in `words` its sockaddr is. */
  sourceOf(index: number): number {
    return (SLOTS_AT + index * SLOT_BYTES + SOURCE_AT) >> 2;
  }
}

/** Copies a packet to `to` at `at`, where there must be room for the longest. Allocates nothing. */
export function copyPacket(packet: Uint8Array, bytes: number, to: Uint8Array, at: number): void {
  // Copying the unused end of the caller's buffer too is cheaper than making a shorter view of it.
  if (packet.length <= MAX_PACKET_BYTES) to.set(packet, at);
  else for (let index = 0; index < bytes; index++) to[at + index] = packet[index];
}
