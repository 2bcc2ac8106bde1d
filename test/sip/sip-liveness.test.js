// A call ends when its peer has gone, and only then.
import { describe, expect, test } from 'vitest';
import { pass, sdp, sipBench, statuses, statusOf, textsOf, xml } from '../harness/sip-bench.js';

const onBranch = (text, name) => text.replace('z9hG4bK', `z9hG4bK${name}`);

async function early({ headers, mediaHasCome, ...options } = {}) {
  const invitations = [];
  const invite = (it) => (invitations.push(it), it.progress([sdp('early')], mediaHasCome));
  const bench = await sipBench({ handler: { invite }, ...options });
  const text = bench.call.send('INVITE', { body: 'offer', headers });
  const [progress] = await bench.heard(0);
  const endCause = () => (invitations[0].signal.aborted ? invitations[0].endCause : undefined);
  return { ...bench, invitations, text, progress, endCause };
}

async function inCall(options, headers) {
  const bench = await sipBench(options);
  await bench.established({ headers });
  /** Answers the next request but ACK, whenever it comes. */
  bench.answer = async (...response) => {
    for (let waits = 0; waits < 1000; waits++) {
      const request = (await bench.heard(100)).find(({ method }) => method && method !== 'ACK');
      if (!request) continue;
      bench.peer.respond(request, ...response);
      return request;
    }
  };
  return bench;
}

describe('the same INVITE on a second branch', () => {
  test.for([true, false])('is taken once the first is refused (ACK: %s)', async (acked) => {
    const { invitations, peer, call, text, heard, agent } = await early();
    invitations[0].reject(487);
    const [refusal] = await heard(0);
    const ack = (response) => call.send('ACK', { headers: { To: response.header('to') } });
    if (acked) ack(refusal);
    peer.send(onBranch(text, 'second'));
    await pass();
    invitations[1].accept([sdp('answer')], {});
    const [, ok] = await heard(0);
    expect(ok.header('to')).not.toBe(refusal.header('to'));
    // Late copies of the first branch leave the second alone.
    call.send('CANCEL');
    peer.send(text);
    peer.send(onBranch(text, 'third'));
    expect(statuses(await heard(0))).toEqual(acked ? [200, 482] : [200, 487, 482]);
    [refusal, ok].forEach(ack);
    expect([await heard(40_000), invitations.length]).toEqual([[], 2]);
    expect(agent.usage()).toMatchObject({ dialogs: 1, transactions: 0, completed: 0 });
  });

  test('gets 482 after the first was accepted', async () => {
    const { peer, call, heard, ask } = await sipBench();
    const text = call.send('INVITE', { body: 'offer' });
    call.learn((await heard(0))[0]);
    await ask('ACK');
    peer.send(onBranch(text, 'second'));
    expect(statuses(await heard(0))).toEqual([482]);
  });
});

describe('an early call', () => {
  test('gets 487 when its Expires runs out', async () => {
    const { heard, endCause } = await early({ headers: { Expires: 2 } });
    expect(await heard(1999)).toEqual([]);
    expect([statuses(await heard(1)), endCause()]).toEqual([[487], 'invite-expired']);
  });

  test.for(['0', 'soon', '9'.repeat(30)])('with Expires: %s goes on', async (Expires) => {
    const { heard } = await early({ headers: { Expires } });
    expect(await heard(50_000)).toEqual([]);
  });

  test('outlives its Expires once it is answered', async () => {
    const { heard, events } = await inCall({}, { Expires: 2 });
    expect([await heard(60_000), events]).toEqual([[], []]);
  });

  test.for([
    [200, undefined, 272, 'request-timeout'],
    [200, 481, 240, 'dialog-gone'],
    [undefined, undefined, 1832, 'request-timeout'],
    [404, 404, 1800, 'dialog-gone'],
    [200, 200, 2000, undefined],
    [405, 405, 2000, undefined],
  ])('whose OPTIONS get %s and then %s lasts %i s', async ([first, later, seconds, cause]) => {
    const { heard, peer, endCause } = await early();
    let lasted = 0;
    for (; lasted < 2000 && !endCause(); lasted += 4) {
      const probe = (await heard(4000)).find(({ method }) => method === 'OPTIONS');
      const status = lasted < 60 ? first : later;
      if (probe && status) peer.respond(probe, status);
      await pass();
    }
    expect([lasted, endCause()]).toEqual([seconds, cause]);
  });

  test('is not asked while media comes, and ends sooner once that stops', async () => {
    let sending = true;
    const { heard, endCause } = await early({ mediaHasCome: async () => sending });
    expect(new Set(statuses(await heard(600_000)))).toEqual(new Set([183]));
    sending = false;
    await pass(92_000);
    expect(endCause()).toBe('request-timeout');
  });

  test('of our own user agent answers, and so lasts', async () => {
    const invite = (invitation) => invitation.progress();
    const { startAgent } = await sipBench({ handler: { invite } });
    const outcomes = [];
    void statusOf((await startAgent()).invite('sip:ivr@127.0.0.1')).then((it) => outcomes.push(it));
    await pass(900_000);
    expect(outcomes).toEqual([]);
  });

  test('keeps a connection that is idle', async () => {
    const invite = () => undefined;
    const { call, peer } = await sipBench({ protocol: 'TCP', handler: { invite } });
    call.send('INVITE');
    const [connection] = peer.connections;
    await pass(900_000);
    expect(peer.connections.has(connection)).toBe(true);
  });

  test('goes on over a new connection, and ends when there can be none', async () => {
    const { peer, heard, endCause } = await early({ protocol: 'TCP' });
    peer.disconnect();
    expect([statuses(await heard(0)), endCause()]).toEqual([[183], undefined]);
    await peer.close();
    await pass(60_000);
    expect(endCause()).toBe('transport-error');
  });

  test('ends at once with a caller that closes and does not listen', async () => {
    const { peer, endCause } = await early({ protocol: 'TCP' });
    await peer.close();
    await pass();
    expect(endCause()).toBe('transport-error');
  });
});

describe('our session refresh', () => {
  const TIMER = { Supported: 'timer', 'Session-Expires': '90;refresher=uas', Allow: 'UPDATE' };

  test.for([
    [500, '2', 2],
    [503, '2 (busy);duration=9', 2],
    [503, undefined, 2],
    [486, '7', 7],
    [503, '3600', 41],
  ])('after %i with Retry-After %s goes again in %i s', async ([status, after, seconds]) => {
    const { answer, events, heard } = await inCall({}, TIMER);
    const first = await answer(status, { 'Retry-After': after });
    const second = await answer(200, { 'Session-Expires': '90;refresher=uac' });
    expect([second.method, second.at - first.at]).toEqual(['UPDATE', seconds * 1000]);
    expect([await heard(44_000), events]).toEqual([[], []]);
  });

  test('that is always refused slows down, and the session expires', async () => {
    const { answer, events } = await inCall({}, TIMER);
    const seconds = [];
    while (events.length === 0) seconds.push((await answer(503, { 'Retry-After': 0 })).at / 1000);
    expect(seconds.map(Math.round)).toEqual([45, 45, 46, 49, 56, 71, 86, 90]);
    expect(events).toEqual(['ended session-expired']);
  });

  test('goes by re-INVITE if UPDATE turns out not to be allowed', async () => {
    const { answer } = await inCall({}, TIMER);
    await answer(405);
    expect(await answer(200)).toMatchObject({ method: 'INVITE', body: 'current' });
  });

  test("is not repeated once the peer's own has come", async () => {
    const { answer, ask, heard } = await inCall({}, TIMER);
    await answer(500, { 'Retry-After': 5 });
    await ask('UPDATE', { headers: { ...TIMER, 'Session-Expires': '90;refresher=uac' } });
    expect(await heard(59_000)).toEqual([]);
  });
});

describe('a request that may be retried', () => {
  const retry = 'always';

  test('waits out Retry-After, and keeps its place', async () => {
    const { session, answer } = await inCall();
    const sent = ['a', 'b'].map((text) => statusOf(session.info([xml(text)], { retry })));
    const seen = [await answer(503, { 'Retry-After': 2 }), await answer(200), await answer(200)];
    expect(seen.map(({ body, at }) => `${body} ${Math.round(at / 1000)}`)).toEqual([
      'a 0',
      'a 2',
      'b 2',
    ]);
    expect(await Promise.all(sent)).toEqual([200, 200]);
  });

  test('gives up after three retries, and then the next has none', async () => {
    const { session, answer, events } = await inCall();
    const sent = ['a', 'b'].map((text) => statusOf(session.info([xml(text)], { retry })));
    let seen = '';
    while (seen.length < 5) seen += (await answer(500, { 'Retry-After': 1 })).body;
    expect([seen, await Promise.all(sent), events]).toEqual(['aaaab', [500, 500], []]);
  });

  test('goes again after glare', async () => {
    const { session, answer, ask, heard, peer } = await inCall();
    const result = statusOf(session.reinvite([sdp('ours')], { retry: 'if-crossed' }));
    const [ours] = await heard(0);
    expect(statuses(await ask('INVITE', { body: 'theirs' }))).toEqual([491]);
    await ask('ACK');
    peer.respond(ours, 491);
    expect([(await answer(200)).body, await result]).toEqual(['ours', 200]);
  });
});

describe('a change of transport', () => {
  test.for(['INFO', 'UPDATE'])('one %s over TCP leaves a UDP call on UDP', async (method) => {
    const { session, call, startPeer, answer, events, peer } = await inCall();
    const other = await startPeer({ protocol: 'TCP' });
    other.send(call.text(method).replace('/UDP', '/TCP'));
    expect((await other.next()).status).toBe(200);
    // It crosses the closing of the connection.
    const result = statusOf(session.info([]));
    await other.close();
    expect((await answer(200)).header('via')).toMatch(/^SIP\/2.0\/UDP/);
    expect([await result, events.includes('ended'), peer.take()]).toEqual([200, false, []]);
  });

  test('a call that came over TCP only for its size goes on by UDP', async () => {
    const bench = await inCall({ protocol: 'TCP' }, { Contact: '<sip:peer@127.0.0.1:5070>' });
    const udp = await bench.startPeer({ port: 5070 });
    await bench.peer.close();
    const result = statusOf(bench.session.reinvite([sdp('ours')]));
    udp.respond(await udp.next(), 200);
    expect([(await udp.next()).method, await result]).toEqual(['ACK', 200]);
  });

  test('a request that is lost with its connection goes again as it was', async () => {
    const { session, heard, peer, answer } = await inCall({ protocol: 'TCP' });
    const result = statusOf(session.info([]));
    const [lost] = await heard(0);
    peer.disconnect();
    expect([(await answer(200)).text, await result]).toEqual([lost.text, 200]);
  });
});

describe('a peer behind NAT', () => {
  const hidden = (via) => ({
    Via: `SIP/2.0/UDP ${via};branch=z9hG4bK${Math.random()}`,
    Contact: '<sip:peer@127.0.0.99:5999>',
  });

  test.for([
    [true, '127.0.0.99:5999;rport', ['INFO']],
    [true, '127.0.0.99:5070', ['INFO']],
    [true, '127.0.0.1:5070', []],
    [false, '127.0.0.99:5999;rport', []],
  ])('with latch %s and Via %s gets %j', async ([latch, via, expected]) => {
    const { session, heard } = await inCall({ latch }, hidden(via));
    void statusOf(session.info([]));
    const requests = await heard(0);
    expect(statuses(requests)).toEqual(expected);
    for (const { uri } of requests) expect(uri).toBe('sip:peer@127.0.0.99:5999');
  });

  test('is not a proxy that advertises another address and records no route', async () => {
    const Via = ['127.0.0.99:5070', '127.0.0.1:5999'].map((via) => hidden(via).Via);
    const headers = { Via, Contact: '<sip:peer@127.0.0.9:5070>' };
    const { session, startPeer } = await inCall({ latch: true }, headers);
    const caller = await startPeer({ address: '127.0.0.9', port: 5070 });
    void session.bye();
    await pass();
    expect(statuses(caller.take())).toEqual(['BYE']);
  });

  test('is followed to a new port', async () => {
    const headers = hidden('127.0.0.99:5999;rport');
    const { session, startPeer, call } = await inCall({ latch: true }, headers);
    const moved = await startPeer();
    moved.send(call.text('INFO', { headers }));
    await moved.next();
    void session.bye();
    expect((await moved.next()).method).toBe('BYE');
  });
});

describe('an unknown part of a multipart body', () => {
  const part = (type, text, more = '') => `--b\r\nContent-Type: ${type}\r\n${more}\r\n${text}\r\n`;
  const multipart = (...parts) => ({
    headers: { 'Content-Type': 'multipart/mixed;boundary=b' },
    body: `${parts.join('')}--b--\r\n`,
  });
  const location = (more) => part('application/pidf+xml', '<presence/>', more);

  test.for([
    ['', 200],
    ['Content-Disposition: by-reference\r\n', 200],
    ['Content-Disposition: render; Handling=Required\r\n', 415],
  ])('with %j gets %i', async ([disposition, status]) => {
    const { ask, invitations } = await sipBench();
    const body = multipart(location(disposition), part('application/sdp', 'offer'));
    expect(statuses(await ask('INVITE', body))).toEqual([status]);
    expect(invitations.flatMap((it) => textsOf(it.bodies))).toEqual(
      status === 200 ? ['offer'] : [],
    );
  });

  test('gets 415 if it is all that an INFO has', async () => {
    const { ask } = await inCall();
    expect(statuses(await ask('INFO', multipart(location())))).toEqual([415]);
  });
});
