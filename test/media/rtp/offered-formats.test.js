// Whatever either side has listed may arrive, under either side's number (RFC 3264 5.1, 6.1).
import { describe, expect, test } from 'vitest';
import { amplitudeAt, joined, noise, rms } from '../../harness/audio.js';
import { formatsIn } from '../../harness/rtp-device.js';
import { sleep } from '../../harness/virtual-time.js';
import { DeviceCall, HEARD, HOST_HZ } from '../../harness/device-rig.js';

/** `opus:111 event8:101` as a list of formats. */
const list = (text) =>
  text.split(' ').map((each) => [each.split(':')[0], Number(each.split(':')[1])]);

async function answering(answer, sends) {
  const call = await DeviceCall.open();
  const device = call.newDevice();
  [device.audio, device.events] = list(sends);
  const offer = await call.answer(() => device.sdp(list(answer)));
  expect(formatsIn(offer)).toEqual(list('opus:111 G722:9 PCMU:0 PCMA:8 event8:101 event48:96'));
  return call;
}

test.for([
  ['opus:111 event8:101', 'opus:111 event8:101'],
  ['opus:111 event8:101', 'opus:111 event48:96'],
  ['PCMU:0 G722:9 event8:101', 'G722:9 event8:101'],
  ['G722:9 PCMU:0 event8:101', 'PCMU:0 event8:101'],
  ['PCMU:0 event8:101', 'opus:111 event8:101'],
  ['PCMU:0 event8:96', 'PCMU:0 event8:96'],
  ['PCMU:0 event8:96', 'PCMU:0 event8:101'],
  ['G722:9 event16:100', 'G722:9 event16:100'],
  // Each number has two meanings.
  ['opus:96 event48:111', 'opus:96 event48:111'],
  ['opus:96 event48:111', 'opus:111 event48:96'],
  ['PCMA:111 opus:120 event8:101', 'PCMA:111 event8:101'],
  ['PCMA:111 opus:120 event8:101', 'opus:111 event8:101'],
])('a phone answers our offer with %s and sends %s', async ([answer, sends]) => {
  await (await answering(answer, sends)).expectFlow();
});

test('a phone that changes codec in mid-call, with no new offer, is heard throughout', async () => {
  const call = await DeviceCall.open();
  const device = call.newDevice();
  const formats = list('PCMA:8 opus:107 G722:9 PCMU:0 event8:101');
  await call.offer(device.sdp(formats));
  await sleep(300);
  const from = call.hosts.a.phone.packets.length;
  for (const format of formats.slice(0, 4)) {
    device.audio = format;
    await call.expectFlow([], 100);
  }
  // A key is clamped for 100 ms, and each change may cost a frame.
  const quiet = call.hosts.a.phone.packets.slice(from).filter(({ pcm }) => rms(pcm) < 2000);
  expect(quiet.length).toBeLessThanOrEqual(4 * 6);
});

test.for([
  ['as listed', 160],
  ["at the audio's rate", 960],
])('events at 8000 Hz beside Opus have their true length, counted %s', async ([, step]) => {
  const call = await answering('opus:111 event8:101', 'opus:111 event8:101');
  await call.subscribe('long');
  await call.device.press('1', 300, step);
  await call.device.press('2', 1300, step);
  expect(await call.keys()).toEqual(['2']);
});

describe('Opus is sent as its receiver asks', () => {
  /** Two seconds of packets, while the room's host makes noise. */
  async function sentUnder(...lines) {
    const call = await DeviceCall.open();
    const device = call.newDevice({ hz: undefined });
    await call.offer(device.sdp(list('opus:107'), ...lines));
    await call.hosts.a.phone.say(noise(2200, 4000, { rate: 16000 }));
    const packets = device.packets.slice(-100);
    const sizes = packets.map(({ payload }) => payload.length);
    const bitsPerSecond = 4 * sizes.reduce((sum, size) => sum + size);
    return { call, device, packets, sizes, bitsPerSecond };
  }

  test.for([
    ['a=fmtp:107 maxaveragebitrate=12000', 12000],
    ['a=fmtp:107 stereo=1; MaxAverageBitrate = 6000', 6000],
    ['b=TIAS:10000', 10000],
    ['b=AS:30', 14000],
    ['a=fmtp:107 maxaveragebitrate=100', 28000],
    ['a=fmtp:96 maxaveragebitrate=8000', 28000],
  ])('%s allows %i bit/s', async ([line, most]) => {
    const { call, device, bitsPerSecond } = await sentUnder(line);
    expect(bitsPerSecond).toBeLessThanOrEqual(most);
    expect(bitsPerSecond).toBeGreaterThan(0.55 * most);
    await call.hosts.a.phone.listen(500);
    expect(device.level(HOST_HZ)).toBeGreaterThan(HEARD / 2);
  });

  test('maxplaybackrate=8000 gets a narrow band, and cbr=1 packets of one size', async () => {
    const { packets, sizes } = await sentUnder('a=fmtp:107 maxplaybackrate=8000;cbr=1');
    // RFC 6716 3.1: configurations 0 to 3 and 16 to 19 are narrowband.
    expect(packets.filter(({ payload }) => payload[0] & 0x60)).toEqual([]);
    expect(new Set(sizes)).toEqual(new Set([60]));
  });

  test.for([
    ['a=fmtp:107 usedtx=1', true],
    ['a=fmtp:107 usedtx=0', false],
  ])('the answer to %s has usedtx=1: %s', async ([line, agreed]) => {
    const call = await DeviceCall.open();
    const answer = await call.offer(call.newDevice().sdp(list('opus:107'), line));
    expect(/^a=fmtp:107 .*;usedtx=1\r$/m.test(answer)).toBe(agreed);
  });

  test('usedtx=1 gets few packets in silence, and all of a steady tone', async () => {
    const { call, device } = await sentUnder('a=fmtp:107 usedtx=1');
    const packetsIn = async (ms) => {
      const from = device.packets.length;
      await sleep(ms);
      return device.packets.slice(from);
    };
    call.hosts.a.phone.hush();
    await sleep(1000);
    expect((await packetsIn(2000)).length).toBeLessThan(15);
    call.hosts.a.phone.hum(HOST_HZ);
    const resumed = await packetsIn(6000);
    expect(resumed.slice(0, 3).some(({ header }) => header.marker)).toBe(true);
    expect(resumed.length).toBeGreaterThan(295);
    const tail = joined(...resumed.slice(-5).map(({ pcm }) => pcm));
    expect(amplitudeAt(tail, HOST_HZ, 16000)).toBeGreaterThan(HEARD);
  });

  test('useinbandfec=1 gets error correction once it reports loss', async () => {
    const { call, device, packets } = await sentUnder('a=fmtp:107 useinbandfec=1');
    // RFC 6716 4.2.3: in a SILK frame of 20 ms, the second bit says that it has a redundant copy.
    const withCopy = (some) => some.filter(({ payload }) => payload[1] & 0x40).length;
    expect(withCopy(packets)).toBe(0);
    const report = Buffer.alloc(32);
    [0x81c90007, device.ssrc, packets[0].header.ssrc, 0x33000000].forEach((word, at) =>
      report.writeUInt32BE(word, 4 * at),
    );
    device.control.send(report, '127.0.0.1', call.port + 1);
    await sleep(1100);
    for (let words = 0; words < 5; words++) {
      await call.hosts.a.phone.say(joined(new Int16Array(1600), noise(200, 8000, { rate: 16000 })));
    }
    expect(withCopy(device.packets.slice(-75))).toBeGreaterThan(10);
  });
});
