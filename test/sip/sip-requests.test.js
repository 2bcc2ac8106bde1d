import { describe, expect, test } from 'vitest';
import { MAX_QUEUED_REQUESTS } from '../../src/sip/limits.js';
import { pass, sdp, sipBench, statuses, statusOf, xml } from '../harness/sip-bench.js';

async function inCall(options, invite) {
  const bench = await sipBench(options);
  bench.ok = await bench.established(invite);
  /** Answers the one request that has come. */
  bench.answer = async (...response) => {
    const [request, ...others] = await bench.heard();
    expect(others).toEqual([]);
    bench.peer.respond(request, ...response);
    return request;
  };
  return bench;
}

describe('our requests', () => {
  test('wait for the ACK, leave one at a time, and BYE comes last', async () => {
    const bench = await sipBench();
    await bench.answered();
    const { session, heard, peer, call, events, agent } = bench;
    const done = [session.info([xml('1')]), session.info([xml('2')])].map(statusOf);
    const gone = session.bye();
    expect([await statusOf(session.info([])), await heard()]).toEqual([481, []]);
    call.send('ACK');
    for (const [cseq, status] of [
      ['1 INFO', 415],
      ['2 INFO', 200],
      ['3 BYE', 200],
    ]) {
      const requests = await heard();
      expect(requests.map((request) => request.header('cseq'))).toEqual([cseq]);
      peer.respond(requests[0], status);
    }
    await gone;
    expect([await Promise.all(done), events]).toEqual([
      [415, 200],
      ['ack', 'ended bye-sent'],
    ]);
    expect(agent.usage()).toMatchObject({ dialogs: 0, transactions: 0 });
  });

  test.each([
    ['UDP', 'info', [0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5, 32]],
    ['UDP', 'reinvite', [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 32]],
    ['TCP', 'info', [0, 32]],
  ])('over %s an unanswered %s ends the session', async (protocol, method, times) => {
    const { session, heard, events, agent } = await inCall({ protocol });
    const results = [session[method]([]), session.info([])].map(statusOf);
    expect((await heard(32_000)).map(({ at }) => at / 1000)).toEqual(times);
    expect([await Promise.all(results), events]).toEqual([[408, 481], ['ended request-timeout']]);
    await pass(32_000);
    expect(agent.usage()).toMatchObject({ dialogs: 0, transactions: 0, completed: 0 });
  });

  test.each([
    [481, 'dialog-gone'],
    [408, 'request-timeout'],
  ])('%i ends the session', async (status, cause) => {
    const { session, answer, heard, events } = await inCall();
    const result = statusOf(session.info([]));
    await answer(status);
    expect([await result, statuses(await heard()), events]).toEqual([
      status,
      ['BYE'],
      [`ended ${cause}`],
    ]);
  });

  test('the queue is bounded, and a BYE from the peer empties it', async () => {
    const { session, ask, heard } = await inCall();
    const queued = Array.from({ length: MAX_QUEUED_REQUESTS }, () => statusOf(session.info([])));
    expect(await statusOf(session.info([]))).toBe(503);
    await heard();
    await ask('BYE');
    expect([new Set(await Promise.all(queued)), await heard(9000)]).toEqual([new Set([481]), []]);
  });

  test('crossing BYEs end the session once', async () => {
    const { session, ask, heard, events } = await inCall();
    void session.bye();
    await heard();
    expect([statuses(await ask('BYE')), events]).toEqual([[200], ['ended bye-sent']]);
  });

  test('in glare both get 491, and the session goes on', async () => {
    const { session, ask, heard, peer, events } = await inCall();
    const result = statusOf(session.reinvite([sdp('ours')]));
    const [ours] = await heard();
    expect(statuses(await ask('INVITE', { body: 'theirs' }))).toEqual([491]);
    peer.respond(ours, 491);
    const [ack] = await ask('ACK');
    expect([ack.method, ack.header('via')]).toEqual(['ACK', ours.header('via')]);
    await pass(2000);
    expect([await result, events]).toEqual([491, []]);
  });

  test('our re-INVITE waits for the end of the peer’s', async () => {
    const { session, ask, heard } = await inCall();
    await ask('INVITE', { body: 'theirs' });
    void statusOf(session.reinvite([sdp('ours')], { uri: 'sip:conf=1@x' }));
    expect(await heard()).toEqual([]);
    expect((await ask('ACK'))[0].startLine).toBe('INVITE sip:conf=1@x SIP/2.0');
  });
});

describe('routing', () => {
  test.each([
    ['loose', ';lr', 'sip:far@127.0.0.9', ['<sip:proxy_1:5090;lr>', '<sip:next;lr>']],
    ['strict', '', 'sip:proxy_1:5090', ['<sip:next;lr>', '<sip:far@127.0.0.9>']],
  ])('through a %s router', async (_, lr, uri, routes) => {
    const recorded = `<sip:proxy_1:5090${lr}>, <sip:next;lr>`;
    const headers = { 'Record-Route': recorded, Contact: '"F, G" <sip:far@127.0.0.9>;q=1' };
    const { session, network, startPeer, ok } = await inCall({}, { headers });
    network.names.set('proxy_1', '127.0.0.5');
    const proxy = await startPeer({ address: '127.0.0.5', port: 5090 });
    void session.bye();
    const bye = await proxy.next();
    expect([ok.header('record-route'), bye.uri, bye.all('route')]).toEqual([recorded, uri, routes]);
  });

  test('a re-INVITE moves the target', async () => {
    const { session, startPeer, ask } = await inCall();
    const moved = await startPeer();
    await ask('INVITE', { body: 'offer', headers: { Contact: moved.uri } });
    void session.bye();
    expect((await moved.next()).uri).toBe(moved.uri);
  });

  test('a Contact that has no address ends the session', async () => {
    const { session, events } = await inCall({}, { headers: { Contact: '<sip:a@nowhere>' } });
    await expect(session.info([])).rejects.toThrow(/Can't find the host nowhere/);
    expect(events).toEqual(['ended transport-error']);
  });

  test('a response goes to the Via’s port, or with rport to the sender’s', async () => {
    const { ask, startPeer } = await sipBench();
    const other = await startPeer({ port: 5071 });
    const via = (more) => ({
      headers: { Via: `SIP/2.0/UDP nat:5071${more};branch=b, SIP/2.0/UDP x` },
    });
    expect(await ask('OPTIONS', via(''))).toEqual([]);
    expect(other.take()[0].header('via')).toBe('SIP/2.0/UDP nat:5071;branch=b;received=127.0.0.1');
    expect((await ask('OPTIONS', via(';rport')))[0].all('via')).toEqual([
      'SIP/2.0/UDP nat:5071;branch=b;received=127.0.0.1;rport=5070',
      'SIP/2.0/UDP x',
    ]);
  });

  test.each([
    [{ host: '0.0.0.0' }, '127.0.0.1'],
    [{ host: 'localhost', advertise: '127.0.0.7' }, '127.0.0.7'],
  ])('with %j our address is %s', async (options, address) => {
    const { ok, invitations } = await inCall(options);
    expect(invitations[0].localAddress).toBe(address);
    expect(ok.header('contact')).toBe(`<sip:${address}:5060>`);
  });
});

describe('connections', () => {
  const TCP = { protocol: 'TCP' };

  test('the peer’s is used while it lasts, then a new one, and a refusal ends the call', async () => {
    const { session, peer, answer, events } = await inCall(TCP);
    for (let round = 0; round < 2; round++) {
      const result = statusOf(session.info([]));
      await answer(200);
      expect([await result, peer.connections.size]).toEqual([200, 1]);
      peer.disconnect();
      await pass();
    }
    await peer.close();
    expect([await statusOf(session.info([])), events]).toEqual([503, ['ended transport-error']]);
  });

  test('an idle one is closed only when it carries no call', async () => {
    const { agent, ask, peer } = await inCall(TCP);
    await pass(3_600_000);
    peer.send('\r\n\r\n');
    await ask('BYE');
    await pass(299_999);
    expect([agent.usage().connections, peer.pongs]).toEqual([1, 1]);
    await pass(1);
    expect(agent.usage().connections).toBe(0);
  });

  test('a message that trickles in is cut off after 30 s', async () => {
    const { agent, peer } = await sipBench(TCP);
    for (const letter of 'INV') {
      peer.send(letter);
      await pass(9999);
    }
    expect(agent.usage().connections).toBe(1);
    await pass(3);
    expect(agent.usage().connections).toBe(0);
  });

  test('a message that is too large gets 513, and the call goes on', async () => {
    const { ask } = await inCall(TCP);
    expect(statuses(await ask('INFO', { body: 'x'.repeat(300_000) }))).toEqual([513]);
    expect(statuses(await ask('INFO'))).toEqual([200]);
  });
});

describe('session timers', () => {
  const timer = (value, more) => ({
    headers: { Supported: 'timer', 'Session-Expires': value, ...more },
  });

  test('a peer that stops refreshing gets BYE', async () => {
    const { ok, ask, heard, events } = await inCall({}, timer(90));
    expect(['session-expires', 'require'].map(ok.header)).toEqual(['90;refresher=uac', 'timer']);
    await pass(45_000);
    expect(statuses(await ask('UPDATE', timer('120;refresher=uac')))).toEqual([200]);
    expect(await heard(87_999)).toEqual([]);
    expect([statuses(await heard(1)), events]).toEqual([['BYE'], ['ended session-expired']]);
  });

  test('a refresh without an interval switches the timer off', async () => {
    const { ask, heard } = await inCall({}, timer(90));
    await ask('UPDATE');
    expect(await heard(600_000)).toEqual([]);
  });

  test('we refresh by UPDATE where it is allowed, and obey 422', async () => {
    const { answer, heard } = await inCall({}, timer('90;refresher=uas', { Allow: 'BYE,UPDATE' }));
    await pass(45_000);
    const first = await answer(422, { 'Min-SE': 200 });
    const second = await answer(200, { 'Session-Expires': '200;refresher=uac' });
    expect([first, second].map((it) => `${it.method} ${it.header('session-expires')}`)).toEqual([
      'UPDATE 90;refresher=uac',
      'UPDATE 200;refresher=uac',
    ]);
    expect(await heard(99_999)).toEqual([]);
    expect(statuses(await heard(1))).toEqual(['UPDATE']);
  });

  test('for a peer that lacks the extension we refresh by re-INVITE, until one fails', async () => {
    const { ok, answer, heard, events } = await inCall({}, timer(90, { Supported: undefined }));
    expect(['session-expires', 'require'].map(ok.header)).toEqual(['90;refresher=uas', undefined]);
    for (const status of [200, 488]) {
      await pass(45_000);
      expect(await answer(status)).toMatchObject({ method: 'INVITE', body: 'current' });
      expect(statuses(await heard())).toEqual(['ACK']);
    }
    expect([statuses(await heard(45_000)), events]).toEqual([['BYE'], ['ended session-expired']]);
  });
});
