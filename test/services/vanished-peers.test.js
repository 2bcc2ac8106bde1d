import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { RawCall } from '../harness/raw-call.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const RECORD = '<playrecord recurl="a.wav" beep="no" initsilence="infinite"/>';
const causesOfEnds = ({ logs }) =>
  logs.filter(({ message }) => message === 'Call ended').map(({ cause }) => cause);
const recordedSeconds = (world) => statSync(join(world.recordDir, 'a.wav')).size / 8000;

test.for([
  ['answered 481', 481],
  ['never answered', undefined],
])('an INFO that is %s ends the call, and its recording is kept', async ([, status]) => {
  const world = await virtualWorld({ rtpTimeout: 0 });
  const call = await RawCall.dial(world);
  await call.send(RECORD);
  await sleep(1000);
  await call.send('<configure_leg/>');
  const info = await call.first(({ method }) => method === 'INFO');
  if (status) call.peer.respond(info, status);
  call.up = false;
  await eventually(() => expect(world.server.usage().calls).toBe(0));
  expect(recordedSeconds(world)).toBeCloseTo(status ? 1 : 33, 0);
});

test('a control leg that has vanished takes its room with it', async () => {
  const world = await virtualWorld();
  const control = await world.control('a');
  const member = await world.dial('conf=a');
  await control.send('<playrecord recurl="a.wav" beep="no" duration="1s"/>');
  await control.close();
  await member.ended;
  await eventually(() => expect(world.server.usage().conferences).toBe(0));
});

describe('the RTP time-out', () => {
  test('ends a participant, and spares the control leg and one who sends', async () => {
    const world = await virtualWorld({ rtpTimeout: 2 });
    await world.control('a');
    const [gone] = [await world.dial('conf=a'), await world.dial('conf=a')];
    await sleep(3000);
    gone.phone.paused = true;
    await sleep(1900);
    expect(causesOfEnds(world)).toEqual([]);
    await sleep(5000);
    expect(causesOfEnds(world)).toEqual(['no RTP came']);
  });

  test.for(['recvonly', 'inactive'])('waits while a call is %s, then starts anew', async (mode) => {
    const world = await virtualWorld({ rtpTimeout: 2 });
    const call = await RawCall.dial(world, 'ivr', { sdp: { lines: [`a=${mode}`] } });
    await sleep(5000);
    await call.invite({ body: call.sdp({ version: 2 }) });
    await sleep(1900);
    expect(causesOfEnds(world)).toEqual([]);
    await call.accept('BYE');
  });

  test('spares a call that sends only RTCP', async () => {
    const world = await virtualWorld({ rtpTimeout: 3 });
    const call = await RawCall.dial(world);
    const port = Number(/m=audio (\d+)/.exec(call.answer.body)[1]) + 1;
    for (let second = 0; second < 8; second++) {
      call.otherSocket.send(Buffer.from([0x80, 201, 0, 1, 0, 0, 0, 7]), '127.0.0.1', port);
      await sleep(1000);
    }
    expect(causesOfEnds(world)).toEqual([]);
    await call.accept('BYE');
  });

  test('spares a caller who has not been answered, and so owes no audio', async () => {
    const world = await virtualWorld({ rtpTimeout: 2 });
    const call = await RawCall.open(world);
    const uri = world.uri('annc;play=welcome.wav;early=yes;repeat=forever;duration=6000');
    expect((await call.invite({ uri, body: call.sdp() })).status).toBe(487);
    expect(call.rtp.length).toBeGreaterThanOrEqual(299);
  });
});

test('a drain refuses OPTIONS and new rooms, admits to old ones, and ends on time', async () => {
  const world = await virtualWorld({ drainTimeout: 3 });
  const control = await world.control('a');
  const recorder = await world.dial();
  await recorder.send(RECORD);
  const drained = world.server.drain();
  const probe = await RawCall.open(world);
  const refusal = await probe.request('OPTIONS');
  expect([refusal.status, refusal.header('retry-after')]).toEqual([503, '5']);
  await expect(world.dial('conf=b')).rejects.toMatchObject({ code: 503 });
  const member = await world.dial('conf=a');
  await Promise.all([drained, control.ended, member.ended, recorder.ended]);
  expect(recorder.received).toMatchObject([{ code: '200', reason: 'stopped' }]);
  expect(recordedSeconds(world)).toBeCloseTo(3, 0);
});
