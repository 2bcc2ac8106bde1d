import { expect, onTestFinished, test, vi } from 'vitest';
import { SrtpSession } from 'werift-rtp';
import { AudioSender } from '../../../src/media/rtp/audio-sender.js';
import { sdpIn } from '../../../src/services/call/bodies.js';
import { amplitudeAt } from '../../harness/audio.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const ENCRYPTED = { srtp: 'required' };
const COLLECT = '<playcollect firstdigittimer="infinite" interdigittimer="infinite"/>';
const keyIn = (sdp) => /inline:(\S{40})/.exec(sdp)[1];
const answerOf = (caller) => sdpIn(caller.answer.bodies);

async function expectToHear({ phone }, hz) {
  await phone.listen(400);
  expect(amplitudeAt(await phone.listen(200), hz, phone.sampleRate)).toBeGreaterThan(4000);
}

/** Collects the packets that go to or from a caller's RTP port. */
function tap(world, { phone }) {
  const wire = { sent: [], received: [] };
  world.network.impair(({ bytes, from, to }) => {
    if (from.port === phone.port) wire.sent.push({ bytes, port: to.port });
    if (to.port === phone.port) wire.received.push(bytes);
    return [0];
  });
  return wire;
}

test.for([
  ['an offer on RTP/SAVP', ENCRYPTED],
  ['keys on RTP/AVP', { srtp: 'optional' }],
  ['a late offer', { ...ENCRYPTED, lateOffer: true }],
  ['Opus', { ...ENCRYPTED, codecs: ['opus'] }],
  ['the short tag', { ...ENCRYPTED, editSdp: (sdp) => sdp.replace(/a=crypto:1 .*\r\n/, '') }],
])('with %s, an encrypted caller talks with a plain one', async ([, options]) => {
  const world = await virtualWorld();
  const [secure, plain] = [await world.dial('conf=a', options), await world.dial('conf=a')];
  const wire = tap(world, secure);
  await secure.phone.listen(200);
  // Silence, in the clear, would be the same payload again and again.
  const payloads = wire.received.map((bytes) => bytes.toString('hex', 12, 24));
  expect(new Set(payloads).size).toBe(payloads.length);
  secure.phone.hum(570);
  plain.phone.hum(890);
  await Promise.all([expectToHear(secure, 890), expectToHear(plain, 570)]);
  expect(JSON.stringify(world.logs)).not.toContain(keyIn(answerOf(secure)));
});

test('a server that requires SRTP refuses a plain call, but not a control leg', async () => {
  const world = await virtualWorld(ENCRYPTED);
  await expect(world.dial('ivr')).rejects.toMatchObject({ code: 488 });
  await world.control('a');
});

test('a new key alone stops no request, and is answered with a new key', async () => {
  const world = await virtualWorld();
  const caller = await world.dial('ivr', ENCRYPTED);
  const first = keyIn(answerOf(caller));
  await caller.send(COLLECT);
  await caller.reinvite({ editSdp: (sdp) => sdp.replace(keyIn(sdp), 'k'.repeat(40)) });
  expect(keyIn(answerOf(caller))).not.toBe(first);
  await caller.phone.listen(2100);
  // The phone still uses the key that it has just disowned.
  await caller.phone.press('1');
  await caller.reinvite();
  await caller.phone.press('2#');
  expect(await caller.nextResponse()).toMatchObject({ reason: 'returnkey', digits: '2' });
});

test.for([
  ['before', 1000, 1],
  ['after', 65_535, 2],
])('%s our sequence numbers wrap, a new key leaves no peer out of count', async (row) => {
  const [, firstSequence, ssrcs] = row;
  const world = await virtualWorld();
  const caller = await world.dial('ivr', ENCRYPTED);
  const { prototype } = AudioSender;
  const { sendSilence } = prototype;
  const spy = vi.spyOn(prototype, 'sendSilence').mockImplementationOnce(function () {
    this.sequence = firstSequence;
    sendSilence.call(this);
  });
  onTestFinished(() => spy.mockRestore());
  await sleep(100);
  const wire = tap(world, caller);
  await sleep(100);
  await caller.reinvite({ editSdp: (sdp) => sdp.replace(keyIn(sdp), 'k'.repeat(40)) });
  await sleep(100);
  expect(new Set(wire.received.map((bytes) => bytes.readUInt32BE(8))).size).toBe(ssrcs);
  // A peer that keeps its counts and one that starts again agree only where the count is 0.
  const key = Buffer.from(keyIn(answerOf(caller)), 'base64');
  const [master, salt] = [key.subarray(0, 16), key.subarray(16)];
  const keys = {
    localMasterKey: master,
    localMasterSalt: salt,
    remoteMasterKey: master,
    remoteMasterSalt: salt,
  };
  const plain = new SrtpSession({ keys, profile: 1 }).decrypt(wire.received.at(-1));
  expect(plain.subarray(12)).toEqual(Buffer.alloc(160, 0xff));
});

test('a move to another thread keeps the counters of both directions', async () => {
  const world = await virtualWorld();
  const hosts = [await world.dial('conf=a'), await world.dial('conf=b')];
  hosts.forEach(({ phone }, index) => phone.hum([570, 890][index]));
  const caller = await world.dial('conf=a', ENCRYPTED);
  const wire = tap(world, caller);
  caller.phone.hum(310);
  await caller.phone.listen(8000);
  await caller.reinvite({ uri: world.uri('conf=b') });
  await Promise.all([expectToHear(caller, 890), expectToHear(hosts[1], 310)]);
  await caller.phone.listen(8000);
  const reports = wire.received.filter((bytes) => bytes[1] === 200);
  const indexes = reports.map((bytes) => bytes.readUInt32BE(bytes.length - 14) - 2 ** 31);
  expect(indexes.length).toBeGreaterThan(1);
  expect(indexes).toEqual(indexes.map((_, index) => index));
});

test('replayed, altered and plain packets press no key and keep no call alive', async () => {
  const world = await virtualWorld({ rtpTimeout: 5 });
  const caller = await world.dial('ivr', ENCRYPTED);
  const wire = tap(world, caller);
  await caller.phone.press('1');
  await caller.send(COLLECT.replace('/>', ' cleardigits="yes" maxdigits="1" returnkey=""/>'));
  caller.phone.paused = true;
  const other = world.network.bind('127.0.0.1', 0, () => {});
  const [{ port }] = wire.sent;
  const eventType = Number(/a=rtpmap:(\d+) telephone-event/.exec(answerOf(caller))[1]);
  const plainKey = Buffer.from([128, eventType, 0, 1, 0, 0, 0, 9, 0, 0, 0, 7, 5, 138, 3, 32]);
  const packets = wire.sent.flatMap(({ bytes }) => [bytes, Buffer.from(bytes).fill(1, 8, 12)]);
  let rounds = 0;
  for (; rounds < 20 && (await caller.phone.listen(500)).length > 0; rounds++) {
    for (const bytes of [plainKey, ...packets]) other.send(bytes, '127.0.0.1', port);
  }
  other.close();
  expect(rounds).toBeGreaterThan(8);
  expect(rounds).toBeLessThan(15);
  expect(caller.received.filter(({ digits }) => digits)).toEqual([]);
});
