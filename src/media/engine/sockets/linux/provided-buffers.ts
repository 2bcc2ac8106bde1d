import { BUFFER_BYTES, NO_BUFFER, type BufferPool } from './buffer-pool.js';
import { Memory, writeAddress } from './libc.js';
import type { Ring } from './ring.js';

const REGISTER_PBUF_RING = 22;
const LARGEST_PAGE_BYTES = 65536;

/** The most that are on offer to the kernel at once. */
const RING_ENTRIES = 2048;
const ENTRY_WORDS = 4;
/** The ring's 16-bit tail lies in a spare field of its first entry. */
const TAIL_HALF_WORD = 7;

/** The buffers of a pool that an io_uring may receive into, as its group 0. */
export class ProvidedBuffers {
  /** How many the kernel has to choose from. */
  offered = 0;
  private readonly entries = new Memory(RING_ENTRIES * ENTRY_WORDS * 4, LARGEST_PAGE_BYTES);
  private readonly halfWords: Uint16Array;

  constructor(
    ring: Ring,
    private readonly pool: BufferPool,
  ) {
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
      const id = this.pool.allocate();
      if (id === NO_BUFFER) break;
      const at = (tail++ & (RING_ENTRIES - 1)) * ENTRY_WORDS;
      writeAddress(words, at, this.pool.addressOf(id));
      words[at + 2] = BUFFER_BYTES;
      this.halfWords[at * 2 + 6] = id;
    }
    this.halfWords[TAIL_HALF_WORD] = tail;
  }
}
