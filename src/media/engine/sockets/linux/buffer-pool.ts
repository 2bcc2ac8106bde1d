import { MAX_PACKET_BYTES } from '../socket.js';
import { SOCKADDR_BYTES } from './sockaddr.js';
import { Memory, writeAddress } from './libc.js';
import type { Ring } from './ring.js';

const REGISTER_PBUF_RING = 22;
const LARGEST_PAGE_BYTES = 65536;

/** The most that are on offer to the kernel at once. */
const RING_ENTRIES = 2048;
const ENTRY_WORDS = 4;
/** The ring's 16-bit tail lies in a spare field of its first entry. */
const TAIL_HALF_WORD = 7;

/** Only those that come into use take up memory. */
const BUFFERS = 8192;
// A buffer holds a struct io_uring_recvmsg_out, the source, and the data.
const PAYLOAD_LENGTH_WORD = 2;
const SOURCE_AT = 16;
const DATA_AT = SOURCE_AT + SOCKADDR_BYTES;
const BUFFER_BYTES = 64 + MAX_PACKET_BYTES;

export const NO_BUFFER = -1;

/** The buffers that the kernel receives into, as group 0 of a ring. They are known by number. */
export class BufferPool {
  private readonly memory = new Memory(BUFFERS * BUFFER_BYTES);
  readonly words = this.memory.words;
  /** For each buffer, the next in its list: a socket's queue, or the free ones. */
  readonly next = new Int16Array(BUFFERS);
  /** How many the kernel has to choose from. */
  offered = 0;
  private readonly entries = new Memory(RING_ENTRIES * ENTRY_WORDS * 4, LARGEST_PAGE_BYTES);
  private readonly halfWords: Uint16Array;
  private readonly packets: Uint8Array[] = [];
  private firstFree = NO_BUFFER;

  constructor(ring: Ring) {
    const { buffer, byteOffset, length } = this.entries.bytes;
    this.halfWords = new Uint16Array(buffer, byteOffset, length / 2);
    const registration = new Memory(40);
    writeAddress(registration.words, 0, this.entries.address);
    registration.words[2] = RING_ENTRIES;
    ring.register(REGISTER_PBUF_RING, registration);
  }

  /** Tops up the kernel's supply to `wanted`, as far as there are buffers. */
  offer(wanted: number): void {
    const { words } = this.entries;
    const target = Math.min(wanted, RING_ENTRIES);
    let tail = this.halfWords[TAIL_HALF_WORD];
    for (; this.offered < target; this.offered++) {
      const id = this.allocate();
      if (id === NO_BUFFER) break;
      const at = (tail++ & (RING_ENTRIES - 1)) * ENTRY_WORDS;
      writeAddress(words, at, this.memory.address + id * BUFFER_BYTES);
      words[at + 2] = BUFFER_BYTES;
      this.halfWords[at * 2 + 6] = id;
    }
    this.halfWords[TAIL_HALF_WORD] = tail;
  }

  free(id: number): void {
    this.next[id] = this.firstFree;
    this.firstFree = id;
  }

  packetOf(id: number): Uint8Array {
    return this.packets[id];
  }

  /** The datagram's length, which is over `MAX_PACKET_BYTES` if it did not fit. */
  bytesOf(id: number): number {
    return this.words[((id * BUFFER_BYTES) >> 2) + PAYLOAD_LENGTH_WORD];
  }

  /** Where in `words` its sockaddr is. */
  sourceOf(id: number): number {
    return (id * BUFFER_BYTES + SOURCE_AT) >> 2;
  }

  private allocate(): number {
    const id = this.firstFree;
    if (id !== NO_BUFFER) {
      this.firstFree = this.next[id];
      return id;
    }
    if (this.packets.length === BUFFERS) return NO_BUFFER;
    const start = this.packets.length * BUFFER_BYTES + DATA_AT;
    return this.packets.push(this.memory.bytes.subarray(start, start + MAX_PACKET_BYTES)) - 1;
  }
}
