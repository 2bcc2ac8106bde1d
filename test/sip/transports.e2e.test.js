import { networkInterfaces } from 'node:os';
import { describe, expect, test } from 'vitest';
import { Caller } from '../../src/apps/testing/caller.js';
import { amplitudeAt } from '../harness/audio.js';
import { portIn, RawCall, steps } from '../harness/raw-call.js';
import { eventually } from '../harness/virtual-time.js';
import { startOrigin } from '../harness/web.js';
import { realWorld } from '../harness/world.js';

const HAS_IPV6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

function hearsOnly({ phone }, hz, among) {
  return eventually(async () => {
    const heard = await phone.listen(100);
    expect(among.filter((each) => amplitudeAt(heard, each) > 3000)).toEqual([hz]);
  });
}

describe.for(['auto', 'libc', 'dgram'])('with --rtp-io %s', (rtpIo) => {
  const onThisSystem = test.skipIf(rtpIo === 'libc' && process.platform !== 'linux');

  onThisSystem('a call moves between threads on one port and one timeline', async () => {
    const world = await realWorld({ rtpIo });
    const hosts = [await world.dial('conf=a'), await world.dial('conf=b')];
    const hums = [310, 570];
    hosts.forEach(({ phone }, index) => phone.hum(hums[index]));
    const caller = await world.dial('ivr');
    caller.phone.hum(890);
    const sdp = caller.answer.bodies[0].content;
    for (const index of [0, 1, 0]) {
      await caller.reinvite({ uri: world.uri(`conf=${'ab'[index]}`) });
      expect(caller.answer.bodies[0].content).toEqual(sdp);
      await Promise.all([
        hearsOnly(caller, hums[index], hums),
        hearsOnly(hosts[index], 890, [890]),
      ]);
    }
    const { packets } = caller.phone;
    expect(new Set(steps(packets, 'ssrc'))).toEqual(new Set([0]));
    expect(new Set(steps(packets, 'sequence'))).toEqual(new Set([1]));
    expect(steps(packets, 'timestamp').filter((step) => step < 160 || step >= 2 ** 31)).toEqual([]);
  });

  onThisSystem('on ::, IPv4 over TCP and IPv6 over UDP share a room', async ({ skip }) => {
    skip(!HAS_IPV6, 'There is no ::1');
    const world = await realWorld({ rtpIo, host: '::', allow: ['127.0.0.0/8', '::1'], workers: 1 });
    const port = world.server.sipPort;
    const four = await Caller.dial(`sip:conf=a@127.0.0.1:${port};transport=tcp`);
    const six = await Caller.dial(`sip:conf=a@[::1]:${port}`, { host: '::1' });
    world.callers.push(four, six);
    expect(String(four.answer.bodies[0].content)).toContain('c=IN IP4 127.0.0.1');
    expect(String(six.answer.bodies[0].content)).toContain('c=IN IP6 ::1');
    four.phone.hum(310);
    six.phone.hum(570);
    await Promise.all([hearsOnly(four, 570, [310, 570]), hearsOnly(six, 310, [310, 570])]);
  });
});

test.for([
  ['::1', '::1', 'TCP'],
  ['::', '127.0.0.1', 'UDP'],
  ['0.0.0.0', '127.0.0.1', 'UDP'],
])(
  'on %s, a peer at %s over %s gets responses, RTP and RTCP',
  async ([host, address, protocol], { skip }) => {
    skip(host.includes(':') && !HAS_IPV6, 'There is no ::1');
    const call = await RawCall.dial(
      await realWorld({ allow: ['127.0.0.0/8', '::1'], host, workers: 1 }),
      'ivr',
      {
        address,
        protocol,
      },
    );
    expect(call.answer.header('contact')).toContain(address);
    expect(/^c=IN IP\d (.*)/m.exec(call.answer.body)[1]).toBe(address);
    await call.send('<stop id="s"/>');
    expect(await call.nextResponse()).toMatchObject({ id: 's', code: '200' });
    await eventually(() =>
      expect(call.rtp[0]).toMatchObject({ from: address, fromPort: portIn(call.answer) }),
    );
    await call.bye();
    await eventually(() => expect(call.otherDatagrams.at(-1).bytes.at(-7)).toBe(203));
  },
);

test.skipIf(process.platform !== 'linux')(
  '--latch serves a peer that sends from another address than its SDP names',
  async () => {
    const world = await realWorld({ latch: true, workers: 1 });
    const named = await RawCall.open(world);
    const caller = await world.dial('ivr', { host: '127.0.0.2', editSdp: () => named.sdp() });
    await eventually(() => expect(caller.phone.packets).not.toHaveLength(0));
  },
);

test('a web server that never answers holds up no CANCEL, BYE or shutdown', async () => {
  const fetches = new Set();
  const origin = await startOrigin({
    '/slow.wav': (_, response) =>
      void fetches.add(response.on('close', () => fetches.delete(response))),
  });
  const world = await realWorld({ workers: 1, fetchTimeout: 600 });
  const uri = world.uri(`annc;play=${origin.url('/slow.wav')}`);
  const ends = [
    [false, (call) => call.request('CANCEL'), 487],
    [true, (call) => call.request('CANCEL'), 487],
    [true, (call) => call.bye(), 487],
    [false, () => void world.server.close(), 503],
  ];
  for (const [moving, end, status] of ends) {
    const call = await (moving ? RawCall.dial(world) : RawCall.open(world));
    call.dialog.send('INVITE', { uri, body: call.sdp() });
    await eventually(() => expect(fetches.size).toBe(1));
    await end(call);
    expect(call.acknowledge(await call.final('INVITE')).status).toBe(status);
    await eventually(() => expect(fetches.size).toBe(0));
  }
});
