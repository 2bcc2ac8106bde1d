import { createHmac } from 'node:crypto';
import { write32 } from '../packet.js';
import { findOpenSsl, type OpenSsl, SHA1_BLOCK_BYTES, SHA1_BYTES } from './openssl.js';

const INNER_PAD = 0x36;
const OUTER_PAD = 0x5c;

const wordBytes = new Uint8Array(4);

/** HMAC-SHA1 (RFC 2104) under one key of at most 64 bytes. */
export class Hmac {
  // The hash's state after each pad. Plain fields, as an array would cost each packet cache misses.
  private readonly inner0: number = 0;
  private readonly inner1: number = 0;
  private readonly inner2: number = 0;
  private readonly inner3: number = 0;
  private readonly inner4: number = 0;
  private readonly outer0: number = 0;
  private readonly outer1: number = 0;
  private readonly outer2: number = 0;
  private readonly outer3: number = 0;
  private readonly outer4: number = 0;

  constructor(
    private readonly key: Uint8Array,
    private readonly openSsl: OpenSsl | null = findOpenSsl(),
  ) {
    if (!openSsl) return;
    const after = (pad: number): Int32Array =>
      openSsl.sha1StateAfter(new Uint8Array(SHA1_BLOCK_BYTES).map((_, i) => pad ^ (key[i] ?? 0)));
    [this.inner0, this.inner1, this.inner2, this.inner3, this.inner4] = after(INNER_PAD);
    [this.outer0, this.outer1, this.outer2, this.outer3, this.outer4] = after(OUTER_PAD);
  }

  /** See `SrtpSession.prefetch`. */
  prefetch(): number {
    return this.inner0 ^ this.outer4;
  }

  /** The digest of `bytes` bytes and then one 32-bit `word`. It is valid until the next use of SRTP. */
  sign(packet: Uint8Array, bytes: number, word: number): Uint8Array {
    const { openSsl } = this;
    if (!openSsl) {
      write32(wordBytes, 0, word);
      const hmac = createHmac('sha1', this.key).update(packet.subarray(0, bytes));
      return hmac.update(wordBytes).digest();
    }
    const { data } = openSsl;
    // Copying the unused end of the buffer too is cheaper than making a shorter view of it.
    data.set(packet.length <= data.length ? packet : packet.subarray(0, bytes));
    write32(data, bytes, word);
    openSsl.sha1Resume(this.inner0, this.inner1, this.inner2, this.inner3, this.inner4);
    openSsl.sha1Finish(bytes + 4);
    openSsl.sha1Resume(this.outer0, this.outer1, this.outer2, this.outer3, this.outer4);
    openSsl.sha1Finish(SHA1_BYTES);
    return openSsl.digest;
  }
}
