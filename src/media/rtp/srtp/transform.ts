// What SRTP and SRTCP make of a packet (RFC 3711 3.1, 3.4):
//
//   RTP header    | encrypted payload                | MKI | tag
//   first 8 bytes | encrypted rest | E:1 index:31    | MKI | tag
//
// The tag covers what precedes the MKI; in SRTP, followed by the rollover count.
import { createCipheriv } from 'node:crypto';
import { Hmac } from './hmac.js';
import { KeyStream } from './key-stream.js';
import { KEY_BYTES, type MasterKey, SALT_BYTES } from './suites.js';

export const CONTROL_HEADER_BYTES = 8;
export const INDEX_BYTES = 4;
export const ENCRYPTED_BIT = 1 << 31;
export const SEQUENCES = 0x10000;
const AUTHENTICATION_KEY_BYTES = 20;
const LABEL_AT = 7;

export interface SrtpTransform {
  keyStream: KeyStream;
  hmac: Hmac;
}

/** One session key (RFC 3711 4.3.1), at a derivation rate of zero. */
export function deriveKey(secret: string, label: number, bytes: number): Buffer {
  const master = Buffer.from(secret, 'base64');
  const counter = Buffer.concat([master.subarray(KEY_BYTES), Buffer.alloc(2)]);
  counter[LABEL_AT] ^= label;
  const cipher = createCipheriv('aes-128-ctr', master.subarray(0, KEY_BYTES), counter);
  return cipher.update(Buffer.alloc(bytes));
}

export function transformFor({ secret }: MasterKey, kind: 'media' | 'control'): SrtpTransform {
  const label = kind === 'media' ? 0 : 3;
  const salt = deriveKey(secret, label + 2, SALT_BYTES);
  return {
    keyStream: new KeyStream(deriveKey(secret, label, KEY_BYTES), salt),
    hmac: new Hmac(deriveKey(secret, label + 1, AUTHENTICATION_KEY_BYTES)),
  };
}
