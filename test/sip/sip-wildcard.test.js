// On a wildcard, all that we send leaves from the address that was called.
import { expect, onTestFinished, test } from 'vitest';
import { SOCKET_NETWORK } from '../../src/sip/transport/socket-network.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { RawPeer } from '../harness/raw-peer.js';
import { pass, sipBench } from '../harness/sip-bench.js';

const onLinux = test.runIf(process.platform === 'linux');

async function start(options) {
  const agent = await UserAgent.start({ port: 0, accept: [], ...options });
  onTestFinished(() => agent.close());
  return agent;
}

/** A network that notes the address that each datagram and connection comes from. */
function noting(network, sources) {
  return {
    connect: (peer) => network.connect(peer),
    bindDatagram: (address, port, listener) =>
      network.bindDatagram(address, port, (bytes, from, fromPort) => {
        sources.add(from);
        listener(bytes, from, fromPort);
      }),
    listen: (address, port, accept) =>
      network.listen(address, port, (each) => (sources.add(each.peer.address), accept(each))),
  };
}

onLinux.for([
  ['0.0.0.0', '127.0.0.2', 'UDP'],
  ['0.0.0.0', '127.0.0.2', 'TCP'],
  ['0.0.0.0', '127.0.0.2', 'UDP', '127.0.0.7'],
  ['::', '127.0.0.3', 'UDP'],
  ['::', '::1', 'UDP'],
])('on %s, a call to %s over %s', async ([host, called, protocol, advertise], { skip }) => {
  skip(host === '::' && !SOCKET_NETWORK.interfaceAddresses().includes('::1'), 'There is no ::1');
  let [invitation, session] = [];
  const invite = (it) => void (session = (invitation = it).accept([], {}));
  const { port } = await start({ host, advertise, handler: { invite } });
  const sources = new Set();
  const own = { address: called === '::1' ? called : '127.0.0.1', protocol };
  const peer = await RawPeer.start(noting(SOCKET_NETWORK, sources), { address: called, port }, own);
  onTestFinished(() => peer.close());
  const call = peer.call();
  call.send('INVITE');
  const ok = await peer.next();
  call.learn(ok);
  call.send('ACK');
  call.send('OPTIONS');
  while (!(await peer.next()).header('cseq').endsWith('OPTIONS'));
  peer.disconnect();
  void session.bye();
  expect((await peer.next()).header('via')).toContain(advertise ?? called);
  expect(ok.header('contact')).toContain(advertise ?? called);
  expect([invitation.calledAddress, invitation.localAddress, ...sources]).toEqual([
    called,
    advertise ?? called,
    called,
  ]);
});

test.for(['0.0.0.0', '127.0.0.1'])('a second agent on %s finds the port in use', async (host) => {
  const { port } = await start({ host: '0.0.0.0' });
  await expect(start({ host, port })).rejects.toThrow(/on UDP .*: the port is in use/);
});

/** The address that an INVITE to `address` is taken to have reached. */
async function reached(bench, address, named = address) {
  bench.peer.remote = { address, port: 5060 };
  bench.peer.call().send('INVITE', { uri: `sip:ivr@${named}` });
  await pass();
  return bench.invitations.at(-1).calledAddress;
}

test('the Request-URI is believed only where nothing better is known', async () => {
  const bench = await sipBench({ host: '0.0.0.0' });
  expect(await reached(bench, '127.0.0.1', '127.0.0.5')).toBe('127.0.0.1');
  expect(await reached(bench, '127.0.0.6', '127.0.0.1')).toBeUndefined();
  expect(await reached(bench, '127.0.0.6', 'localhost')).toBeUndefined();
  bench.network.interfaces.push('127.0.0.6');
  await pass(1000);
  await reached(bench, '127.0.0.6', 'localhost');
  expect(await reached(bench, '127.0.0.6', 'localhost')).toBe('127.0.0.6');
});

test('requests can make us open only 32 sockets, and calls beyond those are served', async () => {
  const bench = await sipBench({ host: '0.0.0.0' });
  const before = bench.network.openPorts;
  for (let last = 1; last <= 40; last++) await reached(bench, `127.0.1.${last}`);
  expect([bench.network.openPorts - before, bench.invitations.length]).toEqual([32, 40]);
});

test('on one address there is no called address to tell', async () => {
  expect(await reached(await sipBench(), '127.0.0.1')).toBeUndefined();
});
