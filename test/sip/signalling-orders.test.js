import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { UserAgent } from '../../src/sip/user-agent.js';
import { SILENT_LOG } from '../../src/support/log.js';
import { MoodyPeer } from '../harness/moody-peer.js';
import { SimulatedNetwork } from '../harness/simulated-network.js';
import { notingHandler, pass, sdp, statusOf, XML, xml } from '../harness/sip-bench.js';
import { propertyRuns, seededRandom } from '../harness/tools.js';

const protocol = fc.constantFrom('UDP', 'TCP');
const refusal = fc.tuple(fc.constantFrom(500, 503), fc.integer({ min: 0, max: 10 }));
const step = fc.oneof(
  fc.tuple(fc.constant('wait'), fc.integer({ min: 1, max: 100_000 })),
  fc.tuple(fc.constant('ask'), fc.constantFrom('INFO', 'UPDATE', 'INVITE'), protocol, fc.boolean()),
  fc.tuple(fc.constant('cancelLate'), protocol),
  fc.tuple(fc.constant('tell'), fc.boolean()),
  fc.tuple(fc.constant('refuse'), fc.array(refusal, { minLength: 1, maxLength: 2 })),
  fc.tuple(fc.constant('disconnect')),
);
const story = fc.record({
  seed: fc.nat(),
  loss: fc.constantFrom(0, 0.3),
  protocol,
  /** Its Contact names TCP, or names nothing and takes both, or only UDP. */
  listens: fc.constantFrom('tcp', 'both', 'udp'),
  allow: fc.constantFrom('UPDATE', 'BYE'),
  earlierBranches: fc.array(fc.constantFrom('refused', 'cancelled', 'expired'), { maxLength: 3 }),
  forked: fc.boolean(),
  steps: fc.array(step, { maxLength: 20, size: 'max' }),
  ending: fc.constantFrom('stays', 'hangs up', 'vanishes'),
});

/** Lets time pass until `work` is done. */
async function settled(work) {
  let done = false;
  const result = work.finally(() => (done = true));
  for (let waitedMs = 0; !done; waitedMs += 250) {
    if (waitedMs > 120_000) throw new Error('There was no answer');
    await pass(250);
  }
  return result;
}

/** Loses datagrams, but none more than twice, so that a live peer can always be told from a dead. */
function lossy(network, { seed, loss }) {
  const random = seededRandom(seed);
  const losses = new Map();
  network.impair(({ bytes }) => {
    const lost = losses.get(String(bytes)) ?? 0;
    if (lost === 2 || random() >= loss) return random() < loss ? [0, 100] : [0];
    losses.set(String(bytes), lost + 1);
    return [];
  });
}

async function play(plot, network, opened) {
  const [events, errors, sessions, told, asked] = [[], [], [], [], []];
  const invite = (invitation) => {
    const { user } = invitation.uri;
    if (user === 'ivr') sessions.push(invitation.accept([sdp('answer')], notingHandler(events)));
    else invitation.progress([sdp('early')]);
    if (user === 'refused') invitation.reject(487);
  };
  const log = { ...SILENT_LOG, error: (fields) => errors.push(fields) };
  const place = { host: '127.0.0.1', port: 5060, accept: ['application/sdp', XML] };
  const agent = await UserAgent.start({ ...place, network, log, handler: { invite } });
  const remote = { address: place.host, port: place.port };
  const peer = await MoodyPeer.start(network, remote, { listensOnTcp: plot.listens !== 'udp' });
  opened.push(agent, peer);
  lossy(network, plot);
  const { call } = peer;
  peer.contact = `<${plot.listens === 'tcp' ? peer.TCP.uri : peer.UDP.uri}>`;
  const headers = { Contact: peer.contact, Allow: plot.allow, 'Session-Expires': 90 };
  const request = (via, text) => settled(peer.request(via, text));

  const first = call.text('INVITE', { body: 'offer', headers });
  const onBranch = (text, name) => text.replace('z9hG4bK', `z9hG4bK${name}`);
  for (const [index, fate] of plot.earlierBranches.entries()) {
    const expires = fate === 'expired' ? 'Expires: 3\r\n' : '';
    const text = onBranch(first, index).replace('ivr', fate).replace('CSeq', `${expires}CSeq`);
    const final = peer.request(plot.protocol, text);
    await pass(2000);
    if (fate === 'cancelled') await request(plot.protocol, onBranch(call.text('CANCEL'), index));
    expect((await settled(final)).status).toBe(487);
  }
  const ok = await request(plot.protocol, first);
  expect(ok.status).toBe(200);
  if (plot.forked) expect((await request(plot.protocol, onBranch(first, 'fork'))).status).toBe(482);
  call.learn(ok);

  const actions = {
    wait: pass,
    disconnect: () => (peer.TCP.disconnect(), pass()),
    refuse: (refusals) => peer.refusing || (peer.refusals = [...refusals]),
    async ask(method, via, closes) {
      const body = { INFO: `asked ${asked.length}`, INVITE: 'offer' }[method];
      if (method === 'INFO') asked.push(`info ${body}`);
      const { status } = await request(via, call.text(method, { body, headers }));
      expect(method === 'INVITE' ? [200, 491] : [200]).toContain(status);
      if (closes) peer.TCP.disconnect();
      await pass();
    },
    async cancelLate(via) {
      await actions.ask('INVITE', via);
      expect((await request(via, call.text('CANCEL'))).status).toBe(200);
    },
    async tell(crossesClosing) {
      told.push(`told ${told.length}`);
      const status = statusOf(sessions[0].info([xml(told.at(-1))], { retry: 'always' }));
      if (crossesClosing) peer.TCP.disconnect();
      expect(await settled(status)).toBe(200);
    },
  };
  for (const [name, ...rest] of plot.steps) await actions[name](...rest);
  await pass(200_000);
  await actions.ask('INFO', plot.protocol);
  await actions.tell();
  const eventsOf = (kind) => events.filter((event) => event.startsWith(kind));
  expect([peer.infos, eventsOf('info'), sessions.length]).toEqual([told, asked, 1]);

  if (plot.ending === 'hangs up') await request(plot.protocol, call.text('BYE'));
  if (plot.ending === 'vanishes') await peer.close();
  await pass(200_000);
  const up = plot.ending === 'stays';
  expect([sessions[0].active, eventsOf('ended').length]).toEqual([up, up ? 0 : 1]);
  expect([agent.usage().dialogs, peer.gotBye, errors]).toEqual([up ? 1 : 0, false, []]);
}

test('in any order of events a call is up exactly if its peer is (property)', async () => {
  const holds = async (plot) => {
    vi.useFakeTimers({ now: 0 });
    const random = vi.spyOn(Math, 'random').mockImplementation(seededRandom(plot.seed));
    const [network, opened] = [new SimulatedNetwork(), []];
    try {
      await play(plot, network, opened);
      await Promise.all(opened.map((each) => each.close()));
      await pass(100);
      expect([network.openPorts, vi.getTimerCount()]).toEqual([0, 0]);
    } finally {
      random.mockRestore();
      vi.useRealTimers();
    }
  };
  await fc.assert(fc.asyncProperty(story, holds), propertyRuns(60));
});
