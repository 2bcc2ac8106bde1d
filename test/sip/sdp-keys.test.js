import { expect, test } from 'vitest';
import { Negotiator } from '../../src/sip/sdp/negotiator.js';
import { sameStream } from '../../src/sip/sdp/compare-streams.js';

const [LONG, SHORT] = ['AES_CM_128_HMAC_SHA1_80', 'AES_CM_128_HMAC_SHA1_32'];
const [KEY, OTHER] = ['k', 'o'].map((letter) => letter.repeat(40));
const USUAL = `1 ${LONG} inline:${KEY}`;
const server = (srtp, options) =>
  new Negotiator({ address: '127.0.0.1', port: 20000, codecs: ['PCMU'], srtp, ...options });
const sdp = (protocol, ...lines) =>
  ['v=0', 'c=IN IP4 127.0.0.1', `m=audio 4000 RTP/${protocol} 0`]
    .concat(lines.map((line) => `a=crypto:${line}`))
    .join('\r\n');
const protocolOf = (text) => /m=audio 20000 RTP\/(\w+)/.exec(text)[1];
const cryptoOf = (text) => [...text.matchAll(/a=crypto:(.*)/g)].map(([, line]) => line);

test.for([
  ['optional', 'SAVP', true],
  ['optional', 'SAVPF', true],
  ['optional', 'AVP', true],
  ['required', 'AVP', true],
  ['off', 'AVP', false],
])('when SRTP is %s, a key on %s is taken: %s', ([policy, protocol, taken]) => {
  const { sdp: answer, stream } = server(policy).answer(sdp(protocol, USUAL));
  expect(protocolOf(answer)).toBe(protocol);
  expect(stream.srtp?.theirs.secret).toBe(taken ? KEY : undefined);
  expect(cryptoOf(answer)).toEqual(taken ? [`1 ${LONG} inline:${stream.srtp.ours.secret}`] : []);
  expect(answer).not.toContain(KEY);
});

test('the first usable line is taken, with its lifetime, MKI and optional parameters', () => {
  const lines = [
    `1 F8_128_HMAC_SHA1_80 inline:${OTHER}`,
    `7 ${SHORT} inline:${KEY}|2^31|1:4 WSH=64 -X`,
  ];
  const { sdp: answer, stream } = server('optional').answer(sdp('SAVP', ...lines, USUAL));
  expect(stream.srtp.theirs).toEqual({ suite: SHORT, secret: KEY, mkiBytes: 4 });
  expect(cryptoOf(answer)).toEqual([`7 ${SHORT} inline:${stream.srtp.ours.secret}`]);
});

test.for([
  ['off', sdp('SAVP', USUAL), /SRTP is off/],
  ['required', sdp('AVP'), /requires SRTP, but there is no a=crypto/],
  ['optional', sdp('SAVP'), /needs a key/],
  ['optional', sdp('SAVP', `inline:${KEY}`), /tag/],
  ['optional', sdp('SAVP', `1 ${KEY}`), /suite/],
  ['optional', sdp('SAVP', `${USUAL}AAAA`), /30 bytes/],
  ['optional', sdp('SAVP', `${USUAL}|1:200`), /MKI/],
  ['optional', sdp('SAVP', `${USUAL}|1:4;inline:${OTHER}|2:4`), /more than one key/],
  ['optional', sdp('SAVP', `${USUAL} UNAUTHENTICATED_SRTP`), /UNAUTHENTICATED_SRTP is not/],
  ['optional', sdp('SAVP', `${USUAL} FEC_KEY=inline:${KEY}`), /FEC_KEY is not/],
  ['optional', sdp('SAVP', `${USUAL} ${KEY}`), /unknown session parameter/],
])('refusal %# names its cause and no key', ([policy, offer, cause]) => {
  const answering = () => server(policy).answer(offer);
  expect(answering).toThrow(expect.objectContaining({ code: 488 }));
  expect(answering).toThrow(cause);
  expect(answering).not.toThrow(/kkkk/);
});

test('an unusable key on RTP/AVP leaves the call plain, and a control leg needs none', () => {
  expect(server('optional').answer(sdp('AVP', `${USUAL} KDR=4`)).stream.srtp).toBeUndefined();
  expect(server('required', { inactive: true }).answer(sdp('AVP')).sdp).toContain('a=inactive');
});

test.for([
  ['off', 'AVP', 0],
  ['optional', 'AVP', 2],
  ['required', 'SAVP', 2],
])('when SRTP is %s, our offer is %s with %i keys', ([policy, protocol, keys]) => {
  const negotiator = server(policy);
  const offer = negotiator.offer();
  expect(protocolOf(offer)).toBe(protocol);
  expect(new Set(cryptoOf(offer).map((line) => line.slice(-40))).size).toBe(keys);
  if (policy === 'required') expect(() => negotiator.accept(sdp('AVP'))).toThrow(/must take up/);
  else expect(negotiator.accept(sdp('AVP')).srtp).toBeUndefined();
});

test('an answer must take an offered line with a key of its own, and then keep to it', () => {
  const negotiator = server('required');
  const lines = cryptoOf(negotiator.offer());
  expect(() => negotiator.accept(sdp('SAVP', lines[0]))).toThrow(/repeats a key/);
  expect(() => negotiator.accept(sdp('SAVP', `1 ${SHORT} inline:${KEY}`))).toThrow(/not offered/);
  const { srtp } = negotiator.accept(sdp('SAVP', `2 ${SHORT} inline:${KEY}`));
  expect(srtp.ours.secret).toBe(lines[1].slice(-40));
  expect(() => negotiator.acceptAgain(sdp('SAVP', USUAL))).toThrow(/not offered/);
});

test("our key changes with the peer's, never returns, and is no change of stream", () => {
  const negotiator = server('optional');
  const [first, same, other, back] = [KEY, KEY, OTHER, KEY].map((key) =>
    negotiator.answer(sdp('SAVP', `1 ${LONG} inline:${key}`)),
  );
  expect(same.sdp).toBe(first.sdp);
  expect(new Set([first, other, back].map(({ stream }) => stream.srtp.ours.secret)).size).toBe(3);
  expect(sameStream(first.stream, other.stream)).toBe(true);
});

test.for(['audio', 'g711'])(
  'a call that is plain is offered plain (%s), with its video',
  (wish) => {
    const negotiator = server('optional', { videoCodecs: ['VP8'] });
    negotiator.answer(sdp('AVP'));
    const offer = negotiator.offer(wish, 20002);
    expect(offer).toMatch(/m=audio 20000 RTP\/AVP [^]*m=video 20002 RTP\/AVP /);
    expect(cryptoOf(offer)).toEqual([]);
  },
);

test.for(['AVP', 'SAVP'])(
  'our offer in a call encrypted on %s takes no plain answer',
  (protocol) => {
    const negotiator = server('optional');
    const { sdp: answer } = negotiator.answer(sdp(protocol, USUAL));
    expect(cryptoOf(negotiator.offer())).toEqual(cryptoOf(answer));
    expect(() => negotiator.accept(sdp('AVP'))).toThrow(/must take up SRTP/);
    negotiator.answer(sdp(protocol).replace('4000', '0'));
    const offer = negotiator.offer();
    expect(protocolOf(offer)).toBe('SAVP');
    const plain = offer.replace('SAVP', 'AVP').replace(/a=crypto.*/, '');
    expect(() => negotiator.accept(plain)).toThrow(/must take up SRTP/);
  },
);
