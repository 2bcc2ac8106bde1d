import { expect, test } from 'vitest';
import { readSettings } from '../../src/cli/settings.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { SetupError } from '../../src/support/errors.js';
import { statusOf } from '../harness/sip-bench.js';
import { virtualWorld } from '../harness/world.js';

const OTHER = { host: '127.0.0.2' };

test.for([
  [{ host: '0.0.0.0' }, /anyone.*--allow CIDR, --user NAME:PASSWORD or --tls-client-ca/],
  [{ host: '::' }, /anyone/],
  [{ host: '192.0.2.1' }, /anyone/],
  [{ tlsPort: 0 }, /need both --tls-cert and --tls-key/],
  [{ host: '0.0.0.0', tlsClientCa: 'ca.pem' }, /need --tls-port or --wss-port/],
  [{ wssPort: 0, wsPort: 0, tlsCert: 'a', tlsKey: 'b', tlsClientCa: 'c' }, /no client could/],
  [{ tlsPort: 0, tlsCert: 'missing.pem', tlsKey: 'b' }, /missing.pem can't be read/],
  [{ tlsPort: 0, tlsCert: '-----BEGIN s3cret', tlsKey: 'b' }, /file name, not PEM text$/],
  [{ user: ['ann:a', 'ann:b'] }, /same name/],
  [{ sipPort: 5060, wsPort: 5060 }, /WS 127.0.0.1:5060: the port is in use/],
])('the server does not start with %j', async ([settings, cause]) => {
  const error = await virtualWorld(settings).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SetupError);
  expect(error.message).toMatch(cause);
});

test.for([{ allow: ['127.0.0.1'] }, { user: ['ann:a'] }])(
  '%j opens every address',
  async (rule) => {
    expect((await virtualWorld({ host: '0.0.0.0', ...rule })).server.sipPort).toBeGreaterThan(0);
  },
);

test('a wrong user setting is not repeated, and a password by flag may hold a comma', () => {
  const rule = /^(--user|MSCMLD_USER) must be a list of NAME:PASSWORD(?!.*s3cret)/;
  expect(() => readSettings({ user: ['s3cret'] }, {})).toThrow(rule);
  expect(() => readSettings({}, { MSCMLD_USER: 'ann:a,s3cret' })).toThrow(rule);
  expect(readSettings({ user: ['ann:a, b'] }, {}).user).toEqual(['ann:a, b']);
});

test('by default any client may join a conference', async () => {
  const world = await virtualWorld();
  await world.dial('conf=a');
  expect((await world.dial('conf=a', OTHER)).answer.status).toBe(200);
});

test("another client can't join, control or move into an owned conference", async () => {
  const world = await virtualWorld({ ownConferences: true });
  const control = await world.control('board');
  const mscml = '<configure_conference reservedtalkers="2"/>';
  expect(await statusOf(world.dial('conf=BOARD', OTHER))).toBe(403);
  expect(await statusOf(world.dial('conf=board', { ...OTHER, mscml }))).toBe(403);
  const [own, other] = [await world.dial('ivr'), await world.dial('ivr', OTHER)];
  const uri = world.uri('conf=board');
  await own.reinvite({ uri });
  await expect(other.reinvite({ uri })).rejects.toThrow(/403.*another client/);
  expect(await other.ask('<stop/>')).toMatchObject({ code: '200' });

  await control.hangUp();
  await own.ended;
  await other.phone.listen(100);
  await other.reinvite({ uri });
  expect(await statusOf(world.dial('conf=board'))).toBe(403);
});

test('with digest a conference belongs to the user, wherever it calls from', async () => {
  const world = await virtualWorld({
    ownConferences: true,
    digest: ['SHA-256'],
    user: ['ann:s3:cret', 'bob:s3:cret'],
  });
  const calls = [];
  const statuses = [];
  for (const [user, host] of [
    ['ann', '127.0.0.1'],
    ['ann', '127.0.0.2'],
    ['bob', '127.0.0.1'],
  ]) {
    const [{ network }, accept] = [world, ['application/sdp']];
    const agent = await UserAgent.start({ host, port: 0, accept, network });
    const call = agent.invite(world.uri('conf=a'), { credentials: { user, password: 's3:cret' } });
    statuses.push(await statusOf(call));
    calls.push({ agent, session: (await call.catch(() => ({}))).session });
  }
  for (const { agent, session } of calls) {
    await session?.bye();
    await agent.close();
  }
  expect(statuses).toEqual([200, 200, 403]);
  expect(JSON.stringify(world.logs)).not.toMatch(/s3:cret|nonce/);
});
