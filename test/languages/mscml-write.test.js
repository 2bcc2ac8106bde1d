import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeNotification, writeResponse } from '../../src/languages/mscml/write.js';
import { readXml } from '../../src/languages/mscml/xml.js';
import { propertyRuns } from '../harness/tools.js';

const body = (content) =>
  '<?xml version="1.0" encoding="utf-8"?>\r\n' +
  `<MediaServerControl version="1.0">${content}</MediaServerControl>\r\n`;
const OK = { code: 200, text: 'OK' };

test.each([
  [{ request: 'stop', ...OK }, '<response request="stop" code="200" text="OK"/>'],
  [
    {
      request: 'playcollect',
      id: '7',
      ...OK,
      reason: 'match',
      digits: '',
      name: 'pin',
      playDurationMs: 2619.6,
      playOffsetMs: 0,
    },
    '<response request="playcollect" id="7" code="200" text="OK" reason="match" digits="" name="pin" playduration="2620" playoffset="0"/>',
  ],
  [
    { request: 'playrecord', ...OK, recordedBytes: 8044, recordedMs: 1000 },
    '<response request="playrecord" code="200" text="OK" reclength="8044" recduration="1000"/>',
  ],
  [
    { request: 'faxplay', ...OK, faxCode: 9, pagesSent: 2, pagesReceived: 0 },
    '<response request="faxplay" code="200" text="OK" faxcode="9" pages_sent="2" pages_recv="0"/>',
  ],
  [
    {
      request: 'play',
      code: 500,
      text: 'Failed',
      errorInfo: { code: 404, text: 'Not Found', context: 'http://localhost/?a&b' },
    },
    '<response request="play" code="500" text="Failed"><error_info code="404" text="Not Found" context="http://localhost/?a&amp;b"/></response>',
  ],
  [
    { request: 'configure_leg', ...OK, team: { id: 'a', teammates: ['b', 'c'] } },
    '<response request="configure_leg" code="200" text="OK"><team id="a" numteam="2"><teammate id="b"/><teammate id="c"/></team></response>',
  ],
])('a response to $request has its attributes and no others', (response, xml) => {
  expect(writeResponse(response)).toBe(body(xml));
});

test.each([
  [
    { type: 'conference', conferenceId: 'r', talkerCount: 3, activeCallIds: ['<a>', 'b'] },
    '<conference uniqueid="r" numtalkers="3"><activetalkers><talker callid="&lt;a&gt;"/><talker callid="b"/></activetalkers></conference>',
  ],
  [
    { type: 'conference', conferenceId: 'r', talkerCount: 0, activeCallIds: [] },
    '<conference uniqueid="r" numtalkers="0"><activetalkers/></conference>',
  ],
  [
    {
      type: 'keypress',
      digit: '#',
      length: 'long',
      method: 'double',
      interDigitMs: 300,
      status: { command: 'play', durationMs: 40 },
    },
    '<keypress digit="#" length="long" method="double" interdigittime="300"><status command="play" duration="40"/></keypress>',
  ],
  [{ type: 'signal', signal: 'CNG' }, '<signal type="CNG"/>'],
])('a $type notification is written', (notification, xml) => {
  expect(writeNotification(notification)).toBe(body(`<notification>${xml}</notification>`));
});

test('characters that XML cannot hold are replaced', () => {
  const id = 'a\0\x1b\ud800\uffff😀';
  expect(writeResponse({ request: 'stop', id, ...OK })).toContain(`id="a${'\ufffd'.repeat(4)}😀"`);
});

test('any other text comes back as it went in (property)', () => {
  const awkward = fc.constantFrom(...'<>&"\'\t\r\n é😀', '&amp;', '&#35;', '<!DOCTYPE', ']]>');
  const returns = (id) => {
    const root = readXml(Buffer.from(writeResponse({ request: 'stop', id, ...OK })));
    expect(root.children[0].attributes.id).toBe(id);
  };
  fc.assert(fc.property(fc.string({ unit: awkward }), returns), propertyRuns());
});
