import { MAX_PACKET_BYTES } from '../socket.js';
import { SOCKADDR_BYTES } from './sockaddr.js';
import { Memory } from './libc.js';

/** Only those that come into use take up memory. */
const BUFFERS = 8192;
// A buffer holds a struct io_uring_recvmsg_out, the source, and the data.
const PAYLOAD_LENGTH_WORD = 2;
const SOURCE_AT = 16;
export const DATA_AT = SOURCE_AT + SOCKADDR_BYTES;
/** It has room for more than `MAX_PACKET_BYTES` of data, so a longer datagram shows as such. */
export const BUFFER_BYTES = 64 + MAX_PACKET_BYTES;

export const NO_BUFFER = -1;

/** The buffers that the kernel receives into. They are known by number. */
export class BufferPool {
  private readonly memory = new Memory(BUFFERS * BUFFER_BYTES);
  readonly words = this.memory.words;
  /** For each buffer, the next in its list: a socket's queue, or the free ones. */
  readonly next = new Int16Array(BUFFERS);
  private readonly packets: Uint8Array[] = [];
  private firstFree = NO_BUFFER;

  /** Returns `NO_BUFFER` if all are in use. */
  allocate(): number {
    const id = this.firstFree;
    if (id !== NO_BUFFER) {
      this.firstFree = this.next[id];
      return id;
    }
    if (this.packets.length === BUFFERS) return NO_BUFFER;
    const start = this.packets.length * BUFFER_BYTES + DATA_AT;
    return this.packets.push(this.memory.bytes.subarray(start, start + MAX_PACKET_BYTES)) - 1;
  }

  free(id: number): void {
    this.next[id] = this.firstFree;
    this.firstFree = id;
  }

  addressOf(id: number): number {
    return this.memory.address + id * BUFFER_BYTES;
  }

  packetOf(id: number): Uint8Array {
    return this.packets[id];
  }

  /** The datagram's length, which is over `MAX_PACKET_BYTES` if it did not fit. */
  bytesOf(id: number): number {
    return this.words[((id * BUFFER_BYTES) >> 2) + PAYLOAD_LENGTH_WORD];
  }

  setBytes(id: number, bytes: number): void {
    this.words[((id * BUFFER_BYTES) >> 2) + PAYLOAD_LENGTH_WORD] = bytes;
  }

  /** Where in `words` its sockaddr is. */
  sourceOf(id: number): number {
    return (id * BUFFER_BYTES + SOURCE_AT) >> 2;
  }
}
