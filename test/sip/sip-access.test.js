import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseDigest } from '../../src/sip/access/digest.js';
import { LoginThrottle, networkOf } from '../../src/sip/access/login-throttle.js';
import { NonceStore } from '../../src/sip/access/nonce-store.js';
import {
  MAX_CONNECTIONS,
  NONCE_LIFE_MS,
  MAX_THROTTLE_ENTRIES,
  MAX_USED_NONCES,
} from '../../src/sip/limits.js';
import { quote } from '../../src/sip/message/syntax.js';
import { SILENT_LOG } from '../../src/support/log.js';
import { pass, sdp, sipBench, statuses, statusOf, xml } from '../harness/sip-bench.js';
import { propertyRuns } from '../harness/tools.js';

const ANN = { user: 'ann', password: 'pä:ss "word' };
const TARGET = 'sip:ivr@127.0.0.1:5060';
const NOTHING_KEPT = { dialogs: 0, transactions: 0, completed: 0, connections: 0 };
const digest = (algorithms = ['MD5', 'SHA-256']) => ({ realm: 'here', users: [ANN], algorithms });

/** Worked out with none of the stack's code. */
function proof({ algorithm, user, password, method, uri, nonce, nc, cnonce }) {
  const hash = (text) => createHash(algorithm.replace('-', '')).update(text).digest('hex');
  const secret = hash(`${user}:here:${password}`);
  return hash(`${secret}:${nonce}:${nc}:${cnonce}:auth:${hash(`${method}:${uri}`)}`);
}

function authorization(challenge, changes) {
  const [, nonce] = /nonce="(\w+)"/.exec(challenge.header('www-authenticate'));
  const usual = { algorithm: 'MD5', method: 'INVITE', uri: TARGET, nc: '00000001', cnonce: 'c' };
  const facts = { ...ANN, ...usual, nonce, ...changes };
  return (
    `Digest username="${facts.user}",realm="here",nonce="${facts.nonce}",uri="${facts.uri}",` +
    `qop=${facts.qop ?? 'auth'},nc=${facts.nc},cnonce="c",algorithm=${facts.algorithm},` +
    `response="${proof(facts)}"`
  );
}

async function challenged(algorithms) {
  const logs = [];
  const log = { ...SILENT_LOG, warn: (fields) => logs.push(fields) };
  const bench = await sipBench({ access: { digest: digest(algorithms) }, log });
  const [challenge] = await bench.ask('INVITE');
  const callWith = async (Authorization) => {
    bench.call = bench.peer.call();
    const answer = (await bench.ask('INVITE', { headers: { Authorization } })).at(-1);
    bench.call.learn(answer);
    await bench.ask('ACK');
    return answer;
  };
  return { bench, challenge, callWith, logs };
}

describe('digest, as the server', () => {
  test('a client without the password makes it keep nothing and resend nothing', async () => {
    const { bench, challenge } = await challenged();
    expect(challenge.status).toBe(401);
    expect(challenge.all('www-authenticate')).toEqual([
      expect.stringMatching(/^Digest realm="here", nonce="\w+", qop="auth", algorithm=MD5$/),
      expect.stringMatching(/algorithm=SHA-256$/),
    ]);
    const madeUp = { headers: { To: '<sip:a@127.0.0.1>;tag=guess' } };
    expect(statuses(await bench.ask('OPTIONS'))).toEqual([200]);
    expect(statuses(await bench.ask('INVITE', madeUp))).toEqual([481]);
    expect(statuses(await bench.ask('INFO', madeUp))).toEqual([481]);
    expect(bench.agent.usage()).toEqual(NOTHING_KEPT);
    expect(await bench.heard(40_000)).toEqual([]);
  });

  test.for(['MD5', 'SHA-256'])(
    '%s opens a call, which is not challenged again',
    async (algorithm) => {
      const { bench, challenge, callWith } = await challenged();
      expect((await callWith(authorization(challenge, { algorithm }))).status).toBe(200);
      expect(bench.invitations[0].client).toBe('user ann');
      expect(statuses([...(await bench.ask('INFO')), ...(await bench.ask('BYE'))])).toEqual([
        200, 200,
      ]);
    },
  );

  test('a resent INVITE is no replay, but its credentials in another call are', async () => {
    const { bench, challenge, callWith } = await challenged();
    const Authorization = authorization(challenge);
    bench.peer.send(bench.call.send('INVITE', { headers: { Authorization } }));
    expect(statuses(await bench.heard(0))).toEqual([200, 200]);
    expect((await callWith(Authorization)).header('www-authenticate')).toMatch(/stale=true/);
    expect(bench.invitations).toHaveLength(1);
    expect((await callWith(authorization(challenge, { nc: '00000002' }))).status).toBe(200);
  });

  test('an expired or forged nonce is stale, whatever the password', async () => {
    const { challenge, callWith, logs } = await challenged();
    const expectStaleForAll = async (nonce) => {
      for (const who of [{}, { password: 'x' }, { user: 'bob' }]) {
        const answer = await callWith(authorization(challenge, { nonce, ...who }));
        expect([answer.status, answer.header('warning'), logs]).toEqual([401, undefined, []]);
        expect(answer.text).toMatch(/stale=true/);
      }
    };
    const [, nonce] = /nonce="(\w+)"/.exec(challenge.text);
    await expectStaleForAll('madeup');
    await expectStaleForAll(nonce.replace(/^./, (digit) => (digit === 'f' ? '0' : 'f')));
    await pass(NONCE_LIFE_MS + 1);
    await expectStaleForAll(nonce);
    const stale = await callWith(authorization(challenge));
    expect(stale.text).toMatch(/stale=true/);
    expect((await callWith(authorization(stale))).status).toBe(200);
  });

  test.for([
    [{ password: 'guess' }, 401, /user or the password/],
    [{ user: 'bob' }, 401, /user or the password/],
    [{ user: '', password: '' }, 401, /user or the password/],
    [{ method: 'OPTIONS' }, 401, /user or the password/],
    [{ uri: 'sip:conf=other@127.0.0.1:5060' }, 400, /not the Request-URI/],
    [{ qop: 'auth-int' }, 401, /qop=auth/],
    [{ nc: 'zzzzzzzz' }, 401, /qop=auth/],
    [{ algorithm: 'MD5' }, 401, /with SHA-256/],
  ])('credentials with %j get %i, and are not repeated', async ([changes, status, cause]) => {
    const { bench, challenge, callWith, logs } = await challenged(['SHA-256']);
    const answer = await callWith(authorization(challenge, { algorithm: 'SHA-256', ...changes }));
    expect([answer.status, bench.invitations.length]).toEqual([status, 0]);
    expect(answer.header('warning')).toMatch(cause);
    expect(logs).toEqual([
      { address: '127.0.0.1', cause: expect.stringMatching(cause), unreported: 0 },
    ]);
  });

  test('a broken Authorization line reaches neither the log nor the response', async () => {
    const { bench, logs } = await challenged();
    bench.peer.send(
      bench.call.text('INVITE').replace('CSeq', 'Authorization Basic s3cret\r\nCSeq'),
    );
    const [answer] = await bench.heard(0);
    expect([answer.status, logs.length]).toEqual([400, 1]);
    expect(answer.text + JSON.stringify(logs)).not.toContain('s3cret');
  });

  test('a used nonce stays spent after it has been forgotten', () => {
    const nonces = new NonceStore();
    const [used, unused] = [nonces.issue(), nonces.issue()];
    expect(nonces.spend(used, 1)).toBe(true);
    let spent = 0;
    while (spent < MAX_USED_NONCES && nonces.spend(nonces.issue(), 1)) spent++;
    expect(spent).toBe(MAX_USED_NONCES);
    expect([nonces.spend(used, 1), nonces.spend(unused, 1)]).toEqual([false, false]);
  });

  test('any quoted text is read back as it was (property)', () => {
    const readsBack = (realm, nonce) =>
      expect(parseDigest(`digest Realm = ${quote(realm)},nonce=${quote(nonce)}`)).toEqual({
        realm,
        nonce,
      });
    fc.assert(
      fc.property(fc.string(), fc.string(), (...texts) => void readsBack(...texts)),
      { numRuns: propertyRuns(), seed: 1 },
    );
  });
});

describe('guessing', () => {
  async function guessing() {
    const { bench, challenge } = await challenged();
    let count = 0;
    /** `behind` is the sender's address as a proxy's second Via has it. */
    const attempt = async (changes, { behind, peer = bench.peer } = {}) => {
      const nc = (++count).toString(16).padStart(8, '0');
      const Via = [`SIP/2.0/UDP ${peer.hostPort};branch=z9hG4bK${count}`];
      if (behind) Via.push(`SIP/2.0/UDP 127.9.9.${count % 250};received=${behind}`);
      const call = peer.call();
      const Authorization = authorization(challenge, { nc, ...changes });
      call.send('INVITE', { headers: { Via, Authorization } });
      await pass();
      const answer = peer.take().at(-1);
      call.learn(answer);
      call.send('ACK');
      return answer;
    };
    const guesses = async (times, changes, from = () => undefined) => {
      const answers = [];
      for (let at = 0; at < times; at++) {
        answers.push(await attempt({ password: 'guess', ...changes }, from(at)));
      }
      return answers.filter(({ status }) => status === 401).length;
    };
    return { bench, attempt, guesses };
  }

  test.for(['ann', 'nobody'])('at %s stops after ten, and goes on slowly', async (user) => {
    const { attempt, guesses } = await guessing();
    expect(await guesses(50, { user })).toBe(10);
    for (const password of [ANN.password, 'guess']) {
      const answer = await attempt({ user, password });
      expect([answer.status, answer.header('retry-after')]).toEqual([403, '5']);
    }
    await pass(5000);
    expect(await guesses(5, { user })).toBe(1);
  });

  test('gains nothing from varying the name', async () => {
    const { guesses } = await guessing();
    let answered = 0;
    for (let at = 0; at < 50; at++) answered += await guesses(1, { user: `user${at}` });
    expect(answered).toBe(10);
  });

  test('at other names keeps out no user who has logged in, and does not reveal one', async () => {
    const { attempt, guesses } = await guessing();
    expect((await attempt()).status).toBe(200);
    await guesses(50, { user: 'bob' });
    for (const user of ['ann', 'bob']) {
      const answer = await attempt({ user, password: 'guess' });
      expect([answer.status, answer.header('retry-after')]).toEqual([403, '5']);
    }
    expect((await attempt()).status).toBe(200);
  });

  test("at a user's own name keeps the right password out for 5 s at most", async () => {
    const { attempt, guesses } = await guessing();
    expect((await attempt()).status).toBe(200);
    await guesses(20);
    expect((await attempt()).status).toBe(403);
    await guesses(100);
    await pass(5000);
    expect((await attempt()).status).toBe(200);
  });

  test('behind a proxy keeps nobody else out', async () => {
    const { attempt, guesses } = await guessing();
    for (let second = 0; second < 60; second++) {
      await guesses(5, {}, () => ({ behind: '127.0.6.6' }));
      expect((await attempt({}, { behind: '127.0.7.7' })).status).toBe(200);
      await pass(1000);
    }
  });

  test('gains little from made-up Vias, and nothing from other source addresses', async () => {
    const { bench, guesses } = await guessing();
    expect(await guesses(100, {}, (at) => ({ behind: `127.1.1.${at}` }))).toBe(30);
    const peer = await bench.startPeer({ address: '127.0.0.9' });
    expect(await guesses(5, {}, () => ({ peer }))).toBe(0);
    const own = peer.call();
    own.send('INVITE');
    await pass();
    own.send('INVITE', { headers: { Authorization: authorization(peer.take()[0]) } });
    expect((await peer.next()).status).toBe(200);
  });

  test('counts an IPv6 /64 as one source', () => {
    const networks = ['fd00:0:0:1::5', 'fd00::1:a:b:c:d', 'fd00::2:a:b:c:d'].map(networkOf);
    expect(networks).toEqual(['fd00:0:0:1', 'fd00:0:0:1', 'fd00:0:0:2']);
  });

  test('is remembered for a bounded number of sources', () => {
    const throttle = new LoginThrottle();
    const request = { headers: { list: () => [] } };
    const guessFrom = (source) => throttle.attempt(source, 'ann', request, () => false).waitMs;
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    for (let count = 0; count < 10; count++) guessFrom('a');
    expect(guessFrom('a')).toBe(5000);
    for (let count = 0; count < MAX_THROTTLE_ENTRIES; count++) guessFrom(String(count));
    expect(guessFrom('a')).toBe(0);
  });

  test('nonces show no count and no clock', () => {
    const nonces = new NonceStore();
    const starts = Array.from({ length: 20 }, () => nonces.issue().slice(0, 10));
    expect(new Set(starts).size).toBe(20);
  });
});

describe('digest, as the client', () => {
  const offer = (algorithm, more = '') =>
    `Digest realm="here", nonce="n", opaque="o", qop="auth-int, auth", algorithm=${algorithm}${more}`;

  function expectSigned(request, header, algorithm) {
    const { method, uri } = request;
    const fields = parseDigest(request.header(header));
    expect(fields).toMatchObject({ uri, algorithm, opaque: 'o', username: 'ann' });
    expect(fields.response).toBe(proof({ ...fields, ...ANN, method }));
  }

  test.for([
    [401, 'WWW-Authenticate', 'Authorization', ['MD5']],
    [407, 'Proxy-Authenticate', 'Proxy-Authorization', ['SHA-512-256', 'MD5', 'SHA-256']],
  ])('%i is answered for INVITE, INFO, re-INVITE and BYE', async (row) => {
    const [status, asks, answers, algorithms] = row;
    const { agent, peer, heard } = await sipBench();
    const challengeNext = async () => {
      const first = (await heard(0)).at(-1);
      peer.respond(first, status, { [asks]: algorithms.map((each) => offer(each)) });
      const second = (await heard(0)).at(-1);
      expect(parseInt(second.header('cseq'))).toBe(parseInt(first.header('cseq')) + 1);
      expectSigned(second, answers, algorithms.at(-1));
      peer.respond(second, 200);
      return second;
    };
    const calling = agent.invite(peer.uri, { credentials: ANN });
    const invite = await challengeNext();
    expect((await heard(0))[0].header(answers)).toBe(invite.header(answers));
    const { session } = await calling;
    for (const send of [() => session.info([xml('a')]), () => session.reinvite([sdp('b')])]) {
      expect((await Promise.all([statusOf(send()), challengeNext()]))[0]).toBe(200);
    }
    expect((await Promise.all([session.bye(), challengeNext()]))[1].method).toBe('BYE');
  });

  test.for([
    ['a refused password', '', 2],
    ['a nonce that is always stale', ', stale=TRUE', 5],
  ])('%s ends in 401', async ([, more, tries]) => {
    const { agent, peer, heard } = await sipBench({ credentials: ANN });
    const status = statusOf(agent.invite(peer.uri));
    let invites = 0;
    for (let last; (last = (await heard(0)).at(-1)).method === 'INVITE'; invites++) {
      peer.respond(last, 401, { 'WWW-Authenticate': offer('MD5', more) });
    }
    expect([await status, invites]).toEqual([401, tries]);
  });
});

describe('addresses and connections', () => {
  test('a stranger gets 403, costs no state, and one log line a second', async () => {
    const logs = [];
    const log = { ...SILENT_LOG, warn: (fields) => logs.push(fields) };
    const bench = await sipBench({ access: { allow: ['127.0.1.0/24'] }, log });
    for (const method of ['INVITE', 'CANCEL', 'OPTIONS', 'INFO']) {
      expect(statuses(await bench.ask(method))).toEqual([403]);
    }
    expect(await bench.ask('INVITE', { headers: { CSeq: 'bad' } })).toEqual([]);
    expect(bench.agent.usage()).toEqual(NOTHING_KEPT);
    expect(await bench.heard(1000)).toEqual([]);
    await bench.ask('OPTIONS');
    expect(logs.map(({ unreported }) => unreported)).toEqual([0, 4]);
  });

  test('a call that was let in may go on from another address', async () => {
    const bench = await sipBench({ access: { allow: ['127.0.0.1'] } });
    await bench.established();
    const other = await bench.startPeer({ address: '127.0.0.9', port: 5070 });
    other.send(bench.call.text('BYE'));
    expect((await other.next()).status).toBe(200);
  });

  test('the password does not make up for the address', async () => {
    const bench = await sipBench({ access: { allow: ['127.0.0.2'], digest: digest() } });
    const statusFrom = async (host, credentials) =>
      statusOf((await bench.startAgent({ host, credentials })).invite(TARGET));
    expect(await statusFrom('127.0.0.3', ANN)).toBe(403);
    expect(await statusFrom('127.0.0.2')).toBe(401);
    expect(await statusFrom('127.0.0.2', ANN)).toBe(200);
  });

  test('a connection beyond the limit is closed, and a freed place is taken', async () => {
    const bench = await sipBench({ protocol: 'TCP' });
    await bench.established();
    let closed = 0;
    const connect = () => {
      const connection = bench.network.connect({
        protocol: 'TCP',
        address: '127.0.0.1',
        port: 5060,
      });
      connection.listen({ data() {}, closed: () => closed++ });
      return connection;
    };
    const [first] = Array.from({ length: MAX_CONNECTIONS + 2 }, connect);
    await pass();
    expect([bench.agent.usage().connections, closed]).toEqual([MAX_CONNECTIONS, 3]);
    expect(statuses(await bench.ask('INFO'))).toEqual([200]);
    first.close();
    await pass();
    connect();
    await pass();
    expect([bench.agent.usage().connections, closed]).toEqual([MAX_CONNECTIONS, 4]);
  });

  test('once its WebSocket is gone, a call ends at the next request, with no look-up', async () => {
    const bench = await sipBench({ ports: { WS: 5080 } });
    const lookup = vi.spyOn(bench.network, 'lookup');
    const socket = bench.network.connect({ protocol: 'WS', address: '127.0.0.1', port: 5080 });
    const send = (method) => {
      const headers = { Contact: '<sip:a@a.invalid;transport=ws>' };
      socket.write(Buffer.from(bench.call.text(method, { headers })));
      return pass();
    };
    const data = (bytes) => (bench.call.to = /^To: (.*)/m.exec(bytes)[1]);
    socket.listen({ data, closed() {} });
    await send('INVITE');
    await send('ACK');
    socket.close();
    await pass();
    await expect(bench.session.info([])).rejects.toThrow('The WebSocket is closed');
    await pass();
    expect([bench.events.at(-1), lookup.mock.calls]).toEqual(['ended transport-error', []]);
  });

  test('a call that began on TLS takes no request in the clear', async () => {
    const bench = await sipBench({ ports: { TLS: 5061 } });
    const { response } = await (await bench.startAgent()).invite('sips:ivr@127.0.0.1');
    const [From, To, id] = ['from', 'to', 'call-id'].map((name) => response.header(name));
    const headers = { From, To, 'Call-ID': id, CSeq: '9 BYE' };
    expect(statuses(await bench.ask('BYE', { headers }))).toEqual([403]);
    expect(bench.session.active).toBe(true);
  });
});
