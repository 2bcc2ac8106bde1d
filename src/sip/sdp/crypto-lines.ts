// The a=crypto attribute (RFC 4568 9): `tag suite inline:key[|lifetime][|mki:length] parameters`.
// Error texts never quote the line, since a key could be anywhere in a malformed one.
import { randomBytes } from 'node:crypto';
import { KEY_BYTES, type MasterKey, SALT_BYTES } from '../../media/rtp/srtp/suites.js';
import { type Suite, SUITES } from '../../media/rtp/srtp/suites.js';

export interface CryptoLine {
  tag: number;
  key: MasterKey;
}

const INLINE_KEY = /^inline:([A-Z\d+/]{40})(?:\|(?:2\^)?\d+)?(?:\|\d+:(\d{1,3}))?$/i;
const MAX_MKI_BYTES = 128;
// Parameters that are safe to ignore: hints, defaults, and optional ones, which start with a dash
// (6.3.7).
const HARMLESS_PARAMETER = /^(?:WSH=\d+$|FEC_ORDER=FEC_SRTP$|KDR=0$|-)/i;
const NAMED_PARAMETER = /^(?:KDR|UNENCRYPTED_SRTC?P|UNAUTHENTICATED_SRTP|FEC_ORDER|FEC_KEY)\b/i;

/** Takes the attribute's value. Returns the line, or why it can't be used. */
export function readCryptoLine(value: string): CryptoLine | string {
  const [tag, suiteName = '', keys = '', ...parameters] = value.split(' ');
  if (!/^\d{1,9}$/.test(tag)) return 'its tag is not a number';
  const suite = SUITES.find((name) => name === suiteName.toUpperCase());
  if (!suite) return `its suite is not ${SUITES.join(' or ')}`;
  if (keys.includes(';')) return 'it has more than one key';
  const match = INLINE_KEY.exec(keys);
  if (!match) return 'its key is not inline: and 30 bytes in base64, then any lifetime and MKI';
  const mkiBytes = Number(match.at(2) ?? 0);
  if (mkiBytes > MAX_MKI_BYTES) return `its MKI is longer than ${MAX_MKI_BYTES} bytes`;
  const unsupported = parameters.find((parameter) => !HARMLESS_PARAMETER.test(parameter));
  if (unsupported !== undefined) {
    const name = NAMED_PARAMETER.exec(unsupported)?.[0];
    return name ? `${name} is not supported` : 'it has an unknown session parameter';
  }
  return { tag: Number(tag), key: { suite, secret: match[1], mkiBytes } };
}

export function newKey(suite: Suite): MasterKey {
  return { suite, secret: randomBytes(KEY_BYTES + SALT_BYTES).toString('base64'), mkiBytes: 0 };
}
