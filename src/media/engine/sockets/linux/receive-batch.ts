import { MAX_PACKET_BYTES, PACKETS_PER_POLL } from '../socket.js';
import { SOCKADDR_BYTES } from './sockaddr.js';
import { libc, Memory, MSG_DONTWAIT, MSG_TRUNC, writeAddress } from './libc.js';

// Word offsets in struct mmsghdr, which begins with a struct msghdr.
const HEADER_WORDS = 16;
const NAME = 0;
export const NAME_LENGTH = 2;
const IOV = 4;
const IOV_LENGTH = 6;
const CONTROL = 8;
const CONTROL_LENGTH = 10;
const MESSAGE_LENGTH = 14;

// After the headers, each packet has a slot: a struct iovec, its source, its arrival time, and
// its data.
const SLOTS_AT = PACKETS_PER_POLL * HEADER_WORDS * 4;
const SOURCE_AT = 16;
const CONTROL_AT = SOURCE_AT + SOCKADDR_BYTES;
// A struct cmsghdr and then a struct timeval, of 16 bytes each.
const CONTROL_BYTES = 32;
const SECONDS_WORD = 4;
const MICROSECONDS_WORD = 6;
const DATA_AT = 128;
/** A longer wait means that the system clock was set in between. */
const LONGEST_WAIT_MS = 5000;
const SLOT_BYTES = DATA_AT + MAX_PACKET_BYTES;

/** The buffers for `recvmmsg`, shared by all the sockets of a thread. */
export class ReceiveBatch {
  private readonly memory = new Memory(SLOTS_AT + PACKETS_PER_POLL * SLOT_BYTES);
  private readonly headers = this.memory.pointer();
  readonly words = this.memory.words;
  readonly packets: Uint8Array[] = [];
  /** The index of the packet that is being handed over. */
  current = 0;
  private used = PACKETS_PER_POLL;

  constructor() {
    const { words, bytes, address } = this.memory;
    for (let index = 0; index < PACKETS_PER_POLL; index++) {
      const header = index * HEADER_WORDS;
      const slot = SLOTS_AT + index * SLOT_BYTES;
      writeAddress(words, header + NAME, address + slot + SOURCE_AT);
      writeAddress(words, header + IOV, address + slot);
      words[header + IOV_LENGTH] = 1;
      writeAddress(words, header + CONTROL, address + slot + CONTROL_AT);
      writeAddress(words, slot / 4, address + slot + DATA_AT);
      words[slot / 4 + 2] = MAX_PACKET_BYTES;
      this.packets.push(bytes.subarray(slot + DATA_AT, slot + SLOT_BYTES));
    }
  }

  /** Returns how many packets were waiting, up to `most`. */
  read(fd: number, most: number): number {
    // Resets the buffer lengths, which the kernel overwrote with the lengths that it used.
    for (let index = 0; index < this.used; index++) {
      this.words[index * HEADER_WORDS + NAME_LENGTH] = SOCKADDR_BYTES;
      this.words[index * HEADER_WORDS + CONTROL_LENGTH] = CONTROL_BYTES;
    }
    const count = libc.recvmmsg(fd, this.headers, most, MSG_DONTWAIT | MSG_TRUNC, 0);
    return (this.used = Math.max(count, 0));
  }

  /** How long ago the `current` packet arrived; 0 unless its socket has SO_TIMESTAMP. */
  waitedMs(): number {
    const { words, current } = this;
    if (words[current * HEADER_WORDS + CONTROL_LENGTH] < CONTROL_BYTES) return 0;
    const at = (SLOTS_AT + current * SLOT_BYTES + CONTROL_AT) >> 2;
    const arrivedMs =
      (words[at + SECONDS_WORD] >>> 0) * 1000 + words[at + MICROSECONDS_WORD] / 1000;
    const waitedMs = Date.now() - Math.floor(arrivedMs);
    return waitedMs > 0 && waitedMs < LONGEST_WAIT_MS ? waitedMs : 0;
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
