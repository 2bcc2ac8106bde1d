/** The crypto suites of RFC 4568 6.2, best first, with the length of their tag on RTP. */
export const TAG_BYTES = { AES_CM_128_HMAC_SHA1_80: 10, AES_CM_128_HMAC_SHA1_32: 4 };
/** SRTCP uses the 80-bit tag in both suites. */
export const CONTROL_TAG_BYTES = 10;
export const KEY_BYTES = 16;
export const SALT_BYTES = 14;
export const MAX_SRTP_BYTES = 2048;

export type Suite = keyof typeof TAG_BYTES;
export const SUITES = Object.keys(TAG_BYTES) as Suite[];

/** The master key for one direction. */
export interface MasterKey {
  suite: Suite;
  /** The key and then the salt, in base64. */
  secret: string;
  /** The length of the key identifier in each packet. Our own keys have none. */
  mkiBytes: number;
}

export interface SrtpKeys {
  ours: MasterKey;
  theirs: MasterKey;
}

export function sameKey(a: MasterKey, b: MasterKey): boolean {
  return a.secret === b.secret && a.suite === b.suite && a.mkiBytes === b.mkiBytes;
}
