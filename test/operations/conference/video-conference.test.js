import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { keyframeTraits } from '../../../src/media/codecs/video/traits.js';
import { PACKETS_PER_SLOT } from '../../../src/media/engine/thread/video/pacer.js';
import { VideoSession } from '../../../src/media/rtp/video/video-session.js';
import { sdpBody, sdpIn } from '../../../src/services/call/bodies.js';
import { amplitudeAt, joined, silence, tone } from '../../harness/audio.js';
import { needs, propertyRuns } from '../../harness/tools.js';
import { videoFrames } from '../../harness/video.js';
import { dialVideo, scenesOf, storiesOf, story } from '../../harness/video-phone.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';
import { configure } from './conference-rig.js';
import { steps, walk } from './video-walk.js';

beforeEach((context) => needs(context, 'ffmpeg'));

/** Joins a leg for each entry, in order. A key that is a colour is what its camera shows. */
async function roomOf(legs, settings) {
  const world = await virtualWorld(settings);
  const room = { world };
  for (const [name, options] of Object.entries(legs)) {
    const colour = name.endsWith('viewer') ? undefined : name;
    room[name] = await dialVideo(world, 'conf=room', { colour, ...options });
    await sleep(200);
  }
  await sleep(500);
  return room;
}

/** Resolves with the time at which it began. */
async function talk({ caller }, ms = 1000, amplitude = 6000) {
  const startMs = performance.now();
  await caller.phone.say(tone(500, ms, { amplitude }));
  return startMs;
}

/** Syllables of 160 ms and gaps of 60. */
function speech(hz, syllables) {
  return joined(...Array.from({ length: syllables }, () => joined(tone(hz, 160), silence(60))));
}

describe('switching', () => {
  test.for([
    ['H264', {}],
    ['VP8', { srtp: true, mux: true }],
    ['H263', {}],
  ])('all see the talker, who sees the one before, in %s %o', async ([codec, options]) => {
    const leg = { codec, ...options };
    const { red, green, blue } = await roomOf({ red: leg, green: leg, blue: leg });
    // A quiet voice follows a loud one as quickly as any other.
    const starts = [await talk(blue, 1000, 20_000), await talk(green, 1000, 1000), await talk(red)];
    const [scenes, ...others] = scenesOf(blue, red, green);
    expect([scenes, ...others].map(story)).toEqual([
      'red green red',
      'green blue green',
      'red blue red',
    ]);
    for (const turn of [1, 2]) {
      expect(scenes[turn].fromMs - starts[turn]).toBeGreaterThan(250);
      expect(scenes[turn].fromMs - starts[turn]).toBeLessThan(450);
    }
    const [first] = blue.frames;
    const drifts = blue.frames.map(
      ({ atMs, timestamp }) => ((timestamp - first.timestamp) | 0) / 90 - (atMs - first.atMs),
    );
    expect(Math.max(...drifts.map(Math.abs))).toBeLessThanOrEqual(40);
  });

  test('a cough and an equal voice leave the picture alone, and a louder voice takes it', async () => {
    const { red, green, viewer } = await roomOf({ red: {}, green: {}, viewer: {} });
    await talk(green, 200, 25_000);
    await sleep(600);
    const talking = red.caller.phone.say(speech(310, 24));
    await sleep(550);
    await talk(green, 200, 25_000);
    await sleep(600);
    await green.caller.phone.say(speech(560, 10));
    const louderMs = await talk(green, 600, 20_000);
    await talking;
    const [scenes] = scenesOf(viewer);
    expect(story(scenes)).toBe('red green red');
    expect(scenes[1].fromMs).toBeGreaterThan(louderMs);
  });

  test('a talker without video, or in another format, leaves each with an earlier one', async () => {
    const mode0 = { fmtp: 'profile-level-id=42e01f' };
    const legs = { red: {}, green: {}, blue: { codec: 'VP8' }, viewer: {} };
    const room = await roomOf({ ...legs, vp8viewer: { codec: 'VP8' }, mode0viewer: mode0 });
    const caller = await room.world.dial('conf=room');
    await talk(room.green);
    await talk(room.blue);
    // The quieter voice is not the loudest just because the loudest has no picture.
    await Promise.all([talk({ caller }, 1500, 20_000), talk(room.red, 1400, 2000)]);
    expect(storiesOf(room.viewer)).toEqual(['red green']);
    expect(room.viewer.frames.at(-1).atMs).toBeGreaterThan(performance.now() - 100);
    expect(storiesOf(room.vp8viewer)).toEqual(['blue']);
    expect([room.blue.packets, room.mode0viewer.packets]).toEqual([[], []]);
  });

  test('mode 0 gets units of up to 2,000 bytes, and passes over a sender of larger ones', async () => {
    const fmtp = 'profile-level-id=42e01f';
    const film = { size: '176x144', noise: true, frames: 50, encoderArgs: ['-qp', 20] };
    const { red, green, viewer, mode1viewer } = await roomOf({
      red: { fmtp, film },
      green: { fmtp, film: { ...film, sliceBytes: 1990 } },
      viewer: { fmtp, srtp: true },
      mode1viewer: {},
    });
    await sleep(600);
    red.requests.length = 0;
    await sleep(1500);
    expect(storiesOf(viewer, mode1viewer)).toEqual(['green', 'red']);
    expect([red.requests, green.packets]).toEqual([[], []]);
  });

  test('a camera whose first keyframe is lost is asked for one, to learn who can see it', async () => {
    const { world, viewer } = await roomOf({
      viewer: { fmtp: 'profile-level-id=42e00d;packetization-mode=1' },
    });
    const red = await dialVideo(world, 'conf=room', { colour: 'red' });
    world.network.impair(({ from }) => (from.port === red.media.port ? [] : [0]));
    await red.nextShot();
    world.network.impair(() => [0]);
    await sleep(1500);
    expect(storiesOf(viewer)).toEqual(['red']);
  });

  test('a camera that gives no keyframe does not keep the others from being seen', async () => {
    const world = await virtualWorld();
    const [, predicted] = videoFrames('H264', { frames: 200, size: '64x48' });
    await dialVideo(world, 'conf=room', { colour: 'red', editFrame: () => predicted });
    await dialVideo(world, 'conf=room', { colour: 'green' });
    const viewer = await dialVideo(world, 'conf=room');
    await sleep(1000);
    expect(storiesOf(viewer)).toEqual(['green']);
  });

  test('the old picture goes on until a slow camera gives its keyframe', async () => {
    const { green, viewer } = await roomOf({ red: {}, blue: {}, green: {}, viewer: {} });
    expect(green.requests).toEqual([]);
    green.refreshDelayMs = 1200;
    const startMs = await talk(green, 2000);
    const [[before, after]] = scenesOf(viewer);
    expect([before.colour, after.colour]).toEqual(['red', 'green']);
    expect(after.fromMs - startMs).toBeGreaterThan(1400);
    expect(after.fromMs - before.toMs).toBeLessThanOrEqual(80);
  });

  test.for([{}, { mux: true, srtp: true }])(
    "a receiver's requests go to its source alone, at a limited rate, with %o",
    async (leg) => {
      const { red, green, viewer } = await roomOf({ red: leg, green: leg, viewer: leg });
      await sleep(500);
      red.requests.length = green.requests.length = 0;
      const askedMs = performance.now();
      for (let i = 0; i < 20; i++) {
        viewer.askForRefresh();
        await sleep(50);
      }
      expect(red.requests[0] - askedMs).toBeLessThanOrEqual(40);
      expect(red.requests.length).toBeLessThanOrEqual(3);
      expect(green.requests).toEqual([]);
    },
  );

  test('a source that stalls, holds or leaves is passed over', async () => {
    const { red, green, viewer } = await roomOf({ red: {}, green: {}, viewer: {} });
    red.paused = true;
    await sleep(2500);
    red.paused = false;
    await sleep(700);
    await red.reinvite({ audioDirection: 'sendonly', direction: 'sendonly' });
    await sleep(700);
    const heldPackets = red.packets.length;
    await red.reinvite({ direction: 'sendrecv' });
    await sleep(700);
    expect(red.packets.length).toBeGreaterThan(heldPackets);
    await red.caller.hangUp();
    await sleep(700);
    expect(storiesOf(viewer, red, green)).toEqual([
      'red green red green red green',
      'green',
      'red',
    ]);
  });
});

test('nothing that a muted, parked, private or listening leg sends is ever seen', async () => {
  // Any frame could start its picture, even one still unread when the leg is shown again.
  const { red, green } = await roomOf({ red: { film: { gop: 1, frames: 2 } }, green: {} });
  const viewer = await dialVideo(red.world, 'conf=room');
  red.caller.phone.hum(500);
  for (const hidden of [
    'mixmode="mute"',
    'mixmode="parked"',
    'mixmode="private"',
    'type="listener"',
  ]) {
    await sleep(600);
    await configure(red.caller, hidden);
    red.paint('black');
    await sleep(100);
    const packets = red.packets.length;
    await sleep(300);
    expect(red.packets.length > packets).toBe(!hidden.includes('parked'));
    await red.nextShot();
    await configure(red.caller, 'mixmode="full" type="talker"');
    red.paint('red');
  }
  await sleep(600);
  expect(storiesOf(viewer, green, red)).toEqual([`${'red green '.repeat(4)}red`, 'red', 'green']);
  expect(red.frames.at(-1).atMs).toBeGreaterThan(performance.now() - 100);
});

test('through any joins, mutes, holds and moves, each sees whom it may, unbroken (property)', async () => {
  const world = await virtualWorld();
  await fc.assert(
    fc.asyncProperty(steps, (each) => walk(world, each)),
    { ...propertyRuns(2), endOnFailure: true },
  );
});

describe('the video line', () => {
  test('a leg on hold stays unseen on another thread', async () => {
    const world = await virtualWorld();
    const viewers = [await dialVideo(world, 'conf=a'), await dialVideo(world, 'conf=b')];
    const red = await dialVideo(world, 'ivr', { colour: 'red' });
    for (const user of ['conf=a', 'conf=b', 'conf=a']) {
      await red.reinvite({ user, audioDirection: 'sendonly' });
      await sleep(700);
    }
    expect(viewers.flatMap(({ packets }) => packets)).toEqual([]);
  });

  test('a phone behind NAT gets a keyframe once its first packet shows where it is', async () => {
    const { world } = await roomOf({ red: {} }, { latch: true });
    const green = await dialVideo(world, 'conf=room', { colour: 'green', behindNat: true });
    green.paused = true;
    await sleep(700);
    green.paused = false;
    await sleep(700);
    expect(storiesOf(green)).toEqual(['red']);
  });

  test.for([
    ['its own number', 96],
    ['ours', 98],
    ['the number that we gave to H.264', 97],
  ])('a phone that answers with H.264 first is seen in VP8, under %s', async ([, sendsUnder]) => {
    const { world, viewer } = await roomOf({ viewer: { codec: 'VP8' } }, { offerVideo: true });
    const red = await dialVideo(world, 'ivr', {
      codec: 'VP8',
      colour: 'red',
      removed: true,
      sendsUnder,
    });
    const answer = ({ bodies }) => {
      const offer = sdpIn(bodies);
      red.serverPort = Number(/m=video (\d+)/.exec(offer)[1]);
      const vp8 = sendsUnder === 97 ? 97 : 96;
      const lines = [`m=video ${red.media.port} RTP/AVP 120 ${vp8}`, 'a=rtpmap:120 H264/90000'];
      const video = [...lines, `a=rtpmap:${vp8} VP8/90000`, `a=rtcp:${red.control.port}`, ''];
      return [sdpBody(red.caller.phone.answer(offer).replace(/m=video[^]*/, video.join('\r\n')))];
    };
    await red.caller.session.reinvite([], { uri: world.uri('conf=room'), answer });
    await sleep(1500);
    expect(storiesOf(viewer)).toEqual(['red']);
  });

  test('a second stream from the address of a camera is not seen', async () => {
    const { world, red, viewer } = await roomOf({ red: {}, viewer: {} });
    const green = await dialVideo(world, 'ivr', { colour: 'green', removed: true });
    green.serverPort = red.serverPort;
    await sleep(1500);
    red.paused = true;
    await sleep(2500);
    expect(storiesOf(viewer)).toEqual(['red']);
  });

  test('a phone whose 200 comes late gets a keyframe after it', async () => {
    const { world } = await roomOf({ red: {} });
    world.network.impair(({ bytes }) => [bytes.includes('SIP/2.0 200') ? 300 : 0]);
    const viewer = await dialVideo(world, 'conf=room');
    await sleep(20);
    const missed = viewer.frames.length;
    await sleep(700);
    expect(missed).toBeGreaterThan(0);
    expect(viewer.frames.slice(missed).some(({ data }) => keyframeTraits('H264', data))).toBe(true);
  });

  test('after new keys, which the peer learns late, it gets a keyframe', async () => {
    const { viewer } = await roomOf({ red: {}, viewer: { srtp: true } });
    await viewer.reinvite({ rekey: true });
    viewer.frames.length = 0;
    await sleep(700);
    expect(storiesOf(viewer)).toEqual(['red']);
  });

  test('it keeps its port, SSRC, sequence and keys from thread to thread', async () => {
    const world = await virtualWorld();
    const a = await dialVideo(world, 'conf=a', { colour: 'red' });
    const b = await dialVideo(world, 'conf=b', { colour: 'green' });
    const mover = await dialVideo(world, 'ivr', { colour: 'blue', srtp: true });
    for (const user of ['conf=a', 'conf=b', 'ivr', 'conf=b', 'conf=a']) {
      await mover.reinvite({ user });
      await sleep(800);
    }
    expect(storiesOf(mover, a, b)).toEqual(['red green red', 'blue', 'blue']);
    expect(b.frames.at(-1).atMs).toBeLessThan(performance.now() - 700);
    expect(mover.cnames.size).toBe(1);
  });

  test('it comes and goes by re-INVITE, and changes its codec', async () => {
    const room = await roomOf({ red: {}, green: { codec: 'VP8' }, blue: { removed: true } });
    const { world, red, green, blue } = room;
    expect(world.server.usage().ports).toBe(5);
    await blue.reinvite({ removed: false });
    await sleep(700);
    expect(storiesOf(red, blue, green)).toEqual(['blue', 'red', '']);
    blue.frames.length = 0;
    await blue.reinvite({ codec: 'VP8' });
    await sleep(700);
    expect(storiesOf(green, blue)).toEqual(['blue', 'green']);
    await blue.reinvite({ removed: true });
    await eventually(() => expect(world.server.usage().ports).toBe(5));
    await world.dial('conf=other');
    await blue.reinvite({ user: 'conf=other' });
    await blue.caller.hangUp();
    const ended = await eventually(() => world.logs.find(({ quality }) => quality).quality);
    expect(ended.video.framesSent).toBeGreaterThan(20);
  });

  test('without a second pair of ports, the call has audio alone', async () => {
    const world = await virtualWorld({ rtpPorts: '10000-10005' });
    const phones = [await dialVideo(world, 'conf=a'), await dialVideo(world, 'conf=a')];
    expect(phones.map(({ serverPort }) => serverPort)).toEqual([10002, 0]);
  });

  test('a hang-up or a dead thread, at any point of opening or moving, leaves no port', async () => {
    const world = await virtualWorld();
    world.expectsErrors = true;
    for (let round = 0; round < 24; round++) {
      const hosts = [await world.dial('conf=a'), await world.dial('conf=b')];
      const phone = await dialVideo(world, 'conf=a', { removed: round % 2 === 0 });
      const changing = phone.reinvite({ user: 'conf=b', removed: false }).catch(() => undefined);
      for (let turn = 0; turn < (round >> 1) % 6; turn++) await new Promise(setImmediate);
      if (round >= 12) await Promise.all(world.threads.splice(0).map(({ kill }) => kill()));
      await Promise.all([changing, ...[phone.caller, ...hosts].map((each) => each.hangUp())]);
      phone.close();
      await eventually(() => expect(world.server.usage()).toMatchObject({ ports: 0, calls: 0 }));
    }
  });

  test('video alone keeps a call from timing out', async () => {
    const { red } = await roomOf({ red: {} }, { rtpTimeout: 2 });
    let ended = false;
    void red.caller.ended.then(() => (ended = true));
    red.caller.phone.paused = true;
    await sleep(4000);
    expect(ended).toBe(false);
    red.paused = true;
    await sleep(3200);
    expect(ended).toBe(true);
  });

  test.for(['receive', 'send', 'cut', 'tick', 'requestKeyframe'])(
    "a bug in %s of one leg's video ends only its call",
    async (method) => {
      const { world, red, green } = await roomOf({ red: {}, green: {} });
      world.expectsErrors = true;
      const original = VideoSession.prototype[method];
      const spy = vi.spyOn(VideoSession.prototype, method).mockImplementation(function (...args) {
        if (this.config.rtcpMux) throw new Error('a planted bug');
        return original.apply(this, args);
      });
      onTestFinished(() => spy.mockRestore());
      const blue = await dialVideo(world, 'conf=room', { colour: 'blue', mux: true });
      await Promise.all([talk(blue, 500), blue.caller.ended]);
      await talk(green, 600);
      expect(green.frames.at(-1).atMs).toBeGreaterThan(performance.now() - 100);
      expect(amplitudeAt(red.caller.phone.heard().slice(-1600), 500)).toBeGreaterThan(5000);
      const errors = world.logs.filter(({ level }) => level === 'error');
      expect(errors).toMatchObject([{ cause: expect.stringContaining('a planted bug') }]);
    },
  );

  test('a big keyframe is paced, and shared evenly among many receivers', async () => {
    const world = await virtualWorld();
    const viewers = [];
    for (let i = 0; i < 20; i++) viewers.push(await dialVideo(world, 'conf=room'));
    const film = { size: '352x288', noise: true, frames: 1, encoderArgs: ['-qp', 12] };
    const red = await dialVideo(world, 'conf=room', { colour: 'red', film });
    await eventually(() => expect(viewers[0].packets.length).toBeGreaterThan(0));
    red.paused = true;
    await sleep(300);
    const times = viewers.flatMap(({ packets }) => packets.map(({ atMs }) => atMs));
    const counts = [...new Set(times)].map((time) => times.filter((each) => each === time).length);
    expect(times.length).toBeGreaterThan(2 * PACKETS_PER_SLOT);
    expect(Math.max(...counts)).toBe(PACKETS_PER_SLOT);
    const wholeAt = viewers.map(({ frames }) => frames[0].atMs);
    expect(Math.max(...wholeAt) - Math.min(...wholeAt)).toBeLessThanOrEqual(5);
    expect(storiesOf(viewers.at(-1))).toEqual(['red']);
  });

  test('while a thread sends nearly all the video that it can, a newcomer gets audio alone', async () => {
    const world = await virtualWorld();
    for (let i = 0; i < 30; i++) await dialVideo(world, 'conf=room');
    const film = { size: '352x288', noise: true, frames: 1, encoderArgs: ['-qp', 12] };
    const red = await dialVideo(world, 'conf=room', { colour: 'red', film });
    const declines = () => world.logs.filter(({ cause }) => /no time to spare/.test(cause));
    await sleep(1300);
    await dialVideo(world, 'conf=room');
    expect(declines()).toHaveLength(1);
    red.paused = true;
    await sleep(2000);
    await dialVideo(world, 'conf=room');
    expect(declines()).toHaveLength(1);
  });
});
