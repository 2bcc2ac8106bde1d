import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRequest } from '../../src/languages/mscml/read.js';
import { propertyRuns } from '../harness/tools.js';

const wrap = (xml) => `<MediaServerControl><request>${xml}</request></MediaServerControl>`;
const STOP = wrap('<stop id="café"/>');
const prolog = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>\r\n`;

test.each([
  ['no prolog', STOP],
  ['white space before the prolog', `\r\n  ${prolog('utf-8')}${STOP}`],
  ['a byte-order mark', `\ufeff${prolog('utf-8')}${STOP}`],
  ['a trailing NUL', `${STOP}\r\n\0`],
  ['UTF-16', Buffer.from(`\ufeff${prolog('UTF-16')}${STOP}\0`, 'utf16le')],
  ['UTF-16 with no mark', Buffer.from(STOP, 'utf16le').swap16()],
  ['UTF-16 and one NUL byte', Buffer.concat([Buffer.from(STOP, 'utf16le'), Buffer.alloc(1)])],
  ['a UTF-16 label on UTF-8', prolog('utf-16') + STOP],
  ['ISO-8859-1', Buffer.from(prolog('ISO-8859-1') + STOP, 'latin1')],
  [
    'a code page in the prolog',
    Buffer.from(prolog('macintosh') + STOP.replace('é', '\x8e'), 'latin1'),
  ],
  ['comments', `<!-- it's <a> -->${wrap('<!-- <play/> --><stop id="café"/>')}<!-- b -->`],
  ['a version with a suffix', STOP.replace('>', ' version="1.0-x">')],
  ['a default namespace', STOP.replace('>', ' xmlns="urn:x">')],
  ['a prefix', STOP.replace(/<\/?/g, '$&m:').replace(' id', ' xmlns:m="urn:x" id')],
  ['character references', wrap("<stop id = '&#99;af&#xE9;'></stop>")],
])('a body with %s is read', (_, body) => {
  const request = { type: 'stop', id: 'café' };
  expect(readRequest(Buffer.from(body))).toEqual({ kind: 'request', request, ignored: [] });
});

test('the charset of the Content-Type beats that of the prolog', () => {
  const body = Buffer.from(prolog('ISO-8859-1') + STOP, 'latin1');
  expect(readRequest(body, 'windows-1251').request.id).toBe('cafй');
});

test('references are expanded once, and a bare ampersand is kept', () => {
  const { request } = readRequest(Buffer.from(wrap('<stop id="&amp;#35;&amp;lt;?a=1&b=2"/>')));
  expect(request.id).toBe('&#35;&lt;?a=1&b=2');
});

test.each([
  ['', 'not well-formed XML'],
  ['Signal=5', 'not well-formed XML'],
  ['<MediaServerControl><request><stop/>', 'it ends before its elements are closed'],
  [wrap('<stop>'), "Expected closing tag 'stop'"],
  [wrap('<stop id="1" id="2"/>'), "'id' is repeated"],
  [wrap('<stop id="&#1114112;"/>'), '&#1114112; is not a character'],
  [`${STOP}<more/>`, 'one root element'],
  [`<!DOCTYPE a [<!ENTITY b "c">]>${STOP}`, 'A DOCTYPE is not allowed'],
  ['<msml/>', 'must be <MediaServerControl>, not <msml>'],
  ['<MediaServerControl><response/></MediaServerControl>', 'must hold a <request>'],
  [wrap('<dance/>'), 'faxplay or faxrecord, not <dance>'],
  [wrap(''), '<request> must hold configure_conference'],
  [wrap(`<stop id="${'a'.repeat(65_536)}"/>`), 'the limit is 65536'],
  [wrap('<a>'.repeat(15) + '</a>'.repeat(15)), 'more than 16 deep'],
  [wrap('<a/>'.repeat(1023)), 'more than 1024 elements'],
])('a body with no readable request is told why (%#)', (body, cause) => {
  const text = expect.stringContaining(cause);
  expect(readRequest(Buffer.from(body))).toEqual({ kind: 'unreadable', text, line: 1 });
});

test.each([
  ['a wrong value', '<audio url="b" gain="loud"/>'],
  ['an unknown element', '<video/>'],
  ['broken XML', '<audio url=b/>'],
])('%s is reported with its line', (_, fault) => {
  const body = `\n${wrap(`\n<play><prompt>\n<audio url="a"/>\n${fault}\n</prompt></play>`)}`;
  for (const end of ['\n', '\r\n', '\r']) {
    expect(readRequest(Buffer.from(body.replaceAll('\n', end))).line).toBe(5);
  }
});

function expectAnAnswer(body) {
  const reading = readRequest(Buffer.from(body));
  if (reading.kind === 'request') {
    JSON.stringify(reading.request, (key, value) => (expect(value, key).not.toBeNaN(), value));
  } else {
    expect(reading.text).toMatch(/^\P{Cc}{10,300}$/u);
    expect(reading.line).toBeGreaterThan(0);
  }
}

test('arbitrary bytes get an answer (property)', () => {
  fc.assert(fc.property(fc.uint8Array({ maxLength: 60 }), expectAnAnswer), propertyRuns(500));
});

test('a mutated request gets an answer (property)', () => {
  const samples = [
    '<playcollect returnkey="1" interdigittimer="2s"><prompt repeat="2" gain="1"><audio url="a"/><variable type="dig" subtype="gen" value="1"/></prompt><pattern><regex value="x{2}"/></pattern></playcollect>',
    '<configure_leg mixmode="mute"><inputgain><auto startlevel="1"/></inputgain><subscribe><events><signal type="busy" report="yes"/></events></subscribe></configure_leg>',
    '<managecontent src="a" dest="http://localhost/" name="f" fetchtimeout="1"/>',
    '<playrecord recurl="a" duration="1s" recstopmask="1" prompturl="b"/>',
  ].map((xml) => wrap(xml).match(/\w+|./g));
  const oddities = [
    '',
    '__proto__',
    'constructor',
    'toString',
    'infinite',
    '<!--',
    '<![CDATA[',
    '<?',
    '?>',
    '<!D',
    '&#0;',
    '&#10;',
    '\0',
    '\n',
    ':',
    '.',
    '-',
    "'",
    '<a/>',
  ];
  const token = fc.oneof(fc.constantFrom(...oddities), fc.constantFrom(...samples.flat()));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), token), { minLength: 1, maxLength: 2 });
  const survives = (sample, changes) => {
    const tokens = [...sample];
    for (const [at, removed, added] of changes) tokens.splice(at % tokens.length, removed, added);
    expectAnAnswer(tokens.join(''));
  };
  fc.assert(fc.property(fc.constantFrom(...samples), edits, survives), propertyRuns(3000));
});
