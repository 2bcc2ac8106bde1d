// HMAC-SHA1 (RFC 2104, FIPS 180-4 6.1). node:crypto can't restart an Hmac, and making one costs
// more than hashing a whole audio packet here. Nothing below branches on, or indexes by, a secret.
import { createHmac } from 'node:crypto';
import { read32, write32 } from '../packet.js';

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 20;
/** From this size on, node:crypto is faster, even with its set-up cost. */
const NATIVE_FROM_BYTES = 512;
const INITIAL = Int32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0);

const words = new Int32Array(80);
const state = new Int32Array(5);
const tail = new Uint8Array(2 * BLOCK_BYTES);
const digest = new Uint8Array(DIGEST_BYTES);

/** Folds the first 16 of `words` into `state`. */
function compress(): void {
  const w = words;
  for (let i = 16; i < 80; i++) {
    const mixed = w[i - 3] ^ w[i - 8] ^ w[i - 14] ^ w[i - 16];
    w[i] = (mixed << 1) | (mixed >>> 31);
  }
  let a = state[0];
  let b = state[1];
  let c = state[2];
  let d = state[3];
  let e = state[4];
  for (let i = 0; i < 80; i++) {
    let f: number;
    if (i < 20) f = ((d ^ (b & (c ^ d))) + 0x5a827999) | 0;
    else if (i < 40) f = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
    else if (i < 60) f = (((b & c) | (d & (b | c))) + (0x8f1bbcdc | 0)) | 0;
    else f = ((b ^ c ^ d) + (0xca62c1d6 | 0)) | 0;
    const next = (((a << 5) | (a >>> 27)) + f + e + w[i]) | 0;
    e = d;
    d = c;
    c = (b << 30) | (b >>> 2);
    b = a;
    a = next;
  }
  state[0] += a;
  state[1] += b;
  state[2] += c;
  state[3] += d;
  state[4] += e;
}

function absorb(data: Uint8Array, bytes: number): void {
  for (let at = 0; at < bytes; at += BLOCK_BYTES) {
    for (let i = 0; i < 16; i++) words[i] = read32(data, at + 4 * i);
    compress();
  }
}

function stateAfterPad(key: Uint8Array, pad: number): number[] {
  for (let i = 0; i < BLOCK_BYTES; i++) tail[i] = pad ^ (i < key.length ? key[i] : 0);
  state.set(INITIAL);
  absorb(tail, BLOCK_BYTES);
  return [...state];
}

/** Signs packets under one key of at most 64 bytes. */
export class Hmac {
  /** The hash's state after the inner pad, and after the outer. */
  private readonly pads: Int32Array;

  constructor(private readonly key: Uint8Array) {
    this.pads = Int32Array.from([...stateAfterPad(key, 0x36), ...stateAfterPad(key, 0x5c)]);
  }

  /** The digest of `bytes` bytes and then one 32-bit `word`. It is valid until the next call. */
  sign(data: Uint8Array, bytes: number, word: number): Uint8Array {
    if (bytes >= NATIVE_FROM_BYTES) return this.signNatively(data, bytes, word);
    const { pads } = this;
    const rest = bytes % BLOCK_BYTES;
    const whole = bytes - rest;
    for (let i = 0; i < 5; i++) state[i] = pads[i];
    absorb(data, whole);

    // The word, the end mark and the 64-bit length need 13 bytes.
    const end = rest + 13 > BLOCK_BYTES ? 2 * BLOCK_BYTES : BLOCK_BYTES;
    for (let i = 0; i < rest; i++) tail[i] = data[whole + i];
    write32(tail, rest, word);
    tail[rest + 4] = 0x80;
    for (let i = rest + 5; i < end; i++) tail[i] = 0;
    write32(tail, end - 4, 8 * (BLOCK_BYTES + bytes + 4));
    absorb(tail, end);

    for (let i = 0; i < 5; i++) {
      words[i] = state[i];
      state[i] = pads[5 + i];
    }
    words[5] = 1 << 31;
    for (let i = 6; i < 15; i++) words[i] = 0;
    words[15] = 8 * (BLOCK_BYTES + DIGEST_BYTES);
    compress();
    for (let i = 0; i < 5; i++) write32(digest, 4 * i, state[i]);
    return digest;
  }

  private signNatively(data: Uint8Array, bytes: number, word: number): Uint8Array {
    write32(tail, 0, word);
    const hmac = createHmac('sha1', this.key).update(data.subarray(0, bytes));
    digest.set(hmac.update(tail.subarray(0, 4)).digest());
    return digest;
  }
}
