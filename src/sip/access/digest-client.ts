import type { OutgoingRequest } from '../message/format.js';
import type { SipResponse } from '../message/message.js';
import { quote } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import {
  algorithmOf,
  type Credentials,
  type DigestAlgorithm,
  type DigestFields,
  digestResponse,
  parseDigest,
} from './digest.js';

const MAX_CHALLENGES = 4;
const ANSWER_HEADERS = {
  'WWW-Authenticate': 'Authorization',
  'Proxy-Authenticate': 'Proxy-Authorization',
};

interface Challenge {
  answerHeader: string;
  algorithm: DigestAlgorithm;
  fields: DigestFields;
  uses: number;
}

/** The strongest challenge that we can answer, for each kind of header and realm. */
function challengesIn(response: SipResponse): Map<string, Challenge> {
  const found = new Map<string, Challenge>();
  for (const [header, answerHeader] of Object.entries(ANSWER_HEADERS)) {
    for (const fields of response.headers.all(header).map(parseDigest)) {
      const algorithm = fields && algorithmOf(fields);
      if (!algorithm || !fields.nonce) continue;
      if (fields.qop && !fields.qop.split(',').some((qop) => qop.trim() === 'auth')) continue;
      const key = `${header} ${fields.realm}`;
      if (found.get(key)?.algorithm === 'SHA-256') continue;
      found.set(key, { answerHeader, algorithm, fields, uses: 0 });
    }
  }
  return found;
}

function answerTo(
  challenge: Challenge,
  credentials: Credentials,
  { method, target: uri }: OutgoingRequest,
): string {
  const { answerHeader, algorithm, fields } = challenge;
  const { realm = '', nonce = '', opaque } = fields;
  const nc = (++challenge.uses).toString(16).padStart(8, '0');
  const [qop, cnonce] = fields.qop ? ['auth', uniqueToken()] : [];
  const proven = { realm, nonce, uri, qop, nc, cnonce };
  const response = digestResponse(algorithm, credentials, method, proven);
  const texts = { username: credentials.user, realm, nonce, uri, response, cnonce, opaque };
  const quoted = Object.entries(texts).flatMap(([name, text]) =>
    text === undefined ? [] : `${name}=${quote(text)}`,
  );
  const tokens = `algorithm=${algorithm}${qop ? `, qop=${qop}, nc=${nc}` : ''}`;
  return `${answerHeader}: Digest ${quoted.join(', ')}, ${tokens}\r\n`;
}

/** Answers the digest challenges to one of our requests (RFC 3261 sections 22.2 and 22.3). */
export class DigestClient {
  private readonly challenges = new Map<string, Challenge>();
  private retries = 0;

  constructor(private readonly credentials: Credentials | undefined) {}

  /** Stores the challenges. True if a retry may succeed, so false for a rejected password. */
  acceptChallenge(response: SipResponse): boolean {
    if (!this.credentials || (response.status !== 401 && response.status !== 407)) return false;
    const fresh = [...challengesIn(response)].filter(
      ([key, { fields }]) => !this.challenges.has(key) || fields.stale?.toLowerCase() === 'true',
    );
    for (const [key, challenge] of fresh) this.challenges.set(key, challenge);
    return fresh.length > 0 && ++this.retries <= MAX_CHALLENGES;
  }

  authorize(request: OutgoingRequest): OutgoingRequest {
    const { credentials, challenges } = this;
    if (!credentials || challenges.size === 0) return request;
    const lines = [...challenges.values()].map((each) => answerTo(each, credentials, request));
    return { ...request, authorization: lines.join('') };
  }
}
