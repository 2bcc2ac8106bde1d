// OpenSSL's own functions, which Node's binary exports. node:crypto makes objects for each hash and
// each result, and those cost several times as much as the cryptography of an audio packet.
import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import type Koffi from 'koffi';

export const SHA1_BLOCK_BYTES = 64;
export const AES_BLOCK_BYTES = 16;
export const SHA1_BYTES = 20;
const AES_KEY_BYTES = 16;
const MAX_DATA_BYTES = 4096;
// SHA_CTX (openssl/sha.h) begins with the five words of the hash's state.
const SHA_CTX_BYTES = 96;

type NativeFunction = (...args: (number | bigint)[]) => number;
const POINTER = 'uintptr_t';

/** Fixed buffers, shared by all the streams of a thread, and the functions that work on them. */
export class OpenSsl {
  // Each has an ArrayBuffer from the start, so that it never moves.
  readonly data = new Uint8Array(new ArrayBuffer(MAX_DATA_BYTES));
  readonly dataView = new DataView(this.data.buffer);
  readonly digest = this.data.subarray(0, SHA1_BYTES);
  readonly aesKey = new Int32Array(new ArrayBuffer(AES_KEY_BYTES));
  private readonly sha1 = new Int32Array(new ArrayBuffer(SHA_CTX_BYTES));
  private readonly pointers: Record<'data' | 'aesKey' | 'sha1' | 'cipher', bigint>;
  private readonly native: Record<'init' | 'update' | 'setKey' | 'encrypt', NativeFunction>;

  /** Throws where the functions can't be reached. */
  constructor(koffi: typeof Koffi) {
    const library = koffi.load(null);
    const declare = (name: string, parameters: string[], result = 'int'): NativeFunction =>
      library.func(name, result, parameters);
    this.native = {
      init: declare('SHA1_Init', [POINTER]),
      update: declare('SHA1_Update', [POINTER, POINTER, 'size_t'], 'void'),
      setKey: declare('EVP_EncryptInit_ex', [POINTER, POINTER, POINTER, POINTER, POINTER]),
      encrypt: declare('EVP_Cipher', [POINTER, POINTER, POINTER, 'uint']),
    };
    this.pointers = {
      data: koffi.address(this.data),
      aesKey: koffi.address(this.aesKey),
      sha1: koffi.address(this.sha1),
      // One for the thread, given a key for each use, so that streams own nothing to be freed.
      cipher: BigInt(declare('EVP_CIPHER_CTX_new', [], POINTER)()),
    };
    const { cipher, aesKey } = this.pointers;
    const aes = declare('EVP_aes_128_ecb', [], POINTER)();
    if (!cipher || this.native.setKey(cipher, aes, 0, aesKey, 0) !== 1 || !this.resumesSha1()) {
      throw new Error("These are not OpenSSL's functions");
    }
  }

  /** The hash's state after one block, in its first five words. It is valid until the next call. */
  sha1StateAfter(block: Uint8Array): Int32Array {
    const { native, pointers } = this;
    this.data.set(block);
    native.init(pointers.sha1);
    native.update(pointers.sha1, pointers.data, SHA1_BLOCK_BYTES);
    return this.sha1;
  }

  /** Continues a hash from the state after its first block. */
  sha1Resume(a: number, b: number, c: number, d: number, e: number): void {
    const { sha1 } = this;
    sha1[0] = a;
    sha1[1] = b;
    sha1[2] = c;
    sha1[3] = d;
    sha1[4] = e;
  }

  /**
   * Ends a resumed hash with the first `bytes` of `data`, and puts the digest in their place. The
   * padding (FIPS 180-4 5.1.1) is written here, as a call to SHA1_Final costs more.
   */
  sha1Finish(bytes: number): void {
    const { dataView, sha1, pointers } = this;
    const end = (bytes + 8 + SHA1_BLOCK_BYTES) & -SHA1_BLOCK_BYTES;
    dataView.setUint8(bytes, 0x80);
    for (let at = bytes + 1; at < end; at += 4) dataView.setInt32(at, 0);
    dataView.setInt32(end - 4, 8 * (SHA1_BLOCK_BYTES + bytes));
    this.native.update(pointers.sha1, pointers.data, end);
    for (let at = 0; at < SHA1_BYTES; at += 4) dataView.setInt32(at, sha1[at >> 2]);
  }

  /** Encrypts whole blocks at the start of `data`, each on its own, with `aesKey`. */
  aesEncrypt(bytes: number): void {
    const { cipher, aesKey, data } = this.pointers;
    const { setKey, encrypt } = this.native;
    if (setKey(cipher, 0, 0, aesKey, 0) !== 1 || encrypt(cipher, data, data, bytes) <= 0) {
      throw new Error('OpenSSL failed to encrypt');
    }
  }

  /** Another library with these functions may lay out its SHA_CTX differently. */
  private resumesSha1(): boolean {
    const block = new Uint8Array(SHA1_BLOCK_BYTES).fill(1);
    const [a, b, c, d, e] = this.sha1StateAfter(block);
    this.sha1StateAfter(new Uint8Array(SHA1_BLOCK_BYTES));
    this.sha1Resume(a, b, c, d, e);
    this.sha1Finish(0);
    return createHash('sha1').update(block).digest().equals(this.digest);
  }
}

let found: OpenSsl | null | undefined;

/** Loads it on first use. Returns null where koffi or the functions are missing. */
export function findOpenSsl(): OpenSsl | null {
  if (found !== undefined) return found;
  try {
    return (found = new OpenSsl(createRequire(import.meta.url)('koffi') as typeof Koffi));
  } catch {
    return (found = null);
  }
}
