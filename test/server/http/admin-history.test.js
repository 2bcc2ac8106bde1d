import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SipHistory } from '../../../src/server/http/history/history.js';
import { ladderOf } from '../../../src/server/http/history/ladder.js';
import { RecordRingBuffer } from '../../../src/server/http/history/record-ring-buffer.js';
import { parseDatagram } from '../../../src/sip/message/parse.js';
import { propertyRuns } from '../../harness/tools.js';

const PEER = { protocol: 'UDP', address: '127.0.0.1', port: 5060 };

/** `start` is a method or a status. A response is to an INVITE. */
function note(history, callId, start, { from = 'sip:a@localhost', type, body = '' } = {}) {
  const isResponse = typeof start === 'number';
  const lines = [
    isResponse ? `SIP/2.0 ${start} Reason` : `${start} sip:ivr@localhost SIP/2.0`,
    `From: <${from}>;tag=1`,
    'To: <sip:ivr@localhost>',
    `Call-ID: ${callId}`,
    `CSeq: 1 ${isResponse ? 'INVITE' : start}`,
    ...(type ? [`Content-Type: ${type}`] : []),
  ];
  const { message } = parseDatagram(Buffer.from(`${lines.join('\r\n')}\r\n\r\n${body}`));
  history.trace(isResponse ? 'sent' : 'received', message, PEER);
}

const listed = (history, search = '') =>
  history.calls(search, 0, 50).calls.map((call) => [call.invite.callId, call.status, !!call.endMs]);

test('a ring holds its latest records intact, and wastes less than two (property)', () => {
  const records = fc.array(fc.uint8Array({ maxLength: 16 }), { maxLength: 80, size: 'max' });
  const property = fc.property(records, (all) => {
    const ring = new RecordRingBuffer(8, 64);
    for (const bytes of all) {
      ring.add(bytes);
      const held = all.slice(ring.first, ring.next);
      const read = held.map((_, at) => [...ring.bytesAt(ring.slotOf(ring.first + at))]);
      expect(read).toEqual(held.map((each) => [...each]));
      expect(ring.first === 0 || held.length === 8 || read.flat().length > 32).toBe(true);
    }
  });
  fc.assert(property, propertyRuns(50));
});

test('a call is listed once, however often its INVITE is repeated or challenged', () => {
  const history = new SipHistory();
  for (const start of ['INVITE', 401, 'ACK', 'INVITE', 100, 'INVITE', 200])
    note(history, 'a', start);
  for (const start of ['INVITE', 486]) note(history, 'b', start);
  for (const start of ['INVITE', 200, 'BYE', 'INVITE']) note(history, 'c', start);
  note(history, 'd', 'INVITE');
  expect(listed(history)).toEqual([
    ['d', undefined, false],
    ['c', 200, true],
    ['b', 486, true],
    ['a', 200, false],
  ]);
});

test('new messages push old ones out, but pings do not', () => {
  const history = new SipHistory(4);
  for (const start of ['INVITE', 200, 'ACK']) note(history, 'old', start);
  for (let ping = 0; ping < 10; ping++) note(history, 'ping', 'OPTIONS');
  expect(ladderOf(history, 'old', false).complete).toBe(true);

  for (const start of ['INVITE', 200]) note(history, 'new', start);
  expect(listed(history)).toEqual([['new', 200, false]]);
  expect(ladderOf(history, 'old', false)).toMatchObject({
    complete: false,
    steps: [{ title: '200 Reason' }, { title: 'ACK' }],
  });

  for (const start of ['ACK', 'BYE']) note(history, 'new', start);
  expect(() => ladderOf(history, 'old', false)).toThrow('No message of this call is held');
});

test('a long ladder keeps its last 300 steps', () => {
  const history = new SipHistory();
  for (const start of ['INVITE', ...Array(400).fill('INFO'), 'BYE']) note(history, 'a', start);
  const { complete, steps } = ladderOf(history, 'a', false);
  expect([complete, steps.length, steps.at(-1).title]).toEqual([false, 300, 'BYE']);
});

test('a search finds a caller but not its password', () => {
  const history = new SipHistory();
  note(history, 'a', 'INVITE', { from: 'sip:Desk:swordfish@localhost' });
  note(history, 'b', 'INVITE');
  expect(listed(history, 'desk')).toEqual([['a', undefined, false]]);
  expect(listed(history, 'sword')).toEqual([]);
});

test('any body at all makes a step (property)', () => {
  const types = ['application/mediaservercontrol+xml', 'application/sdp', 'multipart/mixed'];
  const pieces = fc.constantFrom('<play', '>', '/>', ' a="', '"', '&#0;', '\r\n', '\0', 'é', '<!');
  const body = fc.array(pieces).map((each) => each.join(''));
  const masking = fc.constantFrom(true, false, 'not-yet');
  const property = fc.property(fc.constantFrom(...types), body, masking, (type, body, masking) => {
    const history = new SipHistory(4, 4096);
    note(history, 'a', 'INFO', { type, body });
    expect(ladderOf(history, 'a', masking).steps).toMatchObject([{ title: 'INFO' }]);
  });
  fc.assert(property, propertyRuns());
});
