import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MediaLeg } from '../../src/media/engine/media-leg.js';
import { VideoHandle } from '../../src/media/engine/video-handle.js';
import { resolveConfig, sourceOf } from '../../src/server/config.js';
import { needsFax } from '../harness/fax.js';
import { RawCall } from '../harness/raw-call.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const WAIT = '<playcollect firstdigittimer="infinite"/>';
const SDP = { 'Content-Type': 'application/sdp' };
const VP8 = ['m=video 5000 RTP/AVP 96', 'a=rtpmap:96 VP8/90000'];
const H264 = ['m=video 5000 RTP/AVP 97', 'a=rtpmap:97 H264/90000'];
const NO_VIDEO = ['m=video 0 RTP/AVP 96'];

const videoPortIn = ({ body }) => Number(/^m=video (\d+)/m.exec(body)?.[1]);
const declines = ({ logs }) =>
  logs.filter(({ message }) => message === 'Declined a video stream').map(({ cause }) => cause);

async function setUp(settings) {
  const world = await virtualWorld({ workers: 1, ...settings });
  const opened = vi.spyOn(MediaLeg.prototype, 'open');
  onTestFinished(() => vi.restoreAllMocks());
  return Object.assign(world, {
    /** The leg of the first call. */
    leg: () => opened.mock.contexts[0],
    video: () => VideoHandle.of(opened.mock.contexts[0]),
    pairsTaken: (count) => eventually(() => expect(world.server.usage().ports).toBe(count)),
    call: (user, lines, headers) => RawCall.dial(world, user, { sdp: { lines }, headers }),
  });
}

async function expectNoStop(call) {
  await sleep(100);
  expect(call.peer.take().filter(({ method }) => method === 'INFO')).toEqual([]);
}

test.for(['INVITE', 'UPDATE'])(
  '%s adds, changes and removes video, each a stop',
  async (method) => {
    const world = await setUp();
    const call = await world.call('ivr', []);
    const offer = (lines) => {
      const body = call.sdp({ lines });
      return method === 'INVITE' ? call.invite({ body }) : call.request(method, { body });
    };
    const change = async (lines) => {
      await call.send(WAIT);
      const answer = await offer(lines);
      expect(await call.nextResponse()).toMatchObject({ reason: 'stopped' });
      await sleep(20);
      return videoPortIn(answer);
    };
    await world.pairsTaken(1);

    const port = await change(VP8);
    expect(world.video()).toMatchObject({ port, config: { format: { codec: 'VP8' } } });
    await world.pairsTaken(2);
    expect(await change([...NO_VIDEO, ...H264])).toBe(0);
    expect(world.video()).toMatchObject({ port, config: { format: { codec: 'H264' } } });
    expect(await change([...H264, 'a=inactive'])).toBe(port);
    expect(world.video().config).toMatchObject({ send: false, receive: false });
    expect(await change(NO_VIDEO)).toBe(0);
    expect(world.video().config).toBeUndefined();
    await world.pairsTaken(1);

    expect(await change(VP8)).toBe(world.video().port);
    await call.send(WAIT);
    await offer(VP8);
    await expectNoStop(call);
    await world.pairsTaken(2);
  },
);

test('a refused offer neither adds video nor takes it away', async () => {
  const world = await setUp();
  const call = await world.call('ivr', []);
  const refused = async (lines) =>
    expect((await call.invite({ body: call.sdp({ formats: '18', lines }) })).status).toBe(488);
  await refused(VP8);
  await world.pairsTaken(1);
  await call.invite({ body: call.sdp({ lines: VP8 }) });
  await refused(NO_VIDEO);
  expect(world.video().config.format.codec).toBe('VP8');
  await world.pairsTaken(2);
});

test('an INVITE that is cancelled while its video port opens leaves none taken', async () => {
  const world = await setUp();
  const call = await RawCall.open(world);
  const { open } = VideoHandle.prototype;
  const opening = vi.spyOn(VideoHandle.prototype, 'open').mockImplementation(async function () {
    await sleep(100);
    return open.call(this);
  });
  call.dialog.send('INVITE', { body: call.sdp({ lines: VP8 }) });
  await eventually(() => expect(opening).toHaveBeenCalled());
  await call.request('CANCEL');
  expect(call.acknowledge(await call.final('INVITE')).status).toBe(487);
  await expect(opening.mock.results[0].value).resolves.toBe(true);
  await world.pairsTaken(0);
});

test('with no port free, a call goes on without video', async () => {
  const world = await setUp({ rtpPorts: '20000-20001', offerVideo: true });
  const call = await world.call('ivr', VP8);
  expect(videoPortIn(call.answer)).toBe(0);
  expect(declines(world)).toEqual(['The server has no port or no time to spare for video']);
  expect(videoPortIn(await call.invite({ answer: call.sdp({ lines: NO_VIDEO }) }))).toBe(0);
  await eventually(() => expect(call.rtp.length).toBeGreaterThan(0));
});

test('video keeps its port through moves between services and threads', async () => {
  const world = await setUp({ workers: 2 });
  const call = await world.call('ivr', VP8);
  await world.call('conf=a', []);
  const first = world.leg().thread;
  for (const user of ['conf=a', 'ivr']) {
    const answer = await call.invite({ user, body: call.sdp({ lines: VP8 }) });
    expect(answer.body).toBe(call.answer.body);
  }
  expect(world.leg().thread).not.toBe(first);
  expect(world.video()).toMatchObject({ port: videoPortIn(call.answer), config: { send: true } });
});

test('an announcement has video, early too, and plays on when that changes', async () => {
  const world = await setUp();
  world.prompt('a.wav', new Int16Array(8000).fill(99));
  const call = await RawCall.open(world);
  const answer = await call.invite({
    uri: world.uri('annc;play=a.wav'),
    body: call.sdp({ lines: VP8 }),
  });
  expect(world.video()).toMatchObject({ port: videoPortIn(answer), config: { send: true } });
  await call.invite({ body: call.sdp({ lines: NO_VIDEO }) });
  await call.accept('BYE');
  expect(call.rtp.length).toBeGreaterThanOrEqual(50);

  const early = await RawCall.open(world);
  early.dialog.send('INVITE', {
    uri: world.uri('annc;play=a.wav;early=yes'),
    body: early.sdp({ lines: VP8 }),
  });
  expect(videoPortIn(await early.first(({ status }) => status === 183))).toBeGreaterThan(0);
  expect(early.acknowledge(await early.final('INVITE')).status).toBe(487);
});

test('a control leg declines video', async () => {
  const world = await setUp();
  const mscml = '<configure_conference reservedtalkers="2"/>';
  const editSdp = (sdp) => `${sdp}${VP8.join('\r\n')}\r\n`;
  const control = await world.dial('conf=a', { mscml, editSdp });
  expect(videoPortIn({ body: String(control.answer.bodies[0].content) })).toBe(0);
  expect(declines(world)).toEqual(['A control leg has no media']);
});

describe('our own offer', () => {
  test('has no video by default, unless the call has', async () => {
    const world = await setUp();
    const call = await RawCall.open(world);
    expect((await call.invite({ answer: call.sdp() })).body).not.toContain('m=video');
    const port = videoPortIn(await call.invite({ body: call.sdp({ lines: VP8 }) }));
    await call.send(WAIT);
    expect(videoPortIn(await call.invite({ answer: call.sdp({ lines: VP8 }) }))).toBe(port);
    await expectNoStop(call);
  });

  test('has video with offerVideo, whose port stays only if it is taken', async () => {
    const world = await setUp({ offerVideo: true });
    const call = await RawCall.open(world);
    for (const [answer, pairs] of [
      [call.sdp(), 1],
      [undefined, 1],
      [call.sdp({ lines: VP8 }), 2],
      [undefined, 2],
      [call.sdp({ lines: NO_VIDEO }), 1],
    ]) {
      const offer = await call.invite({ answer });
      expect(offer.body.match(/^m=video \d+/gm)).toEqual([expect.not.stringMatching(/ 0$/)]);
      await sleep(20);
      expect(world.server.usage().ports).toBe(pairs);
      expect(world.video().config?.format.codec).toBe(pairs === 2 ? 'VP8' : undefined);
    }
  });

  test('for a fax keeps the video', async (context) => {
    needsFax(context);
    const world = await setUp();
    const call = await world.call('ivr', VP8);
    await call.send('<faxrecord recurl="in.tif"/>');
    const t38 = call.sdp({ lines: VP8 }).replace(/m=audio (\d+).*/, 'm=image $1 udptl t38');
    const offer = await call.accept('INVITE', SDP, t38);
    expect(offer.body).toContain('m=image');
    expect(videoPortIn(offer)).toBe(videoPortIn(call.answer));
    await expectNoStop(call);
    expect(world.video().config.format.codec).toBe('VP8');
  });

  test('for a session refresh is the last SDP, and stops nothing', async () => {
    const world = await setUp();
    const call = await world.call('ivr', [...VP8, 'a=recvonly'], { 'Session-Expires': '90' });
    await call.send(WAIT);
    const refresh = await call.accept('INVITE', SDP, call.sdp({ lines: [...VP8, 'a=recvonly'] }));
    expect(refresh.body).toBe(call.answer.body);
    await expectNoStop(call);
    expect(world.video().config).toMatchObject({ send: true, receive: false });
  });
});

test('a picture_fast_update in an INFO asks for a keyframe, and stops nothing', async () => {
  const world = await setUp();
  const sendKeyframe = vi.spyOn(VideoHandle.prototype, 'sendKeyframe');
  const call = await world.call('ivr', VP8);
  await call.send(WAIT);
  const headers = { 'Content-Type': 'application/media_control+xml' };
  const primitive = (command) => `<vc_primitive><to_encoder>${command}</to_encoder></vc_primitive>`;
  sendKeyframe.mockClear();
  for (const [content, count] of [
    [primitive('<picture_fast_update/>'), 1],
    [primitive('<picture_fast_update>\r\n</picture_fast_update>'), 2],
    ['<general_error>picture_fast_update was not understood</general_error>', 2],
  ]) {
    const body = `<?xml version="1.0"?><media_control>${content}</media_control>`;
    expect((await call.request('INFO', { headers, body })).status).toBe(200);
    expect(sendKeyframe).toHaveBeenCalledTimes(count);
  }
  await expectNoStop(call);
});

test('videoCodecs none switches video off, and must stand alone', async () => {
  const world = await setUp({ videoCodecs: ['none'], offerVideo: true });
  const call = await world.call('ivr', VP8);
  expect(videoPortIn(call.answer)).toBe(0);
  expect(declines(world)).toEqual(['Video is off on this server']);
  expect(videoPortIn(await call.invite({ answer: call.sdp({ lines: NO_VIDEO }) }))).toBe(0);
  expect(() => resolveConfig(sourceOf({ videoCodecs: ['VP8', 'none'] }))).toThrow('or none alone');
});
