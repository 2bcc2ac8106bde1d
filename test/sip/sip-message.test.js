import fc from 'fast-check';
import { Grammar } from 'sip.js/lib/grammar/grammar.js';
import { Parser } from 'sip.js/lib/core/messages/parser.js';
import { describe, expect, test } from 'vitest';
import { validateRequest } from '../../src/sip/capabilities.js';
import { MAX_MESSAGE_BYTES } from '../../src/sip/limits.js';
import { formatRequest, formatResponse, rejection } from '../../src/sip/message/format.js';
import { parseDatagram } from '../../src/sip/message/parse.js';
import { parseUri } from '../../src/sip/message/uri.js';
import { Framer } from '../../src/sip/transport/framer.js';
import { Refusal } from '../../src/support/errors.js';
import { propertyRuns } from '../harness/tools.js';

const SOURCE = { protocol: 'UDP', address: '127.0.0.1', port: 4000 };
const read = (text) => parseDatagram(Buffer.from(text)).message;
const request = (bodies) => {
  const names = { from: '<sip:a@x>;tag=1', to: '<sip:b@x>', callId: 'c', sequence: 7 };
  const fields = { method: 'INFO', target: 'sip:b@x', sentBy: '[::1]:5070', routes: [], ...names };
  return formatRequest({ ...fields, bodies }, 'TCP', 'z9hG4bK1');
};
const withBody = (type, body) => read(`INFO sip:x SIP/2.0\r\nContent-Type: ${type}\r\n\r\n${body}`);

function frame(chunks) {
  const seen = [];
  const framer = new Framer({
    message: ({ message, fault }) => seen.push(fault?.code ?? message.bytes),
    ping: () => seen.push('ping'),
    broken: () => seen.push('broken'),
  });
  for (const chunk of chunks) framer.push(Buffer.from(chunk));
  return seen;
}

describe('URIs', () => {
  test.each([
    'sip:ivr@media.example',
    'sip:conf=Room%201@127.0.0.1:5080;transport=tcp',
    'sips:+15550100;phone-context=x@gw.example;user=phone',
    'sip:proxy.example:5062;lr',
  ])('%s reads as it does in sip.js', (text) => {
    const { scheme, user = '', host, port, parameters } = Grammar.URIParse(text);
    const ours = parseUri(text);
    expect(ours).toMatchObject({ scheme, user, host, port });
    expect([...ours.parameters]).toEqual(Object.entries(parameters).map(([k, v]) => [k, v ?? '']));
  });

  test.each([
    ['http://u:p@files/a.wav?x=1&y=2', 'http://u:p@files/a.wav?x=1&y=2'],
    ['"http://files/a;b c.wav"', 'http://files/a;b c.wav'],
    ['file%3A%2F%2F%2FA%3Bb.wav', 'file:///A;b.wav'],
    ['100%.wav', '100%.wav'],
  ])('play=%s survives', (written, meant) => {
    for (const user of ['annc@', '']) {
      const uri = read(`INVITE sip:${user}my_host;PLAY=${written};repeat=2 SIP/2.0\r\n\r\n`).uri;
      expect(uri.host).toBe('my_host');
      expect(Object.fromEntries(uri.parameters)).toEqual({ play: meant, repeat: '2' });
    }
  });

  test.each(['sip:', 'sip:a@', 'sip:a@h:0', 'sip:a@h:65536', 'sip:a@[::1', 'ivr', 'sip:h;a=\r\nb'])(
    '%j is refused',
    (text) => expect(() => parseUri(text)).toThrow(Refusal),
  );
});

describe('messages', () => {
  test('compact, folded and comma-joined headers, with bare line feeds', () => {
    const message = read(
      '\r\nINFO sip:[::1] SIP/2.0\nv: SIP / 2.0 / UDP a_b:1 ;branch=top,\n SIP/2.0/TCP c;branch=next\n' +
        'f: "A;tag=no, <B>" <tel:+15550100;tag=no> ;TAG = yes\nt : tel:7;tag=t\ni: id\n' +
        'CSeq: 1\n\tINFO\nc: Text/Plain; charset="utf-8"\nl: 3\n\n€ and more',
    );
    expect(validateRequest(message)).toBeUndefined();
    expect(message).toMatchObject({ fromTag: 'yes', toTag: 't', callId: 'id', sequence: 1 });
    expect(message.via).toMatchObject({ host: 'a_b', port: 1, branch: 'top' });
    expect(message.bodies).toEqual([
      { type: 'text/plain', charset: 'utf-8', content: Buffer.from('€') },
    ]);
  });

  test('sip.js reads what we write', () => {
    const logger = { error: expect.fail, warn: expect.fail };
    const bytes = request([{ type: 'text/plain', content: Buffer.from('hello') }]);
    expect(Parser.parseMessage(String(bytes), logger)).toMatchObject({ cseq: 7, body: 'hello' });
    const response = formatResponse(read(bytes), SOURCE, 'ours', rejection(486, { warning: 'x' }));
    expect(Parser.parseMessage(String(response), logger)).toMatchObject({
      statusCode: 486,
      reasonPhrase: 'Busy Here',
      toTag: 'ours',
      viaBranch: 'z9hG4bK1',
    });
  });

  test('no text breaks out of its header (property)', () => {
    const text = fc.string({ unit: fc.constantFrom(...'\r\n\0"\\:, a€'), minLength: 1 });
    const check = (words) => {
      const reply = rejection(400, { reason: words, warning: words, headers: { Subject: words } });
      const bytes = formatResponse(read(request()), SOURCE, 't', reply);
      expect(String(bytes).split(/\r\n|[\r\n\0]/)).toHaveLength(12);
      expect(read(bytes).header('warning')).toMatch(/^399 mscmld "(?:[^"\\]|\\.)*"$/);
    };
    fc.assert(fc.property(text, check), propertyRuns());
  });

  test('a damaged message is read or refused, and can be answered (property)', () => {
    const whole = request(['a/b', 'c/d'].map((type) => ({ type, content: Buffer.from(type) })));
    const edit = fc.tuple(
      fc.nat(whole.length),
      fc.nat(9),
      fc.constantFrom(...'\r\n\0"<>;:,% é', ''),
    );
    const check = (edits) => {
      const damage = (text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut);
      const bytes = Buffer.from(edits.reduce(damage, String(whole)), 'latin1');
      frame([bytes]);
      const message = parseDatagram(bytes)?.message;
      if (message?.kind !== 'request') return;
      const warning = validateRequest(message)?.message;
      const response = read(formatResponse(message, SOURCE, 't', rejection(400, { warning })));
      expect([response.status, response.headers.badLine]).toEqual([400, undefined]);
      try {
        void [message.uri, message.bodies];
      } catch (error) {
        expect(error).toBeInstanceOf(Refusal);
      }
    };
    fc.assert(fc.property(fc.array(edit, { maxLength: 6 }), check), propertyRuns(1000));
  });
});

const anyBody = fc.record({
  type: fc.constantFrom('application/sdp', 'text/plain'),
  content: fc
    .array(fc.constantFrom(0, 10, 13, 45, 97, 255), { minLength: 1, maxLength: 30 })
    .map((bytes) => Buffer.from(bytes)),
});

describe('multipart', () => {
  test('bodies come back byte for byte (property)', () => {
    const check = (bodies) => void expect(read(request(bodies)).bodies).toEqual(bodies);
    fc.assert(fc.property(fc.array(anyBody, { maxLength: 5 }), check), propertyRuns());
  });

  test('nested parts, a preamble, a look-alike delimiter and no closing one', () => {
    const { bodies } = withBody(
      'Multipart/Mixed; boundary="a b"',
      'preamble\r\n--a b \r\nContent-Type: multipart/alternative;boundary=i\r\n\r\n' +
        '--i\n\none\n--i--\nepilogue\r\n--a b\r\nContent-Type: x/y\r\n\r\n--a bc\r\ntwo',
    );
    expect(bodies.map(({ type, content }) => `${type} ${content}`)).toEqual([
      'text/plain one',
      'x/y --a bc\r\ntwo',
    ]);
  });

  const nest = (depth) => `--${depth}\nContent-Type: multipart/mixed;boundary=${depth + 1}\n\n`;
  test.each([
    ['multipart/mixed', 'x', /no boundary/],
    ['multipart/mixed;boundary=b', 'x', /does not hold its boundary/],
    ['multipart/mixed;boundary=b', '--b\n\nx\n'.repeat(33), /more than 32 parts/],
    ['multipart/mixed;boundary=0', `${[0, 1, 2, 3].map(nest).join('')}x`, /more than 4 deep/],
  ])('a bad body is refused with its cause (%#)', (type, body, cause) => {
    expect(() => withBody(type, body).bodies).toThrow(cause);
  });
});

describe('framing', () => {
  test('messages come out whole however the stream is cut (property)', () => {
    const lists = fc.array(fc.array(anyBody, { maxLength: 2 }), { maxLength: 4 });
    const sizes = fc.array(fc.integer({ min: 1, max: 600 }), { minLength: 1 });
    const check = (bodyLists, cuts) => {
      const items = bodyLists.flatMap((bodies, n) => [request(bodies), ...(n % 2 ? ['ping'] : [])]);
      const stream = Buffer.concat(
        items.map((it) => (it === 'ping' ? Buffer.from('\r\n\r\n') : it)),
      );
      const chunks = [];
      for (let at = 0; at < stream.length;) {
        chunks.push(stream.subarray(at, (at += cuts[chunks.length % cuts.length])));
      }
      expect(frame(chunks).map((it) => it.toString('hex'))).toEqual(
        items.map((it) => it.toString('hex')),
      );
    };
    fc.assert(fc.property(lists, sizes, check), propertyRuns());
  });

  test('the message after one that is too large is still read', () => {
    const large = request([{ type: 'a/b', content: Buffer.alloc(MAX_MESSAGE_BYTES) }]);
    const chunks = [large.subarray(0, 999), Buffer.concat([large.subarray(999), request()])];
    expect(frame(chunks)).toEqual([513, request()]);
  });

  test.each([
    ['INFO sip:x SIP/2.0\r\nl: -1\r\n\r\n', [400, 'broken']],
    ['INFO sip:x SIP/2.0\r\nl: 1\r\nl: 2\r\n\r\n', [400, 'broken']],
    ['INFO sip:x SIP/2.0\r\nc: a/b\r\n\r\n', [400, 'broken']],
    ['GET / HTTP/1.1\r\n\r\n', ['broken']],
    ['x'.repeat(MAX_MESSAGE_BYTES + 1), ['broken']],
  ])('a stream that loses its place is given up (%#)', (text, seen) => {
    expect(frame([text, request()])).toEqual(seen);
  });
});
