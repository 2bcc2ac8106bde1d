import { describe, expect, test } from 'vitest';
import { tone } from '../../harness/audio.js';
import { portIn, RawCall, steps } from '../../harness/raw-call.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const distinct = (values) => [...new Set(values)];

describe.for(['ivr', 'conf=a'])('on %s', (user) => {
  test.for([10, 20, 30, 40])('ptime %i is evenly paced through prompts and silence', async (ms) => {
    const world = await virtualWorld();
    world.prompt('a.wav', tone(700, 130));
    const call = await RawCall.dial(world, user, { sdp: { lines: [`a=ptime:${ms}`] } });
    for (const request of [
      '<configure_leg mixmode="parked"/>',
      ...Array(2).fill('<play prompturl="a.wav"/>'),
    ]) {
      await sleep(110);
      await call.send(request);
      expect((await call.nextResponse()).code).toBe('200');
    }
    await sleep(200);
    const { rtp } = call;
    expect(distinct(steps(rtp, 'atMs'))).toEqual([ms]);
    expect(distinct(steps(rtp, 'timestamp'))).toEqual([ms * 8]);
    expect(distinct(steps(rtp, 'sequence'))).toEqual([1]);
    expect(distinct(steps(rtp, 'ssrc'))).toEqual([0]);
    expect(distinct(rtp.map(({ payload }) => payload.length))).toEqual([ms * 8]);
  });
});

test('the timeline runs on through hold and a change of codec', async () => {
  const call = await RawCall.dial(await virtualWorld());
  for (const sdp of [{ lines: ['a=sendonly'] }, {}, { address: '0.0.0.0' }, { formats: '8' }]) {
    await sleep(310);
    await call.invite({ body: call.sdp(sdp) });
  }
  await sleep(100);
  const { rtp } = call;
  expect(distinct(rtp.map(({ payloadType }) => payloadType))).toEqual([0, 8]);
  expect(steps(rtp, 'timestamp')).toEqual(steps(rtp, 'atMs').map((ms) => ms * 8));
  expect(distinct(steps(rtp, 'sequence'))).toEqual([1]);
  expect(distinct(steps(rtp, 'ssrc'))).toEqual([0]);
});

test.for([
  ['its own port', [], 'otherDatagrams', 1],
  ['the RTP port, under rtcp-mux', ['a=rtcp-mux'], 'datagrams', 0],
])('RTCP reports, and at last a BYE, use %s', async ([, lines, list, offset]) => {
  const call = await RawCall.dial(await virtualWorld(), 'ivr', { sdp: { lines } });
  expect(call.answer.body.includes('a=rtcp-mux')).toBe(offset === 0);
  await sleep(15_000);
  await call.bye();
  await sleep(20);
  const isReport = ({ bytes }) => bytes[1] === 200;
  const reports = call[list].filter(isReport);
  expect(reports.length).toBeGreaterThanOrEqual(3);
  expect([...call.datagrams, ...call.otherDatagrams].filter(isReport)).toEqual(reports);
  expect(distinct(reports.map(({ fromPort }) => fromPort))).toEqual([portIn(call.answer) + offset]);
  const { ssrc } = call.rtp[0];
  expect(distinct(reports.map(({ bytes }) => bytes.readUInt32BE(4)))).toEqual([ssrc]);
  const { bytes } = reports.at(-1);
  expect([bytes.at(-7), bytes.readUInt32BE(bytes.length - 4)]).toEqual([203, ssrc]);
  expect(bytes.readUInt32BE(20)).toBe(call.rtp.length);
});

test('--advertise is the address in SDP and Contact', async () => {
  const { answer } = await RawCall.dial(await virtualWorld({ advertise: '127.0.0.9' }));
  expect(answer.header('contact')).toContain('sip:127.0.0.9:');
  expect(answer.body).toContain('c=IN IP4 127.0.0.9');
  expect(answer.body).not.toContain('127.0.0.1');
});
