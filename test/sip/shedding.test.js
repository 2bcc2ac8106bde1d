import { expect, test, vi } from 'vitest';
import { Admission } from '../../src/services/call/admission.js';
import { RawCall } from '../harness/raw-call.js';
import { pass, sipBench, statuses } from '../harness/sip-bench.js';
import { virtualWorld } from '../harness/world.js';

const OVERLOADED = { warning: 'Too busy', headers: { 'Retry-After': '5' } };

test('a shed INVITE opens nothing, and its retransmission is refused again', async () => {
  const checkLoad = vi.fn().mockReturnValueOnce(OVERLOADED);
  const { call, peer, heard, agent, invitations } = await sipBench({ handler: { checkLoad } });
  const invite = call.send('INVITE', { body: 'offer' });
  const [first] = await heard();
  expect([first.status, first.header('retry-after')]).toEqual([503, '5']);
  expect(agent.usage()).toMatchObject({ dialogs: 0, transactions: 0 });
  await pass(31_000);
  peer.send(invite);
  expect((await heard()).map(({ text }) => text)).toEqual([first.text]);
  expect(invitations).toEqual([]);
  expect(agent.refusals().answered).toEqual([{ method: 'INVITE', status: 503, count: 1 }]);
  await pass(3000);
  expect(agent.usage().completed).toBe(0);
});

test('neither a retransmitted INVITE nor a request in a call is shed', async () => {
  const checkLoad = vi.fn(() => OVERLOADED).mockReturnValueOnce(undefined);
  const { call, peer, heard, ask } = await sipBench({ handler: { checkLoad } });
  const invite = call.send('INVITE', { body: 'offer' });
  call.learn((await heard())[0]);
  peer.send(invite);
  expect(statuses(await heard())).toEqual([200]);
  await ask('ACK');
  expect(statuses(await ask('INVITE', { body: 'offer' }))).toEqual([200]);
  await ask('ACK');
  expect(statuses(await ask('BYE'))).toEqual([200]);
  expect(checkLoad).toHaveBeenCalledTimes(1);
});

test('a CANCEL that crosses the 503 gets 200', async () => {
  const { call, peer, heard } = await sipBench({ handler: { checkLoad: () => OVERLOADED } });
  const invite = call.send('INVITE');
  peer.send(invite.replace(/^INVITE/, 'CANCEL').replace(/(CSeq: \d+) INVITE/, '$1 CANCEL'));
  expect(statuses(await heard())).toEqual([503, 200]);
});

test('in overload a caller is refused without a challenge, and leaves no state', async () => {
  const world = await virtualWorld({ user: ['alice:a long secret'] });
  const call = await RawCall.open(world);
  const screen = vi.spyOn(Admission.prototype, 'screen').mockReturnValue('refuse');
  expect((await call.request('INVITE')).status).toBe(503);
  expect(world.logs.filter(({ status }) => status === 503)).toEqual([]);
  screen.mockRestore();
  expect((await (await RawCall.open(world)).request('INVITE')).status).toBe(401);
});

test('an overloaded server says why it refuses, logs it once, and keeps its calls', async () => {
  const world = await virtualWorld();
  await world.dial();
  const screen = vi.spyOn(Admission.prototype, 'screen').mockReturnValue('refuse');
  const errors = await Promise.all([1, 2, 3].map(() => world.dial().catch((error) => error)));
  screen.mockRestore();
  for (const error of errors) {
    expect(error).toMatchObject({ code: 503, retryAfterMs: 5000 });
    expect(error.message).toContain('Calls are coming faster');
  }
  expect(world.logs.filter(({ status }) => status === 503)).toHaveLength(1);
  await world.dial();
  expect(world.server.usage().calls).toBe(2);
});
