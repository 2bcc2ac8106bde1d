import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { SOCKET_NETWORK } from '../../src/sip/transport/socket-network.js';
import { expectToHear, SIP_PORT, startCluster } from '../harness/cluster.js';
import { ROOT, start } from '../harness/launch.js';
import { RawPeer } from '../harness/raw-peer.js';
import { needs } from '../harness/tools.js';
import { eventually, sleep } from '../harness/virtual-time.js';

const PLAY = '<play><prompt><audio url="thank-you.wav"/></prompt></play>';
const nodesOf = (callers) => new Set(callers.map(({ node }) => node.index));
const hangUp = (callers) => Promise.all(callers.map((caller) => caller.hangUp()));
const logged = (node, text) => node.logs().filter(({ msg }) => msg === text);

async function expectTogether(speaker, listener, hz) {
  speaker.phone.hum(hz);
  await expectToHear(listener, hz);
  speaker.phone.hush();
}

async function drain(node) {
  node.child.kill('SIGTERM');
  await eventually(() => expect(node.stdout).toContain('Draining'));
}

test('calls are spread, rooms are kept together, and strangers get nowhere', async (context) => {
  const cluster = await startCluster(context);
  const spread = [];
  for (let count = 0; count < 3; count++) spread.push(await cluster.dial('ivr'));
  expect(nodesOf(spread).size).toBe(3);
  const overTcp = await cluster.dial('ivr', { parameters: ';transport=tcp' });
  for (const response of await Promise.all([spread[0].ask(PLAY), overTcp.ask(PLAY)])) {
    expect(response).toMatchObject({ reason: 'EOF' });
  }
  const announcement = await cluster.dial('annc', { parameters: ';play=file://thank-you.wav' });
  expect(await announcement.ended).toBe('bye-received');
  await hangUp([...spread, overTcp]);

  // The first INVITEs of a room arrive at once, and so in different workers.
  for (const spellings of [
    ['conf=team', 'CONF=Team', 'conf=%54EAM', 'conf%3Dteam', 'conf=team;isfocus'],
    ['conf=%C3%84+1', 'conf=%c3%a4%2B1', 'conf=%C3%A4+1'],
    ['conf=%D0%96', 'conf=%D0%B6', 'conf=%d0%b6'],
  ]) {
    const callers = await Promise.all(spellings.map((user) => cluster.dial(user)));
    expect(nodesOf(callers).size).toBe(1);
    await expectTogether(callers[0], callers.at(-1), 1300);
    await expectTogether(callers.at(-1), callers[0], 700);
    await hangUp(callers);
  }
  expect(cluster.kamailio.stderr).not.toContain('ERROR');
  await expect(cluster.dial('conf=%FF')).rejects.toMatchObject({ code: 400 });
  await expect(cluster.dial('conf=')).rejects.toMatchObject({ code: 404 });
  await expect(cluster.dial('nobody')).rejects.toMatchObject({ code: 488 });
  await cluster.emptied();

  const { subnet, client } = cluster;
  await expect(cluster.dial('ivr', { host: `${subnet}.101` })).rejects.toMatchObject({ code: 403 });
  const proxy = { address: `${subnet}.10`, port: SIP_PORT };
  const sender = await RawPeer.start(SOCKET_NETWORK, proxy, { address: client });
  const bystander = await RawPeer.start(SOCKET_NETWORK, proxy, { address: client });
  onTestFinished(() => Promise.all([sender.close(), bystander.close()]));
  const hex = Buffer.from(`sip:${bystander.hostPort}`).toString('hex');
  const To = `<${bystander.uri}>;tag=1`;
  for (const [method, headers, status] of [
    ['MESSAGE', {}, 405],
    ['INFO', { To }, 481],
    ['INFO', { To, Route: `<sip:${cluster.proxy};lr>` }, 481],
    ['INFO', { To, Route: `<sip:${cluster.proxy};lr;node=${hex};peer=${hex}>` }, 481],
  ]) {
    sender.call().send(method, { uri: bystander.uri, headers });
    expect(await sender.next()).toMatchObject({ status });
  }
  expect(bystander.inbox).toEqual([]);
});

test('a move starts a room on its own node, and never a second one', async (context) => {
  const cluster = await startCluster(context, { flags: [[], []], defines: { CHECK_SECONDS: 1 } });
  const [first, second] = [await cluster.dial('ivr'), await cluster.dial('ivr')];
  await first.reinvite({ uri: cluster.uri('conf=Moved') });
  const joiner = await cluster.dial('conf=moved');
  await expectTogether(first, joiner, 1300);

  await expect(second.reinvite({ uri: cluster.uri('conf=MOVED') })).rejects.toMatchObject({
    code: 488,
    message: expect.stringMatching(/on another node/i),
  });
  // Meanwhile the proxy checks on the room's legs, which must neither free nor disturb them.
  await second.ask(PLAY);
  expect(await second.ask(PLAY)).toMatchObject({ reason: 'EOF' });
  expect(Object.values(await cluster.table('counts'))).toEqual(['2']);

  await joiner.hangUp();
  await first.reinvite({ uri: cluster.uri('ivr') });
  await cluster.emptied();
  await second.reinvite({ uri: cluster.uri('conf=moved') });

  const parameters = ';group=sales';
  const member = await cluster.dial('conf=sales', { parameters });
  const visitor = await cluster.dial('ivr', { parameters });
  await visitor.reinvite({ uri: cluster.uri('conf=sales', parameters) });
  await expectTogether(visitor, member, 700);
  await hangUp([first, member, visitor]);

  // A node that comes straight back has ended its calls with no BYE.
  second.node.child.kill('SIGKILL');
  await second.node.exited;
  await cluster.startNode(second.node.index);
  await cluster.emptied();
  expect(cluster.kamailio.stderr).not.toContain('ERROR');
});

test('a room stays whole while its node is full or draining, and nodes are added', async (context) => {
  const cluster = await startCluster(context, { flags: [['--max-calls', 2]] });
  const [host, guest] = [await cluster.dial('conf=stay'), await cluster.dial('conf=stay')];
  await Promise.all([cluster.startNode(1), cluster.startNode(2)]);
  cluster.writeList();
  await eventually(async () => {
    expect(await cluster.command('dispatcher.reload')).not.toContain('error');
  });
  await cluster.active(2);
  await expect(cluster.dial('conf=stay')).rejects.toMatchObject({ code: 503 });

  await guest.hangUp();
  await cluster.active(3);
  // With the probes off, only the 503 to an INVITE tells of the drain.
  await cluster.command('dispatcher.ping_active', 0);
  await drain(host.node);
  for (const room of ['a', 'b', 'c']) {
    const callers = await Promise.all([1, 2, 3].map(() => cluster.dial(`conf=${room}`)));
    expect(nodesOf(callers).size).toBe(1);
    expect(callers[0].node).not.toBe(host.node);
    await hangUp(callers);
  }
  await cluster.command('dispatcher.ping_active', 1);
  await cluster.active(2);
  const latecomer = await cluster.dial('conf=STAY');
  await expectTogether(host, latecomer, 1300);

  await hangUp([host, latecomer]);
  expect(await host.node.exited).toBe(0);
  await (await cluster.dial('conf=stay')).hangUp();
  await cluster.emptied();
});

test('a rolling restart under SIPp load fails no call', async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const cluster = await startCluster(context);
  const load = start('sh', [`${ROOT}lab/sipp.sh`, 'play', ...'-r 15 -l 40 -m 2000'.split(' ')], {
    env: { PROXY: cluster.proxy, LOCAL_HOST: cluster.client, SCENARIOS: `${ROOT}examples/sipp` },
  });
  const serving = (node) => eventually(() => expect(logged(node, 'Call ended')).not.toEqual([]));
  for (const node of [...cluster.nodes]) {
    await serving(node);
    node.child.kill('SIGTERM');
    expect(await node.exited).toBe(0);
    await serving(await cluster.startNode(node.index));
  }
  // SIPp then places no more calls, and finishes those that it has.
  load.child.kill('SIGUSR1');
  expect(await load.exited, load.stderr.slice(-2000) + load.stdout.slice(-4000)).toBe(0);
  expect(load.stdout).toMatch(/Failed call .*\| +0 /);
  expect(load.stdout).toMatch(/Successful call .*\| +[1-9]\d* /);
});

test('a killed node loses only its own calls, and its rooms start again', async (context) => {
  const config = readFileSync(`${ROOT}lab/kamailio.cfg`, 'utf8');
  const configured = (name) => Number(new RegExp(`^#!\\w+ ${name} (\\d+)`, 'm').exec(config)[1]);
  expect(configured('SILENCE_MS') + configured('MARGIN_MS')).toBeLessThan(5000);

  const cluster = await startCluster(context, { defines: { SILENCE_MS: undefined } });
  // On a machine that stalls, living nodes can seem dead for a moment.
  const dial = (user) => eventually(() => cluster.dial(user));
  const [lost, survivor] = await eventually(async () => {
    const parameters = ';group=doomed';
    const doomed = [
      await cluster.dial('conf=early', { parameters }),
      await cluster.dial('conf=late', { parameters }),
    ];
    const other = await cluster.dial('ivr');
    if (nodesOf(doomed).size === 1 && other.node !== doomed[0].node) return [doomed[0].node, other];
    await hangUp([...doomed, other]);
    throw new Error('The calls are not where the test needs them');
  });
  lost.child.kill('SIGKILL');
  await lost.exited;
  const killedAtMs = performance.now();
  const grave = await RawPeer.start(SOCKET_NETWORK, {}, { address: lost.host, port: SIP_PORT });
  onTestFinished(() => grave.close());

  // This INVITE is sent to the dead node, waits for the verdict, and then goes on.
  const early = await dial('conf=early');
  await context.annotate(`Started again in ${Math.round(performance.now() - killedAtMs)} ms`);

  // Once the silence has lasted as configured, none is sent there. A slow machine only waits longer.
  const heardAtSeconds = Number((await cluster.table('heard'))[`sip:${lost.host}:${SIP_PORT}`]);
  await sleep(heardAtSeconds * 1000 + configured('SILENCE_MS') + 10 - Date.now());
  const late = await dial('conf=late');
  expect(grave.inbox.filter(({ uri }) => uri.includes('conf=late'))).toEqual([]);
  expect([early.node, late.node]).not.toContain(lost);
  expect(await survivor.ask(PLAY)).toMatchObject({ reason: 'EOF' });
});
