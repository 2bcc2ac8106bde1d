import { type Cipher, createCipheriv } from 'node:crypto';
import { read16, read32 } from '../packet.js';
import { AES_BLOCK_BYTES, findOpenSsl, type OpenSsl } from './openssl.js';
import { MAX_SRTP_BYTES } from './suites.js';

const ownCounters = new DataView(new ArrayBuffer(MAX_SRTP_BYTES));
/** Packets come in a few reused buffers. Through a view, the XOR takes four bytes at a time. */
const views = new WeakMap<Uint8Array, DataView>();

function newView({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}

function viewOf(data: Uint8Array): DataView {
  let view = views.get(data);
  if (!view) views.set(data, (view = newView(data)));
  return view;
}

/**
 * AES in counter mode (RFC 3711 4.1.1), for payloads of up to 2,048 bytes. The counters are written
 * here, because giving OpenSSL a new IV for each packet costs more.
 */
export class KeyStream {
  /** Only where OpenSSL can't be called directly. */
  private readonly cipher: Cipher | undefined;
  // Plain fields, as a typed array for each stream would cost a cache miss for each packet.
  private readonly key0: number;
  private readonly key1: number;
  private readonly key2: number;
  private readonly key3: number;
  private readonly salt0: number;
  private readonly salt1: number;
  private readonly salt2: number;
  private readonly salt3: number;

  constructor(
    key: Uint8Array,
    salt: Uint8Array,
    private readonly openSsl: OpenSsl | null = findOpenSsl(),
  ) {
    [this.key0, this.key1, this.key2, this.key3] = new Int32Array(Uint8Array.from(key).buffer);
    [this.salt0, this.salt1, this.salt2] = [0, 4, 8].map((at) => read32(salt, at) | 0);
    this.salt3 = read16(salt, 12);
    this.cipher = openSsl ? undefined : createCipheriv('aes-128-ecb', key, null);
  }

  /** See `SrtpSession.prefetch`. */
  prefetch(): number {
    return this.key0 ^ this.salt3;
  }

  /** Encrypts or decrypts `data` from `start` to `end`, in place. */
  apply(data: Uint8Array, start: number, end: number, ssrc: number, index: number): void {
    if (end <= start) return;
    const counters = this.openSsl?.dataView ?? ownCounters;
    // A counter is the salt, XORed with `0:32 | SSRC:32 | index:48`, and then the block's number.
    const second = this.salt1 ^ ssrc;
    const third = this.salt2 ^ (index / 0x10000);
    const fourth = (this.salt3 ^ index) << 16;
    let bytes = 0;
    for (let block = 0; bytes < end - start; block++, bytes += AES_BLOCK_BYTES) {
      counters.setInt32(bytes, this.salt0);
      counters.setInt32(bytes + 4, second);
      counters.setInt32(bytes + 8, third);
      counters.setInt32(bytes + 12, fourth | block);
    }
    const stream = this.encryptCounters(bytes);
    const words = viewOf(data);
    let at = start;
    for (; at + 4 <= end; at += 4) {
      words.setInt32(at, words.getInt32(at, true) ^ stream.getInt32(at - start, true), true);
    }
    for (; at < end; at++) data[at] ^= stream.getUint8(at - start);
  }

  private encryptCounters(bytes: number): DataView {
    const { openSsl } = this;
    if (!openSsl) return newView(this.cipher!.update(new Uint8Array(ownCounters.buffer, 0, bytes)));
    const { aesKey } = openSsl;
    aesKey[0] = this.key0;
    aesKey[1] = this.key1;
    aesKey[2] = this.key2;
    aesKey[3] = this.key3;
    openSsl.aesEncrypt(bytes);
    return openSsl.dataView;
  }
}
