import { expect, test } from 'vitest';
import { portIn, RawCall } from '../../harness/raw-call.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

async function ringBack(headers, options) {
  const world = await virtualWorld({ workers: 1 });
  const call = await RawCall.open(world, 'annc', options);
  const uri = world.uri('annc;play=welcome.wav;early=yes;repeat=forever');
  call.dialog.send('INVITE', { uri, headers, body: call.sdp() });
  const progress = await call.first(({ status }) => status === 183);
  const causeOfEnd = () =>
    eventually(() => world.logs.find(({ message }) => message === 'Call ended').cause);
  return { call, progress, causeOfEnd };
}

test('an endless early announcement stops when its INVITE expires', async () => {
  const { call, causeOfEnd } = await ringBack({ Expires: 2 });
  expect(call.acknowledge(await call.final('INVITE')).status).toBe(487);
  await sleep(1000);
  expect(call.rtp.length).toBeCloseTo(100, -1);
  expect(await causeOfEnd()).toBe('invite-expired');
});

test('it stops when its caller can no longer be reached', async () => {
  const { call, causeOfEnd } = await ringBack({}, { protocol: 'TCP' });
  await call.peer.close();
  expect(await causeOfEnd()).toBe('transport-error');
  expect(call.rtp.length).toBeLessThan(5);
});

test.for([
  [20, []],
  [2, ['OPTIONS']],
])('a caller that sends %i RTP packets is asked %j', async ([packets, asked]) => {
  const { call, progress } = await ringBack();
  for (let count = 0; count < packets; count++) {
    const packet = Buffer.alloc(172, 0xff).fill(0, 0, 12);
    packet[0] = 0x80;
    packet.writeUInt16BE(count, 2);
    packet.writeUInt32BE(count * 160, 4);
    call.socket.send(packet, '127.0.0.1', portIn(progress));
    await sleep(20);
  }
  await sleep(61_000);
  expect([...new Set(call.peer.take().flatMap(({ method }) => method ?? []))]).toEqual(asked);
  await call.request('CANCEL');
  call.acknowledge(await call.final('INVITE'));
});
