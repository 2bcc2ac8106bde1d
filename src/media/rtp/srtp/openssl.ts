// OpenSSL's own functions, which Node's binary exports. node:crypto makes objects for each hash and
// each result, and those cost several times as much as the cryptography of an audio packet.
import { createRequire } from 'node:module';
import type Koffi from 'koffi';

export const SHA1_BYTES = 20;
/** The size of SHA_CTX: a plain struct, which may be copied. */
export const SHA1_STATE_WORDS = 24;
export const AES_BLOCK_BYTES = 16;
const AES_KEY_BYTES = 16;
const MAX_DATA_BYTES = 4096;

type NativeFunction = (...args: (number | bigint | Uint8Array)[]) => number;

/** Fixed buffers, shared by all the streams of a thread, and the functions that work on them. */
export class OpenSsl {
  readonly sha1State: Int32Array;
  readonly digest: Uint8Array;
  readonly aesKey: Int32Array;
  readonly data: Uint8Array;
  readonly dataView: DataView;
  /** Starts a hash in `sha1State`. */
  readonly sha1Init: () => void;
  /** Adds the start of `data` to the hash. */
  readonly sha1Update: (bytes: number) => void;
  readonly sha1UpdateWithDigest: () => void;
  /** Ends the hash, and puts it in `digest`. */
  readonly sha1Final: () => void;
  /** Encrypts whole blocks at the start of `data`, each on its own, with `aesKey`. */
  readonly aesEncrypt: (bytes: number) => void;

  /** Throws where the functions can't be reached. */
  constructor(koffi: typeof Koffi) {
    const library = koffi.load(null);
    const declare = (name: string, parameters: string[], result = 'int'): NativeFunction =>
      library.func(name, result, parameters);
    const pointer = 'uintptr_t';
    const init = declare('SHA1_Init', [pointer]);
    const update = declare('SHA1_Update', [pointer, pointer, 'size_t']);
    const final = declare('SHA1_Final', [pointer, pointer]);
    const setUp = declare('EVP_EncryptInit_ex', Array<string>(5).fill(pointer));
    const encrypt = declare('EVP_Cipher', [pointer, pointer, pointer, 'uint']);

    this.sha1State = new Int32Array(new ArrayBuffer(SHA1_STATE_WORDS * 4));
    this.digest = new Uint8Array(new ArrayBuffer(SHA1_BYTES));
    this.aesKey = new Int32Array(new ArrayBuffer(AES_KEY_BYTES));
    this.data = new Uint8Array(new ArrayBuffer(MAX_DATA_BYTES));
    this.dataView = new DataView(this.data.buffer);
    const views = [this.sha1State, this.digest, this.aesKey, this.data];
    const [state, digest, key, data] = views.map((view) => koffi.address(view));

    // One for the thread, given a key for each use, so that streams own nothing to be freed.
    const cipher = BigInt(declare('EVP_CIPHER_CTX_new', [], pointer)());
    if (!cipher || setUp(cipher, declare('EVP_aes_128_ecb', [], pointer)(), 0, key, 0) !== 1) {
      throw new Error('OpenSSL has no AES-128');
    }

    this.sha1Init = () => void init(state);
    this.sha1Update = (bytes) => void update(state, data, bytes);
    this.sha1UpdateWithDigest = () => void update(state, digest, SHA1_BYTES);
    this.sha1Final = () => void final(digest, state);
    this.aesEncrypt = (bytes) => {
      if (setUp(cipher, 0, 0, key, 0) !== 1 || encrypt(cipher, data, data, bytes) <= 0) {
        throw new Error('OpenSSL failed to encrypt');
      }
    };
  }
}

let loaded: { openSsl: OpenSsl | undefined } | undefined;

/** Loads it on first use. Returns nothing where koffi or the functions are missing. */
export function findOpenSsl(): OpenSsl | undefined {
  return (loaded ??= { openSsl: load() }).openSsl;
}

function load(): OpenSsl | undefined {
  try {
    return new OpenSsl(createRequire(import.meta.url)('koffi') as typeof Koffi);
  } catch {
    return undefined;
  }
}
