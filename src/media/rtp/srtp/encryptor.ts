import { payloadStart, read16, read32, write32 } from '../packet.js';
import type { Hmac } from './hmac.js';
import type { KeyStream } from './key-stream.js';
import { CONTROL_TAG_BYTES, type MasterKey, TAG_BYTES } from './suites.js';
import { CONTROL_HEADER_BYTES, ENCRYPTED_BIT, INDEX_BYTES, SEQUENCES } from './transform.js';
import { type SrtpTransform, transformFor } from './transform.js';

const NONE = -1;

/** Plain data: it crosses threads. */
export interface EncryptorState {
  key: MasterKey;
  /** The last packet index of each SSRC. */
  indexes: Map<number, number>;
  controlIndex: number;
}

/** Encrypts and signs our packets in place. The buffer needs 14 bytes to spare. */
export class SrtpEncryptor {
  // Those of SRTP are held directly, which spares each packet a cache miss.
  private readonly keyStream: KeyStream;
  private readonly hmac: Hmac;
  private readonly control: SrtpTransform;
  private readonly tagBytes: number;
  /** The latest packet's. They go into `saved` only when needed, as a look-up costs more than the AES. */
  private ssrc = 0;
  private index = NONE;

  constructor(private readonly saved: EncryptorState) {
    ({ keyStream: this.keyStream, hmac: this.hmac } = transformFor(saved.key, 'media'));
    this.control = transformFor(saved.key, 'control');
    this.tagBytes = TAG_BYTES[saved.key.suite];
  }

  static forKey(key: MasterKey, controlIndex = 0): SrtpEncryptor {
    return new SrtpEncryptor({ key, indexes: new Map(), controlIndex });
  }

  get state(): EncryptorState {
    if (this.index !== NONE) this.saved.indexes.set(this.ssrc, this.index);
    return this.saved;
  }

  prefetch(): number {
    return this.keyStream.prefetch() ^ this.hmac.prefetch() ^ this.ssrc;
  }

  /** Returns the new length. Packets must come in the order of their sequence numbers. */
  protectMedia(packet: Uint8Array, bytes: number): number {
    const ssrc = read32(packet, 8);
    if (ssrc !== this.ssrc || this.index === NONE) {
      this.index = this.state.indexes.get(ssrc) ?? NONE;
      this.ssrc = ssrc;
    }
    // The index only ever rises, so no key stream is used twice, whatever the sequence does.
    const next = this.index + 1;
    const index = next + ((read16(packet, 2) - next) & 0xffff);
    this.index = index;
    this.keyStream.apply(packet, payloadStart(packet, bytes), bytes, ssrc, index);
    const tag = this.hmac.sign(packet, bytes, (index / SEQUENCES) | 0);
    return append(packet, bytes, tag, this.tagBytes);
  }

  protectControl(packet: Uint8Array, bytes: number): number {
    const index = this.saved.controlIndex++;
    this.control.keyStream.apply(packet, CONTROL_HEADER_BYTES, bytes, read32(packet, 4), index);
    write32(packet, bytes, ENCRYPTED_BIT | index);
    const tag = this.control.hmac.sign(packet, bytes, ENCRYPTED_BIT | index);
    return append(packet, bytes + INDEX_BYTES, tag, CONTROL_TAG_BYTES);
  }
}

function append(packet: Uint8Array, at: number, tag: Uint8Array, tagBytes: number): number {
  for (let i = 0; i < tagBytes; i++) packet[at + i] = tag[i];
  return at + tagBytes;
}
