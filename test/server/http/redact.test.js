import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { redact } from '../../../src/server/http/redact.js';
import { MSCML_TYPE, writeResponse } from '../../../src/languages/mscml/write.js';
import { encodeBodies } from '../../../src/sip/message/body.js';
import { parseDatagram } from '../../../src/sip/message/parse.js';
import { propertyRuns } from '../../harness/tools.js';

const RELAY = 'application/dtmf-relay';
const MASKINGS = [false, 'not-yet', true];

function message(type, body = '', lines = '', uri = 'sip:ivr@localhost') {
  const content = Buffer.from(body);
  const typeLine = type ? `Content-Type: ${type}\r\n` : '';
  const head = `INFO ${uri} SIP/2.0\r\ni: a\r\n${lines}${typeLine}l: ${content.length}\r\n\r\n`;
  return Buffer.concat([Buffer.from(head), content]);
}

/** The redacted message, once its framing is seen to be right. */
function shown(bytes, masking) {
  const copy = redact(bytes, masking);
  const { message: parsed, fault } = parseDatagram(copy);
  expect(fault).toBeUndefined();
  expect(parsed.bytes.length).toBe(copy.length);
  return parsed;
}

const bodyShown = (type, body, masking) => shown(message(type, body), masking).content.toString();
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('credentials', () => {
  test.each([
    'Authorization: Digest response="s3cret"',
    'proxy-AUTHORIZATION\t: Digest a=b,\r\n response="s3cret"',
    'Subject: x\rAuthorization: s3cret',
    'Contact: <sips:ann:s3cret@localhost>',
  ])('are hidden in the header %j', (line) => {
    const copy = shown(message(undefined, '', `${line}\r\nTo: é\r\n`), false);
    expect(copy.bytes.toString()).not.toContain('s3cret');
    expect(copy.header('to')).toBe('é');
  });

  test.each([
    'http://ann:s3cret%40localhost/a.wav',
    'http%3A%2F%2Fann%3As3cret%40localhost%2Fa.wav',
    'https%3a//s3cret%40localhost/a.wav',
    'http://localhost/a.wav%3Fv%3D1%26Signature%3Ds3cret',
  ])('are hidden in play=%s', (url) => {
    const { target } = shown(
      message(undefined, '', '', `sip:annc@localhost;play=${url};x=1`),
      false,
    );
    expect(target).not.toContain('s3cret');
    expect(target).toMatch(/^sip:annc@localhost;play=http.*localhost.*a\.wav.*;x=1$/);
  });

  test.each([
    'http://ann:s3cret@localhost/',
    'http://ann:a@s3cret b@localhost/',
    'HTTP:ann:s3cret@localhost/',
    'http:\\\\ann:s3cret@localhost/',
    '//ann:s3cret@localhost/',
    'http://ann:s3cret&#64;localhost/',
    'ht&#x74;p:&#47;/ann:s3cret@localhost/',
    'http://localhost/?a=1&amp;access_token=s3cret',
  ])('are hidden in the prompt URL %s', (url) => {
    const body = bodyShown(MSCML_TYPE, `<audio url="${url}" id="é"/>`, false);
    expect(body).toMatch(/^<audio url=".*\(hidden\).*" id="é"\/>$/);
    expect(body).not.toContain('s3cret');
  });

  test("are hidden in video's SDP as in audio's", () => {
    const section = (kind) =>
      `m=${kind} 5000 RTP/SAVP 96\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:s3cret|2^31\r\n`;
    const sdp = section('audio') + section('video');
    expect(bodyShown('application/sdp', sdp, false)).toBe(sdp.replaceAll('s3cret', '(hidden)'));
  });

  test('leave each part of a multipart body readable', () => {
    const sdp = (key) => `v=0\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${key}|2^20\r\n`;
    const { lines, content } = encodeBodies([
      { type: 'application/sdp', content: Buffer.from(sdp('c2VjcmV0+/'.repeat(4))) },
      { type: MSCML_TYPE, content: Buffer.from('<response digits="1234" id="é"/>') },
    ]);
    const { bodies } = shown(message(undefined, content, lines), true);
    expect(bodies.map((body) => body.content.toString())).toEqual([
      sdp('(hidden)'),
      '<response digits="(hidden)" id="é"/>',
    ]);
  });
});

describe('digits', () => {
  const response = '<response digits="1234" name="pin" code="200"/>';

  test('stay in the response of a call with no mask', () => {
    const bytes = message(MSCML_TYPE, response);
    expect(redact(bytes, false)).toEqual(bytes);
    expect(redact(bytes, 'not-yet')).toEqual(bytes);
  });

  test('and the name of their grammar are hidden under a mask', () => {
    expect(bodyShown(MSCML_TYPE, response, true)).toBe(
      '<response digits="(hidden)" name="(hidden)" code="200"/>',
    );
  });

  test.each([
    [RELAY, 'signal = 7\r\nDuration=160'],
    [RELAY, utf16('Signal=7')],
    ['application/dtmf', '7'],
    [MSCML_TYPE, "<keypress DIGIT = '7'/>"],
    [MSCML_TYPE, utf16('\ufeff<keypress digit="7"/>')],
    [MSCML_TYPE, utf16('<keypress digit="7"/>').swap16()],
    [MSCML_TYPE, Buffer.concat([utf16('<keypress digit="7"/>'), Buffer.of(0)])],
    [MSCML_TYPE, Buffer.from('<keypress id="é" digit="7"/>', 'latin1')],
    [MSCML_TYPE, '<!-- a=" --><keypress digit="7"/>'],
  ])('that may be typed ahead of a mask are hidden (%s, case %#)', (type, body) => {
    expect(bodyShown(type, body, 'not-yet')).toMatch(/^[^7]*\(hidden\)[^7]*$/);
    expect(bodyShown(type, body, true)).not.toContain('7');
  });

  test('by dtmf-relay are shown for a call that never masked', () => {
    expect(bodyShown(RELAY, 'Signal=7', false)).toBe('Signal=7');
  });

  test.each([
    ['yes', false],
    ['&#121;es', false],
    ['no', true],
  ])('in the pattern of a request with maskdigits="%s" are shown: %s', (flag, visible) => {
    const xml = `<playcollect maskdigits = "${flag}"><regex value="4711"/></playcollect>`;
    expect(bodyShown(MSCML_TYPE, xml, 'not-yet').includes('4711')).toBe(visible);
  });

  test('are hidden whatever text stands beside them (property)', () => {
    const pieces = fc.constantFrom(
      'name=',
      'digits=',
      '"',
      "'",
      ' ',
      '<',
      '>',
      'é',
      'http://',
      '@',
    );
    const texts = fc.array(pieces).map((parts) => parts.join(''));
    const check = (id, text) => {
      const xml = writeResponse({ request: 'playcollect', id, code: 200, text, digits: '4711' });
      expect(bodyShown(MSCML_TYPE, xml, true)).toContain(' digits="(hidden)"/>');
    };
    fc.assert(fc.property(texts, texts, check), propertyRuns());
  });
});

test.each([
  ['compressed', message(MSCML_TYPE, 'abc', 'e: gzip\r\n')],
  ['untyped', message(undefined, 'abc')],
  ['without its boundary', message('multipart/mixed;boundary=b', 'abc')],
  [
    'in base64',
    message('multipart/mixed;boundary=b', '--b\r\nContent-Transfer-Encoding: base64\r\n\r\nYWJj'),
  ],
])('a body that is %s is hidden whole', (_, bytes) => {
  expect(shown(bytes, false).content.toString()).toBe('(hidden)');
});

test('any body leaves a message that is framed rightly (property)', () => {
  const types = fc.constantFrom(MSCML_TYPE, RELAY, 'application/sdp', 'multipart/mixed;boundary=b');
  const bodies = fc.oneof(
    fc.uint8Array(),
    fc.string().map((text) => `--b\r\n\r\ninline:${text}`),
  );
  const check = (type, body, masking) => void shown(message(type, body), masking);
  fc.assert(fc.property(types, bodies, fc.constantFrom(...MASKINGS), check), propertyRuns());
});
