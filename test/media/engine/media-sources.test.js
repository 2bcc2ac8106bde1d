// A call's media is its own, though behind an SBC every call has the same address.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatsIn, FORMATS } from '../../harness/rtp-device.js';
import { propertyRuns } from '../../harness/tools.js';
import { sleep } from '../../harness/virtual-time.js';
import {
  CALLER_HZ,
  DeviceCall,
  HEARD,
  HOST_HZ,
  STRAY_HZ,
  UNHEARD,
} from '../../harness/device-rig.js';

async function connected(settings, sendsFrom) {
  const call = await DeviceCall.open(settings);
  call.newDevice({ sendsFrom });
  await call.offer();
  await sleep(100);
  return call;
}

/** Moves the media to a new device. The old one goes on for `lingerMs`, as a stray. */
async function transfer(call, sendsFrom, lingerMs) {
  const old = Object.assign(call.device, { hz: STRAY_HZ });
  const device = call.newDevice({ sendsFrom, hz: undefined });
  await call.offer();
  await sleep(40);
  device.hz = CALLER_HZ;
  if (lingerMs < Infinity) setTimeout(() => old.close(), lingerMs - 40);
  return old;
}

const CALLERS = [
  [false, 'sdp'],
  [false, 'port'],
  [true, 'sdp'],
  [true, 'port'],
  [true, 'nat'],
];

describe.for(CALLERS)('with latching %s, a caller that sends from its %s', ([latch, sendsFrom]) => {
  const elsewhere = sendsFrom === 'nat' ? 'nat' : 'sdp';

  test('is heard alone beside a second stream, which gets nothing, also through its pauses', async () => {
    const call = await connected({ latch }, sendsFrom);
    const stray = call.stray({ sendsFrom: elsewhere });
    await call.expectFlow([stray], 1200);
    call.device.hz = undefined;
    await sleep(3000);
    await stray.press('9');
    expect(await call.roomHears(STRAY_HZ)).toEqual([expect.closeTo(0, -2)]);
    call.device.hz = CALLER_HZ;
    await call.expectFlow([stray]);
    expect(stray.packets).toEqual([]);
  });

  test('gets its stream back at once from one that began in its pause', async () => {
    const call = await connected({ latch }, sendsFrom);
    call.device.hz = undefined;
    await sleep(1000);
    const stray = call.stray({ sendsFrom: elsewhere });
    await sleep(1000);
    call.device.hz = CALLER_HZ;
    await call.expectFlow([stray], 100);
  });

  test.for([60, Infinity])('hands over to a new device, though it sends for %d ms', async (ms) => {
    const call = await connected({ latch }, sendsFrom);
    const old = await transfer(call, sendsFrom, ms);
    await call.expectFlow([old]);
    await call.expectFlow([old], 12_000);
  });

  test('is heard again after it changes the port in its SDP, and not the one that it sends from', async () => {
    const call = await connected({ latch }, sendsFrom);
    const { device } = call;
    device.named = device.control;
    await call.offer();
    await sleep(600);
    expect((await call.roomHears(CALLER_HZ))[0]).toBeGreaterThan(HEARD);
    expect(device.level(HOST_HZ) > HEARD).toBe(latch);
  });
});

test.for([false, true])(
  'with latching %s, a stream that was there first gives way',
  async (latch) => {
    const call = await DeviceCall.open({ latch });
    const device = call.newDevice({ hz: undefined });
    await call.offer();
    const stray = call.stray();
    await sleep(2000);
    device.hz = CALLER_HZ;
    await call.expectFlow([stray], 100);
  },
);

test('a caller may go on from another port, with no new offer', async () => {
  const call = await connected({}, 'sdp');
  call.device.socket = call.device.control;
  await call.expectFlow([], 600);
});

test('a caller may go to and fro between two ports, whose streams overlap a little', async () => {
  const call = await connected({}, 'sdp');
  const [first, second] = [call.device, call.stray({ hz: undefined })];
  for (const [from, to] of [
    [first, second],
    [second, first],
    [first, second],
  ]) {
    to.hz = CALLER_HZ;
    await sleep(60);
    from.hz = undefined;
    await sleep(2000);
    expect((await call.roomHears(CALLER_HZ))[0]).toBeGreaterThan(HEARD);
  }
});

test('RTP that comes to the RTCP port is not heard', async () => {
  const call = await connected({}, 'sdp');
  const { device } = call;
  Object.assign(device, { socket: device.control, to: call.port + 1, ssrc: 7 });
  await device.press('9');
  await sleep(1500);
  expect(await call.keys()).toEqual([]);
});

describe('a latch', () => {
  test('stays through an offer with the same address, while the caller is silent', async () => {
    const call = await connected({ latch: true }, 'nat');
    call.device.hz = undefined;
    await sleep(1000);
    await call.offer();
    const stray = call.stray({ sendsFrom: 'nat' });
    await sleep(1000);
    expect((await call.roomHears(STRAY_HZ))[0]).toBeLessThan(UNHEARD);
    expect(call.device.level(HOST_HZ)).toBeGreaterThan(HEARD);
    expect(stray.packets).toEqual([]);
  });

  test('follows a caller whose NAT has forgotten it during a hold', async () => {
    const call = await connected({ latch: true }, 'nat');
    const before = call.device;
    await call.offer(before.sdp(undefined, 'a=inactive'));
    before.hz = undefined;
    await sleep(5000);
    call.newDevice({ sendsFrom: 'nat' }).named = before.named;
    await call.offer();
    await call.expectFlow();
  });
});

describe('RTCP', () => {
  function senderReport(ssrc, time) {
    const report = Buffer.alloc(28);
    [0x80c80006, ssrc, time >> 16, (time << 16) >>> 0].forEach((word, at) =>
      report.writeUInt32BE(word, 4 * at),
    );
    return report;
  }

  test('on its own port, the delay since the last report counts from its arrival', async () => {
    const call = await DeviceCall.open();
    const device = call.newDevice();
    const roundTrips = [];
    device.control = call.world.network.bind('127.0.0.1', 0, (bytes) => {
      const [echo, delay] = [44, 48].map((at) => bytes.readUInt32BE(at) / 65.536);
      if (bytes[0] & 31 && echo) roundTrips.push(performance.now() - echo - delay);
    });
    await call.offer();
    for (let reports = 0; reports < 12; reports++) {
      const report = senderReport(device.ssrc, Math.round(performance.now() * 65.536));
      device.control.send(report, '127.0.0.1', call.port + 1);
      await sleep(2130);
    }
    device.control.close();
    expect(roundTrips.length).toBeGreaterThan(2);
    for (const ms of roundTrips) expect(Math.abs(ms)).toBeLessThan(2);
  });

  test.for([
    ["the caller's", true],
    ["another stream's", false],
  ])('from another port, %s reports keep a silent call up: %s', async ([, isOwn]) => {
    const call = await connected({ rtpTimeout: 4 }, 'port');
    const { device } = call;
    await call.world.callers[0].hangUp();
    device.hz = undefined;
    for (let reports = 0; reports < 8; reports++) {
      device.socket.send(senderReport(isOwn ? device.ssrc : 7, 1), '127.0.0.1', call.port + 1);
      await sleep(1000);
    }
    expect(call.world.server.usage().calls).toBe(Number(isOwn));
    if (!isOwn) await call.sip.accept('BYE');
  });
});

describe('after any offers, answers, holds, moves and strays (property)', () => {
  const CODECS = ['PCMU', 'PCMA', 'G722', 'opus'];
  const STATIC = { PCMU: 0, PCMA: 8, G722: 9 };
  const step = fc.record({
    kind: fc.constantFrom('offer', 'answer'),
    room: fc.constantFrom('a', 'b'),
    hold: fc.constantFrom(undefined, undefined, 'a=inactive', 'a=sendonly', 'c=IN IP4 0.0.0.0'),
    newDevice: fc.boolean(),
    lingerMs: fc.constantFrom(0, 60, 700, Infinity),
    addsStray: fc.boolean(),
    codecs: fc.shuffledSubarray(CODECS, { minLength: 1 }),
    events: fc.shuffledSubarray(['event8', 'event16', 'event48'], { minLength: 1 }),
    numbers: fc.shuffledSubarray([96, 97, 101, 111], { minLength: 4 }),
    picks: fc.tuple(fc.nat(), fc.nat()),
  });
  const runs = fc.sample(
    fc.tuple(fc.constantFrom(...CALLERS), fc.array(step, { minLength: 3, maxLength: 6 })),
    propertyRuns(16),
  );

  async function exchange(call, { kind, room, codecs, events, numbers, picks }, line) {
    const { device } = call;
    const free = [...numbers];
    const own = [...codecs, ...events].map((name) => [name, STATIC[name] ?? free.pop()]);
    const sdp = device.sdp(own, ...(line ? [line] : []));
    const ours = await (kind === 'offer' ? call.offer(sdp, room) : call.answer(() => sdp, room));
    const listed = [...own, ...formatsIn(ours)];
    const pick = (isAudio, at) => {
      const fitting = listed.filter(([name]) => !!FORMATS[name].rate === isAudio);
      return fitting[at % fitting.length];
    };
    [device.audio, device.events] = [pick(true, picks[0]), pick(false, picks[1])];
  }

  test.for(runs)('audio and keys flow both ways, only from the caller: run %#', async (run) => {
    const [[latch, sendsFrom], steps] = run;
    const call = await DeviceCall.open({ latch }, ['b']);
    const strays = [];
    for (const each of steps) {
      const old = call.device;
      if (each.newDevice || !old) call.newDevice({ sendsFrom });
      if (old && each.newDevice) {
        strays.push(Object.assign(old, { hz: STRAY_HZ }));
        if (each.lingerMs < Infinity) setTimeout(() => old.close(), each.lingerMs);
      }
      if (each.hold) {
        await exchange(call, each, each.hold);
        await sleep(700);
      }
      await exchange(call, each);
      await sleep(60);
      if (each.addsStray)
        strays.push(call.stray({ sendsFrom: sendsFrom === 'nat' ? 'nat' : 'sdp' }));
      await call.expectFlow(strays);
    }
  });
});
