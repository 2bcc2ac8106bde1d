import { type Cipher, createCipheriv } from 'node:crypto';
import { read16, read32 } from '../packet.js';

const BLOCK_BYTES = 16;
/** How much key stream one call to the cipher makes: 12 packets of 20 ms G.711. */
const BATCH_BLOCKS = 128;
const NOTHING = Buffer.alloc(0);

const counters = new Uint8Array(BATCH_BLOCKS * BLOCK_BYTES);
const counterView = new DataView(counters.buffer);

/**
 * AES in counter mode (RFC 3711 4.1.1), for payloads of up to 2,048 bytes. A call into node:crypto
 * costs more than the AES itself, so one cipher is kept for each key, and each call also generates
 * the key stream for the next packets.
 */
export class KeyStream {
  private readonly cipher: Cipher;
  private batch = NOTHING;
  private ssrc = 0;
  private firstIndex = 0;
  private packets = 0;
  private packetBlocks = 1;

  /** With `ahead` false, it generates key stream for one packet at a time, which suits RTCP. */
  constructor(
    key: Uint8Array,
    private readonly salt: Uint8Array,
    private readonly ahead: boolean,
  ) {
    this.cipher = createCipheriv('aes-128-ecb', key, null).setAutoPadding(false);
  }

  /** Encrypts or decrypts `data` from `start` to `end`, in place. */
  apply(data: Uint8Array, start: number, end: number, ssrc: number, index: number): void {
    const blocks = (end - start + BLOCK_BYTES - 1) >> 4;
    const lead = index - this.firstIndex;
    if (ssrc !== this.ssrc || lead < 0 || lead >= this.packets || blocks > this.packetBlocks) {
      this.refill(ssrc, index, blocks);
    }
    const { batch } = this;
    const offset = ((index - this.firstIndex) * this.packetBlocks * BLOCK_BYTES - start) | 0;
    for (let at = start; at < end; at++) data[at] ^= batch[offset + at];
  }

  private refill(ssrc: number, firstIndex: number, blocks: number): void {
    const { salt } = this;
    this.ssrc = ssrc;
    this.firstIndex = firstIndex;
    this.packetBlocks = Math.max(blocks, this.packetBlocks);
    this.packets = this.ahead ? Math.floor(BATCH_BLOCKS / this.packetBlocks) : 1;
    // A counter is the salt, XORed with `0:32 | SSRC:32 | index:48`, and then the block's number.
    const first = read32(salt, 0);
    const second = read32(salt, 4) ^ ssrc;
    let at = 0;
    for (let index = firstIndex; index < firstIndex + this.packets; index++) {
      const third = read32(salt, 8) ^ (index / 0x10000);
      const fourth = (read16(salt, 12) ^ index) << 16;
      for (let block = 0; block < this.packetBlocks; block++, at += BLOCK_BYTES) {
        counterView.setInt32(at, first);
        counterView.setInt32(at + 4, second);
        counterView.setInt32(at + 8, third);
        counterView.setInt32(at + 12, fourth | block);
      }
    }
    this.batch = this.cipher.update(counters.subarray(0, at));
  }
}
