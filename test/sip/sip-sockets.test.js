import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { SOCKET_NETWORK } from '../../src/sip/transport/socket-network.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { deferred } from '../../src/support/async.js';
import { SetupError } from '../../src/support/errors.js';
import { RawPeer } from '../harness/raw-peer.js';
import { sdp, textsOf, xml, XML } from '../harness/sip-bench.js';
import { needs, outputOf } from '../harness/tools.js';

const HAS_IPV6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

async function start(options) {
  const accept = ['application/sdp', XML];
  const agent = await UserAgent.start({ host: '127.0.0.1', port: 0, accept, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

test.for([
  ['127.0.0.1', 'localhost', 'udp'],
  ['127.0.0.1', '127.0.0.1', 'tcp'],
  ['::1', '[::1]', 'udp'],
  ['::1', '[::1]', 'tcp'],
])('a call on %s to %s over %s', async ([host, name, transport], context) => {
  if (host === '::1' && !HAS_IPV6) context.skip('This machine has no IPv6 loopback');
  const [heard, ended, traced] = [deferred(), deferred(), new Set()];
  const invite = (invitation) => {
    const session = invitation.accept(invitation.bodies, {});
    void session.info([xml(invitation.localAddress)]).then(() => session.bye());
  };
  const trace = (direction, { method, status }, { protocol }) =>
    traced.add(`${direction} ${method ?? status} ${protocol.toLowerCase()}`);
  const [server, client] = [
    await start({ host, handler: { invite } }),
    await start({ host, trace }),
  ];
  const info = (request) => (heard.resolve(textsOf(request.bodies)), request.accept());
  const { response } = await client.invite(
    `sip:ivr@${name}:${server.port};transport=${transport}`,
    {
      bodies: [sdp('v=0\r\n'), xml('<é/>')],
      handler: { info, ended: ended.resolve },
    },
  );
  expect(textsOf(response.bodies)).toEqual(['v=0\r\n', '<é/>']);
  expect([await heard.promise, await ended.promise]).toEqual([[host], 'bye-received']);
  const steps = [
    'sent INVITE',
    'received 200',
    'sent ACK',
    'received INFO',
    'sent 200',
    'received BYE',
  ];
  expect([...traced]).toEqual(steps.map((step) => `${step} ${transport}`));
  expect(client.usage().connections).toBe(transport === 'tcp' ? 1 : 0);
});

test('a busy port is named, and a closed agent frees it', async () => {
  const first = await start();
  const error = await start({ port: first.port }).catch((reason) => reason);
  expect(error).toBeInstanceOf(SetupError);
  expect(error.message).toBe(
    `Can't listen for SIP on UDP 127.0.0.1:${first.port}: the port is in use`,
  );
  await Promise.all([first.close(), first.close()]);
  expect((await start({ port: first.port })).port).toBe(first.port);
});

test('a refused connection and an oversized datagram fail with 503', async () => {
  const [agent, gone] = [await start(), await start()];
  await gone.close();
  const refused = agent.options(`sip:127.0.0.1:${gone.port};transport=tcp`);
  await expect(refused).rejects.toMatchObject({
    code: 503,
    message: expect.stringMatching(/ECONNREFUSED/),
  });
  const large = agent.invite(`sip:127.0.0.1:${agent.port}`, { bodies: [sdp('x'.repeat(70_000))] });
  await expect(large).rejects.toThrow(/EMSGSIZE/);
});

test('a broken stream gets 400 before it is closed', async () => {
  const remote = { address: '127.0.0.1', port: (await start()).port };
  const peer = await RawPeer.start(SOCKET_NETWORK, remote, { protocol: 'TCP' });
  onTestFinished(() => peer.close());
  peer.call().send('OPTIONS', { headers: { 'Content-Length': 'many' } });
  expect((await peer.next()).header('warning')).toMatch(/Content-Length/);
});

test('the source address for a loopback peer is loopback', async () => {
  expect(await SOCKET_NETWORK.localAddressFor('127.0.0.1')).toBe('127.0.0.1');
});

test('SIPp’s own caller completes its calls over TCP', async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const causes = [];
  const invite = (it) => void it.accept(it.bodies, { ended: (cause) => causes.push(cause) });
  const server = await start({ handler: { invite } });
  // An address of its own, since SIPp starts its search for a port at 5060.
  const flags = '-sn uac -t t1 -i 127.0.0.86 -ci 127.0.0.86 -bind_local -m 20 -r 200 -nostdin';
  await outputOf('sipp', [...flags.split(' '), `127.0.0.1:${server.port}`]);
  expect(causes).toEqual(Array(20).fill('bye-received'));
});
