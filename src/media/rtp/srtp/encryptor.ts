import { payloadStart, read16, read32, write32 } from '../packet.js';
import { CONTROL_TAG_BYTES, type MasterKey, TAG_BYTES } from './suites.js';
import { CONTROL_HEADER_BYTES, ENCRYPTED_BIT, INDEX_BYTES, SEQUENCES } from './transform.js';
import { type SrtpTransform, transformFor } from './transform.js';

/** Plain data: it crosses threads. */
export interface EncryptorState {
  key: MasterKey;
  /** The last packet index of each SSRC. */
  indexes: Map<number, number>;
  controlIndex: number;
}

/** Encrypts and signs our packets in place. The buffer needs 14 bytes to spare. */
export class SrtpEncryptor {
  private readonly media: SrtpTransform;
  private readonly control: SrtpTransform;
  private readonly tagBytes: number;

  constructor(readonly state: EncryptorState) {
    this.media = transformFor(state.key, 'media');
    this.control = transformFor(state.key, 'control');
    this.tagBytes = TAG_BYTES[state.key.suite];
  }

  static forKey(key: MasterKey, controlIndex = 0): SrtpEncryptor {
    return new SrtpEncryptor({ key, indexes: new Map(), controlIndex });
  }

  /** Returns the new length. Packets must come in the order of their sequence numbers. */
  protectMedia(packet: Uint8Array, bytes: number): number {
    const { indexes } = this.state;
    const ssrc = read32(packet, 8);
    // The index only ever rises, so no key stream is used twice, whatever the sequence does.
    const next = (indexes.get(ssrc) ?? -1) + 1;
    const index = next + ((read16(packet, 2) - next) & 0xffff);
    indexes.set(ssrc, index);
    this.media.keyStream.apply(packet, payloadStart(packet, bytes), bytes, ssrc, index);
    const tag = this.media.hmac.sign(packet, bytes, (index / SEQUENCES) | 0);
    return append(packet, bytes, tag, this.tagBytes);
  }

  protectControl(packet: Uint8Array, bytes: number): number {
    const index = this.state.controlIndex++;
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
