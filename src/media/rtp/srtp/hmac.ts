import { createHmac } from 'node:crypto';
import { write32 } from '../packet.js';
import { findOpenSsl, type OpenSsl, SHA1_STATE_WORDS } from './openssl.js';

const BLOCK_BYTES = 64;
const INNER_PAD = 0x36;
const OUTER_PAD = 0x5c;

const wordBytes = new Uint8Array(4);

/** HMAC-SHA1 (RFC 2104) under one key of at most 64 bytes. */
export class Hmac {
  /** The hash's state after the inner pad, and then after the outer. */
  private readonly pads: number[] = [];

  constructor(
    private readonly key: Uint8Array,
    private readonly openSsl: OpenSsl | null = findOpenSsl() ?? null,
  ) {
    if (!openSsl) return;
    for (const pad of [INNER_PAD, OUTER_PAD]) {
      for (let i = 0; i < BLOCK_BYTES; i++) openSsl.data[i] = pad ^ (i < key.length ? key[i] : 0);
      openSsl.sha1Init();
      openSsl.sha1Update(BLOCK_BYTES);
      this.pads.push(...openSsl.sha1State);
    }
  }

  /** The digest of `bytes` bytes and then one 32-bit `word`. It is valid until the next call. */
  sign(packet: Uint8Array, bytes: number, word: number): Uint8Array {
    const { openSsl, pads } = this;
    if (!openSsl) {
      write32(wordBytes, 0, word);
      return createHmac('sha1', this.key).update(packet.subarray(0, bytes)).update(wordBytes).digest();
    }
    const { data, sha1State } = openSsl;
    // Copying the unused end of the buffer too is cheaper than making a shorter view of it.
    data.set(packet.length <= data.length ? packet : packet.subarray(0, bytes));
    write32(data, bytes, word);
    for (let i = 0; i < SHA1_STATE_WORDS; i++) sha1State[i] = pads[i];
    openSsl.sha1Update(bytes + 4);
    openSsl.sha1Final();
    for (let i = 0; i < SHA1_STATE_WORDS; i++) sha1State[i] = pads[SHA1_STATE_WORDS + i];
    openSsl.sha1UpdateWithDigest();
    openSsl.sha1Final();
    return openSsl.digest;
  }
}
