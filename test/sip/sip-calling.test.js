import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  notingHandler,
  pass,
  sdp,
  sipBench,
  statuses,
  statusOf,
  xml,
} from '../harness/sip-bench.js';
import { propertyRuns, seededRandom } from '../harness/tools.js';

async function calling(options) {
  const bench = await sipBench();
  bench.placed = bench.agent.invite(bench.peer.uri, options);
  bench.result = statusOf(bench.placed);
  [bench.invite] = await bench.heard();
  return bench;
}

test('each 200 gets the same ACK with the late answer, and another fork gets BYE', async () => {
  const answer = async (response) => [sdp(`to ${response.bodies[0].content}`)];
  const { peer, invite, heard, result } = await calling({ answer, from: '"Ann" <tel:1>' });
  expect(invite.header('from')).toMatch(/^"Ann" <tel:1>;tag=\w+$/);
  const ok = (tag) =>
    peer.respond(invite, 200, { 'Content-Type': 'application/sdp' }, 'offer', tag);
  ok('one');
  const [ack] = await heard();
  expect([await result, ack.body, ack.header('cseq')]).toEqual([200, 'to offer', '1 ACK']);
  ok('one');
  expect((await heard()).map(({ text }) => text)).toEqual([ack.text]);
  ok('two');
  expect((await heard()).map((it) => it.method + it.header('to').slice(-4))).toEqual([
    'ACK=two',
    'BYE=two',
  ]);
});

test('the caller takes the recorded route in reverse', async () => {
  const { peer, invite, heard } = await calling();
  const routes = ['<sip:far;lr>', `<${peer.uri};lr>`];
  peer.respond(invite, 200, { 'Record-Route': routes, Contact: '<sip:callee@far>' });
  const [ack] = await heard();
  expect([ack.uri, ack.all('route')]).toEqual(['sip:callee@far', routes.toReversed()]);
});

test('a refusal is acknowledged each time, and its Warning is in the error', async () => {
  const { peer, invite, heard, placed } = await calling();
  [1, 2].forEach(() => peer.respond(invite, 486, { Warning: '399 x "Full, sorry"' }));
  await expect(placed).rejects.toMatchObject({ code: 486, message: '486 Raw: Full, sorry' });
  expect(statuses(await heard())).toEqual(['ACK', 'ACK']);
});

test('CANCEL waits for a provisional response, and a 200 that crosses it gets BYE', async () => {
  const controller = new AbortController();
  const { peer, invite, heard, result } = await calling({ signal: controller.signal });
  controller.abort();
  expect([await result, await heard()]).toEqual([487, []]);
  peer.respond(invite, 100);
  const [cancel] = await heard();
  expect([cancel.method, cancel.header('via')]).toEqual(['CANCEL', invite.header('via')]);
  peer.respond(invite, 200);
  expect(statuses(await heard())).toEqual(['ACK', 'BYE']);
});

test('a callee that rings and then falls silent is cancelled and given up', async () => {
  const progress = [];
  const { peer, invite, heard, result } = await calling({ onProgress: (it) => progress.push(it) });
  peer.respond(invite, 180);
  expect([await heard(180_000), statuses(progress)]).toEqual([[], [180]]);
  expect(statuses(await heard(1000))).toEqual(['CANCEL']);
  await pass(32_000);
  expect(await result).toBe(408);
});

test('an answer that fails still acknowledges, and hangs up', async () => {
  const { peer, invite, heard, placed } = await calling({
    answer: () => Promise.reject(new Error('no')),
  });
  peer.respond(invite, 200);
  await expect(placed).rejects.toThrow('no');
  expect(statuses(await heard())).toEqual(['ACK', 'BYE']);
});

test('a call that asks for too short a timer tries again, and lasts until closed', async () => {
  const { startAgent, events } = await sipBench();
  const caller = await startAgent();
  const own = [];
  const options = { sessionSeconds: 30, handler: notingHandler(own) };
  const { response } = await caller.invite('sip:ivr@localhost', options);
  expect(response.header('session-expires')).toBe('90;refresher=uac');
  await pass(900_000);
  await caller.close();
  expect([events, own]).toEqual([['ack'], ['ended closed']]);
  expect(await statusOf(caller.invite('sip:ivr@localhost'))).toBe(503);
});

test('under loss, delay and repeats each request runs once, in order (property)', async () => {
  const bench = await sipBench();
  const caller = await bench.startAgent();
  const check = async (seed) => {
    const random = seededRandom(seed);
    const losses = new Map();
    bench.network.impair(({ bytes }) => {
      const lost = losses.get(String(bytes)) ?? 0;
      if (lost < 2 && random() < 0.3) return (losses.set(String(bytes), lost + 1), []);
      return random() < 0.3 ? [random() * 300, random() * 5000] : [random() * 300];
    });
    const own = [];
    bench.events.length = 0;
    const run = async () => {
      const options = { bodies: [sdp('offer')], handler: notingHandler(own) };
      const { session } = await caller.invite('sip:ivr@localhost', options);
      const theirs = ['a', 'b'].map((text) => bench.session.info([xml(text)]));
      const ours = [
        session.info([xml('1')]),
        session.reinvite([sdp('2')]),
        session.info([xml('3')]),
      ];
      await Promise.all([...theirs, ...ours]);
      await session.bye();
    };
    await Promise.all([run(), pass(200_000)]);
    const served = bench.events.filter((event) => event !== 'ack');
    expect(served).toEqual(['info 1', 'reinvite 2', 'info 3', 'ended bye-received']);
    expect(own).toEqual(['info a', 'info b', 'ended bye-sent']);
    for (const agent of [caller, bench.agent])
      expect(Object.values(agent.usage())).toEqual([0, 0, 0, 0]);
  };
  await fc.assert(fc.asyncProperty(fc.nat(), check), propertyRuns(40));
  expect(bench.errors).toEqual([]);
});
