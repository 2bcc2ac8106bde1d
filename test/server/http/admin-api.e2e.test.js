import { expect, test } from 'vitest';
import { apiClient } from '../../harness/console.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

const PATIENT = 'firstdigittimer="infinite" interdigittimer="infinite"';

async function start(settings) {
  const world = await realWorld({ workers: 1, ...settings });
  const api = apiClient(world.server.httpPort, world.server.adminToken);
  const live = async () =>
    (await api('/api/overview')).body.live.groups.flatMap(({ calls }) => calls);
  const ladder = async ({ session }) =>
    (await api(`/api/ladder?callId=${encodeURIComponent(session.callId)}`)).body;
  return { world, api, live, ladder };
}

test('an operator sees who talks, and mutes, unmutes and drops a leg', async () => {
  const { world, api, live } = await start();
  await world.control('team');
  const member = await world.dial('conf=team', { codecs: ['PCMA'] });
  member.phone.hum(500);
  await (await world.dial('ivr')).send(`<playcollect id="pin" ${PATIENT}/>`);

  const [, leg, ivr] = await eventually(async () => {
    const calls = await live();
    expect(calls).toMatchObject([
      { role: 'control', conference: 'team' },
      { mode: 'full', codec: 'PCMA', media: { talking: true, jitterMs: expect.any(Number) } },
      { service: 'ivr', request: { type: 'playcollect', id: 'pin' }, media: { talking: false } },
    ]);
    return calls;
  });
  for (const [action, mode] of Object.entries({ mute: 'mute', unmute: 'full' })) {
    expect(await api(`/api/calls/${leg.id}/${action}`)).toMatchObject({ status: 204 });
    expect((await live())[1].mode).toBe(mode);
  }
  expect(await api(`/api/calls/${ivr.id}/mute`)).toMatchObject({ status: 409 });
  expect(await api('/api/calls/nobody/drop')).toMatchObject({ status: 404 });
  await api(`/api/calls/${leg.id}/drop`);
  expect(await member.ended).toBe('bye-received');
});

test('ladders are kept while nobody looks, and a call that masks shows no digit', async () => {
  const { world, api, ladder } = await start();
  const [open, secret] = [await world.dial('ivr'), await world.dial('ivr')];
  for (const caller of [open, secret]) {
    await caller.send(`<playcollect ${PATIENT}/>`);
    await caller.phone.press('47#');
    await caller.nextResponse();
  }
  await secret.ask('<playcollect maskdigits="yes" firstdigittimer="immediate"/>');
  await Promise.all([open.hangUp(), secret.hangUp()]);
  await expect(world.dial('nobody')).rejects.toMatchObject({ code: 488 });

  expect((await api('/api/overview?view=recent')).body.recent.calls).toMatchObject([
    { target: world.uri('nobody'), status: 488 },
    { callId: secret.session.callId, status: 200, endMs: expect.any(Number) },
    { callId: open.session.callId, status: 200, endMs: expect.any(Number) },
  ]);
  const shown = await ladder(open);
  const titles = [...new Set(shown.steps.map(({ title }) => title))].filter(
    (title) => title !== '100 Trying',
  );
  expect(titles).toEqual(['INVITE', '200 OK', 'ACK', 'INFO', 'Key 4', 'Key 7', 'Key #', 'BYE']);
  expect(shown.steps.map(({ detail }) => detail).join()).toContain('digits="47"');

  const hidden = await ladder(secret);
  expect(hidden).toMatchObject({ complete: true, masked: true });
  expect(hidden.steps.filter(({ kind }) => kind === 'key')).toEqual([]);
  const said = hidden.steps.map(({ detail, text }) => detail + text).join();
  expect(new Set(said.match(/ digits="[^"]*"/g))).toEqual(new Set([' digits="(hidden)"']));
  expect(await api('/api/ladder?callId=unknown')).toMatchObject({ status: 404 });
});

test('a draining server is healthy but not ready, and says so with no token', async () => {
  const { world } = await start();
  const anyone = apiClient(world.server.httpPort);
  expect(await anyone('/readyz')).toEqual({ status: 200, body: 'ready\n' });
  expect((await anyone('/metrics')).body).toContain('mscmld_draining 0');
  const caller = await world.dial('ivr');
  const drained = world.server.drain();
  expect(await anyone('/readyz')).toEqual({ status: 503, body: 'draining\n' });
  expect(await anyone('/healthz')).toEqual({ status: 200, body: 'ok\n' });
  await caller.hangUp();
  await drained;
});
