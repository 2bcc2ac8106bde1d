import { describe, expect, test } from 'vitest';
import { Refusal } from '../../src/support/errors.js';
import { pass, sdp, sipBench, statuses, textsOf, XML } from '../harness/sip-bench.js';

const NOTHING = { dialogs: 0, transactions: 0, completed: 0, connections: 0 };
const info = (body) => ({ body, headers: { 'Content-Type': XML } });

/** A bench whose application doesn't answer INVITEs by itself. */
async function ringing(options) {
  const bench = await sipBench({
    ...options,
    handler: { invite: (it) => (bench.invitation = it) },
  });
  bench.text = bench.call.send('INVITE', { body: 'offer' });
  await pass();
  return bench;
}

describe('a call', () => {
  test('runs each request once though all arrive twice, and leaves nothing', async () => {
    const { network, answered, ask, events, invitations, agent, peer } = await sipBench();
    network.impair(({ to }) => (to.port === 5060 ? [0, 0] : [0]));
    const ok = await answered();
    expect([ok.body, ok.header('contact')]).toEqual(['answer', '<sip:127.0.0.1:5060>']);
    await ask('ACK');
    const [first, second] = await ask('INFO', info('é'));
    expect([first.status, second.text]).toEqual([200, first.text]);
    expect(statuses(await ask('BYE'))).toEqual([200, 200]);
    expect(events).toEqual(['ack', 'info é', 'ended bye-received']);
    expect(invitations.map(({ bodies }) => textsOf(bodies))).toEqual([['offer']]);
    await pass(33_000);
    expect([agent.usage(), peer.take()]).toEqual([NOTHING, []]);
  });

  test('repeats that are 31.9 s late are still known', async () => {
    const { call, peer, heard, events, invitations } = await sipBench();
    const invite = call.send('INVITE', { body: 'offer' });
    call.learn((await heard())[0]);
    call.send('ACK');
    const refused = call.send('INFO', { body: 'x', headers: { 'Content-Type': 'a/b' } });
    const [refusal] = await heard(31_900);
    [invite, refused].forEach((text) => peer.send(text));
    expect((await heard()).map(({ text }) => text)).toEqual([refusal.text]);
    expect([invitations.length, events]).toEqual([1, ['ack']]);
  });

  test.each(['UDP', 'TCP'])(
    'with no ACK over %s, the 200 is resent and BYE follows',
    async (protocol) => {
      const { answered, heard, events } = await sipBench({ protocol });
      await answered();
      const messages = await heard(32_000);
      expect(messages.map(({ at }) => at / 1000)).toEqual([
        0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5, 32,
      ]);
      expect([messages.at(-1).method, events]).toEqual(['BYE', ['ended no-ack']]);
    },
  );

  test('INFO, re-INVITE and BYE may each overtake a lost ACK', async () => {
    const { answered, ask, heard, events } = await sipBench();
    await answered();
    expect(statuses(await ask('INFO', info('early')))).toEqual([200]);
    expect(statuses(await ask('INVITE', { body: 'hold' }))).toEqual([200]);
    expect(statuses(await ask('BYE'))).toEqual([200]);
    expect(await heard(40_000)).toEqual([]);
    expect(events).toEqual(['info early', 'ack', 'reinvite hold', 'ended bye-received']);
  });

  test('a late offer admits no other until the ACK brings its answer', async () => {
    const { answered, ask, events } = await sipBench();
    await answered({ body: '' });
    expect(statuses(await ask('UPDATE', { body: 'offer' }))).toEqual([491]);
    await ask('ACK', { body: 'late answer' });
    expect(statuses(await ask('UPDATE', { body: 'offer' }))).toEqual([200]);
    expect(events).toEqual(['ack late answer', 'update offer']);
  });

  test.each(['sip:other@elsewhere', 'tel:1', ''])(
    'a request for "%s" finds its dialog',
    async (uri) => {
      const { established, ask, events } = await sipBench();
      await established();
      expect(statuses(await ask('INFO', { ...info('x'), uri }))).toEqual([200]);
      expect(events).toEqual(['info x']);
    },
  );

  test('an old CSeq gets 500, and another tag 481', async () => {
    const { established, ask, events } = await sipBench();
    await established({ headers: { CSeq: '1 INVITE' } });
    expect(statuses(await ask('INFO', { headers: { CSeq: '5 INFO' } }))).toEqual([200]);
    expect(statuses(await ask('INFO', { headers: { CSeq: '5 INFO' } }))).toEqual([500]);
    expect(statuses(await ask('BYE', { headers: { CSeq: '4 BYE' } }))).toEqual([500]);
    expect(statuses(await ask('BYE', { headers: { To: '<sip:x>;tag=other' } }))).toEqual([481]);
    expect(events).toEqual(['info']);
  });

  test('an overlapping re-INVITE gets 500, and BYE ends the pending one with 487', async () => {
    const { established, ask } = await sipBench({ session: { reinvite() {} } });
    await established();
    await ask('INVITE', { body: 'one' });
    const [overlap] = await ask('INVITE', { body: 'two' });
    expect([overlap.status, Number(overlap.header('retry-after')) <= 10]).toEqual([500, true]);
    expect(statuses(await ask('BYE'))).toEqual([200, 487]);
  });

  test('a handler that fails costs only its request', async () => {
    const session = {
      info: () => Promise.reject(new Error('secret')),
      update() {
        throw new Refusal(488, 'No common codec');
      },
      ended() {
        throw new Error('at the end');
      },
    };
    const { established, ask, errors } = await sipBench({ session });
    await established();
    const [failed] = await ask('INFO');
    expect([failed.status, failed.text.includes('secret')]).toEqual([500, false]);
    const [refused] = await ask('UPDATE', { body: 'offer' });
    expect([refused.status, refused.header('warning')]).toEqual([
      488,
      '399 mscmld "No common codec"',
    ]);
    expect(statuses(await ask('BYE'))).toEqual([200]);
    expect(errors).toEqual(['secret', 'at the end']);
  });

  test('an INFO that the application forgets gets 500 in the end', async () => {
    const { established, ask, heard, agent } = await sipBench({ session: { info() {} } });
    await established();
    await ask('INFO');
    expect([statuses(await heard(32_000)), agent.usage().transactions]).toEqual([[500], 0]);
  });
});

describe('before the answer', () => {
  test('100 goes out at 200 ms, and 183 is repeated every minute', async () => {
    const { heard, invitation } = await ringing();
    expect(await heard(199)).toEqual([]);
    expect(statuses(await heard(1))).toEqual([100]);
    invitation.progress([sdp('early')]);
    const responses = (await heard(120_000)).filter(({ status }) => status);
    expect(responses.map(({ body }) => body)).toEqual(['early', 'early', 'early']);
  });

  test('CANCEL aborts, 487 is resent until ACK, and a late accept ends at once', async () => {
    const { ask, heard, call, invitation, agent } = await ringing();
    const { signal } = invitation;
    const [ok, terminated] = await ask('CANCEL');
    expect([ok.status, terminated.status, signal.aborted]).toEqual([200, 487, true]);
    expect(ok.header('to')).toBe(terminated.header('to'));
    const causes = [];
    invitation.accept([], { ended: (cause) => causes.push(cause) });
    expect(statuses(await heard(1500))).toEqual([487, 487]);
    call.learn(terminated);
    await ask('ACK');
    expect([await heard(34_000), causes, agent.usage()]).toEqual([[], ['cancelled'], NOTHING]);
  });

  test('CANCEL after the 200 changes nothing', async () => {
    const { established, ask, call, events } = await sipBench();
    const To = call.to;
    await established();
    expect([statuses(await ask('CANCEL', { headers: { To } })), events]).toEqual([[200], []]);
  });

  test('BYE ends an early dialog', async () => {
    const { ask, heard, call, invitation, agent } = await ringing();
    invitation.progress();
    call.learn((await heard())[0]);
    expect(statuses(await ask('BYE'))).toEqual([200, 487]);
    expect([invitation.signal.aborted, agent.usage().dialogs]).toEqual([true, 0]);
  });

  test('a copy of the INVITE that took another path gets 482', async () => {
    const { peer, text, heard } = await ringing();
    peer.send(text.replace('z9hG4bK', 'z9hG4bKother'));
    expect(statuses(await heard())).toEqual([482]);
  });

  test('a refusal over TCP is sent once', async () => {
    const { invitation, heard } = await ringing({ protocol: 'TCP' });
    invitation.reject(486, { reason: 'Room Full' });
    expect((await heard(40_000)).map((it) => it.startLine)).toEqual(['SIP/2.0 486 Room Full']);
  });

  test('closing answers 503 and aborts', async () => {
    const { agent, invitation, heard } = await ringing();
    await agent.close();
    expect([statuses(await heard()), invitation.signal.aborted]).toEqual([[503], true]);
  });
});

describe('refusals', () => {
  test.each([
    ['REGISTER', {}, 405, /Allow: INVITE, ACK/],
    ['DANCE', {}, 501, /Not Implemented/],
    ['BYE', {}, 481, /Does Not Exist/],
    ['INVITE', { uri: 'tel:1' }, 416, /tel/],
    ['INVITE', { uri: 'sips:ivr@x' }, 416, /TLS/],
    ['INVITE', { uri: 'sip:ivr@' }, 400, /no valid host/],
    ['INVITE', { headers: { Require: 'timer, 100rel' } }, 420, /Unsupported: 100rel\r/],
    ['INVITE', { headers: { 'Call-ID': undefined } }, 400, /Call-ID header is missing/],
    ['INVITE', { headers: { CSeq: '1 BYE' } }, 400, /does not name INVITE/],
    ['INVITE', { headers: { CSeq: 'one INVITE' } }, 400, /CSeq header is malformed/],
    ['INVITE', { headers: { Via: 'nonsense' } }, 400, /Via header is malformed/],
    ['INVITE', { headers: { Contact: '<sip:a' } }, 400, /Bad Contact/],
    ['INVITE', { headers: { 'Record-Route': '<x>' } }, 400, /Bad Record-Route/],
    ['INVITE', { headers: { 'Content-Length': 9 } }, 400, /body has 0 bytes/],
    ['INVITE', { body: 'x', headers: { 'Content-Type': undefined } }, 400, /no Content-Type/],
    ['INVITE', { body: 'x', headers: { 'Content-Type': 'a/b' } }, 415, /Accept: application\/sdp/],
    ['INVITE', { body: 'x', headers: { 'Content-Encoding': 'gzip' } }, 415, /identity/],
    ['INVITE', { headers: { Supported: 'timer', x: 89 } }, 422, /Min-SE: 90/],
  ])('%s with %j gets %i', async (method, options, status, cause) => {
    const { ask, invitations, errors } = await sipBench();
    const [response] = await ask(method, options);
    expect([response.status, invitations, errors]).toEqual([status, [], []]);
    expect(response.text).toMatch(cause);
  });

  test('another version gets 505, a stray CANCEL 481, and noise or a bad ACK nothing', async () => {
    const { peer, call, heard } = await sipBench();
    peer.send(call.text('INVITE').replace('SIP/2.0\r', 'SIP/3.0\r'));
    call.send('CANCEL');
    call.send('ACK', { headers: { From: undefined } });
    ['\r\n\r\n', '', '\0\u0001'].forEach((noise) => peer.send(noise));
    expect(statuses(await heard())).toEqual([505, 481]);
  });

  test('an optional part of an unknown type is left out', async () => {
    const { answered, invitations } = await sipBench();
    await answered({
      headers: { 'Content-Type': 'multipart/mixed;boundary=b' },
      body:
        '--b\r\nContent-Type: application/sdp\r\n\r\noffer\r\n--b\r\nContent-Type: application/isup\r\n' +
        'Content-Disposition: signal;handling=optional\r\n\r\nx\r\n--b--',
    });
    expect(textsOf(invitations[0].bodies)).toEqual(['offer']);
  });

  test('OPTIONS lists our abilities, and only outside a dialog may be refused', async () => {
    let draining = false;
    const options = (request) => (draining ? request.reject(503) : request.accept());
    const { ask, established } = await sipBench({ handler: { options } });
    const [outside] = await ask('OPTIONS');
    draining = true;
    expect(statuses(await ask('OPTIONS'))).toEqual([503]);
    await established();
    for (const ok of [outside, ...(await ask('OPTIONS'))]) {
      expect(['accept', 'allow', 'supported'].map(ok.header)).toEqual([
        `application/sdp, ${XML}, multipart/mixed`,
        'INVITE, ACK, CANCEL, BYE, INFO, UPDATE, OPTIONS',
        'timer',
      ]);
    }
  });
});
