import { sameKey, type SrtpKeys, SUITES } from '../../media/rtp/srtp/suites.js';
import { Refusal } from '../../support/errors.js';
import { type CryptoLine, newKey, readCryptoLine } from './crypto-lines.js';
import type { MediaSection } from './parse.js';

export type SrtpPolicy = 'off' | 'optional' | 'required';

/** The keys that an offer and answer agreed on, and the tag of their lines. */
export interface Keying {
  tag: number;
  keys: SrtpKeys;
}

/** The a=crypto lines in our SDP, and whether the answer must accept one. */
export interface KeyOffer {
  lines: CryptoLine[];
  required: boolean;
}

function isSecure(protocol: string): boolean {
  return /^RTP\/SAVPF?$/i.test(protocol);
}

/**
 * Accepts the offer's first usable a=crypto line. Undefined means plain RTP. Throws a `Refusal`.
 */
export function keyingForOffer(
  section: MediaSection,
  policy: SrtpPolicy,
  current: Keying | undefined,
): Keying | undefined {
  const secure = isSecure(section.protocol);
  if (policy === 'off') {
    if (!secure) return undefined;
    throw new Refusal(488, `SRTP is off on this server; use RTP/AVP, not ${section.protocol}`);
  }
  const lines = section.crypto.map(readCryptoLine);
  const line = lines.find((each) => typeof each !== 'string');
  if (!line) {
    if (!secure && policy === 'optional') return undefined;
    const demand = secure ? `${section.protocol} needs a key` : 'This server requires SRTP';
    throw new Refusal(488, `${demand}, but ${faultIn(lines)}`);
  }
  // A new key may mean a new device, which can't know our rollover counter, so we change our key
  // too.
  const stays = current && sameKey(current.keys.theirs, line.key);
  const ours = stays ? current.keys.ours : newKey(line.key.suite);
  return { tag: line.tag, keys: { ours, theirs: line.key } };
}

/** The keys that the answer to our offer selects. Undefined means plain RTP. Throws a `Refusal`. */
export function keyingForAnswer(section: MediaSection, offer: KeyOffer): Keying | undefined {
  const lines = offer.lines.length > 0 ? section.crypto.map(readCryptoLine) : [];
  if (lines.length === 0 && !offer.required && !isSecure(section.protocol)) return undefined;
  if (offer.lines.length === 0)
    throw new Refusal(488, 'The SDP answer has SRTP; the offer had not');
  const line = lines.find((each) => typeof each !== 'string');
  if (!line) throw new Refusal(488, `The SDP answer must take up SRTP, but ${faultIn(lines)}`);
  const ours = offer.lines.find(({ tag, key }) => tag === line.tag && key.suite === line.key.suite);
  if (!ours) throw new Refusal(488, "The SDP answer's a=crypto has a tag and suite not offered");
  // With the same key both ways, our packets could be reflected to us as the peer's (RFC 4568
  // 7.1.2).
  if (offer.lines.some(({ key }) => key.secret === line.key.secret)) {
    throw new Refusal(488, "The SDP answer's a=crypto repeats a key of the offer");
  }
  return { tag: line.tag, keys: { ours: ours.key, theirs: line.key } };
}

/** An encrypted call offers its current key, and requires SRTP in the answer. */
export function keysToOffer(policy: SrtpPolicy, current: Keying | undefined): KeyOffer {
  if (current) return { lines: [{ tag: current.tag, key: current.keys.ours }], required: true };
  const suites = policy === 'off' ? [] : SUITES;
  const lines = suites.map((suite, index) => ({ tag: index + 1, key: newKey(suite) }));
  return { lines, required: policy === 'required' };
}

function faultIn(lines: (CryptoLine | string)[]): string {
  const fault = lines.find((each) => typeof each === 'string');
  return fault ? `no a=crypto line is usable (the first: ${fault})` : 'there is no a=crypto line';
}
