import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { amplitudeAt, tone } from '../harness/audio.js';
import { portIn, RawCall, steps, withMscml } from '../harness/raw-call.js';
import { sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const WAIT = '<playcollect id="wait" firstdigittimer="infinite"/>';
const HUMS = { a: 310, b: 570 };

/** Two rooms, each on its own thread and with one caller humming in it. */
async function twoRooms() {
  const world = await virtualWorld();
  const hosts = {};
  for (const [id, hz] of Object.entries(HUMS)) {
    hosts[id] = await world.dial(`conf=${id}`);
    hosts[id].phone.hum(hz);
  }
  return { world, hosts };
}

async function hears({ phone }, frequencies = Object.values(HUMS)) {
  await sleep(200);
  const heard = await phone.listen(200);
  return frequencies.filter((hz) => amplitudeAt(heard, hz) > 300);
}

/** Lets `trips` batches of commands reach the media threads, and then `jobs` promise jobs run. */
async function lagBy({ trips, jobs }) {
  for (let i = 0; i < trips; i++) await new Promise((resolve) => setImmediate(resolve));
  for (let i = 0; i < jobs; i++) await Promise.resolve();
}

test('a moved caller hears, and is heard in, only the place it is in', async () => {
  const { world, hosts } = await twoRooms();
  const caller = await world.dial('ivr');
  caller.phone.hum(890);
  for (const id of ['a', 'b', undefined, 'b', 'a', undefined]) {
    await caller.reinvite({ uri: world.uri(id ? `conf=${id}` : 'ivr'), lateOffer: id === 'b' });
    expect(await hears(caller)).toEqual(id ? [HUMS[id]] : []);
    for (const [each, host] of Object.entries(hosts)) {
      expect(await hears(host, [890])).toEqual(each === id ? [890] : []);
    }
  }
});

test.for([10, 20, 30, 40])('moves keep the port, SSRC and timeline at ptime %i', async (ms) => {
  const { world } = await twoRooms();
  const sdp = { lines: [`a=ptime:${ms}`] };
  const call = await RawCall.dial(world, 'ivr', { sdp });
  for (let move = 0; move < 30; move++) {
    await sleep(60 + move);
    const user = ['conf=a', 'conf=b', 'ivr'][move % 3];
    expect((await call.invite({ user, body: call.sdp(sdp) })).body).toBe(call.answer.body);
  }
  const { rtp } = call;
  expect(new Set(rtp.map(({ fromPort }) => fromPort))).toEqual(new Set([portIn(call.answer)]));
  expect(new Set(steps(rtp, 'ssrc'))).toEqual(new Set([0]));
  expect(new Set(steps(rtp, 'sequence'))).toEqual(new Set([1]));
  // No audio overlaps, and the timestamps never stray from the clock, however many moves there are.
  const ticks = steps(rtp, 'timestamp');
  expect(ticks.filter((step, i) => step < rtp[i].payload.length)).toEqual([]);
  let timelineMs = 0;
  const drifts = ticks.map((step, i) => (timelineMs += step / 8) - (rtp[i + 1].atMs - rtp[0].atMs));
  expect(Math.max(...drifts.map(Math.abs))).toBeLessThanOrEqual(40);
});

test('a move stops the running request, and keeps typed keys and subscriptions', async () => {
  const { world } = await twoRooms();
  const caller = await world.dial('ivr');
  await caller.ask(
    '<configure_leg><subscribe><events><keypress report="standard"/></events></subscribe></configure_leg>',
  );
  await caller.send(WAIT);
  for (const [key, user] of [
    ['1', 'conf=a'],
    ['2', 'conf=b'],
    ['3', 'ivr'],
  ]) {
    await caller.reinvite({ uri: world.uri(user) });
    await caller.phone.press(key);
    expect((await caller.nextNotification()).digit).toBe(key);
  }
  expect(await caller.nextResponse()).toMatchObject({ id: 'wait', reason: 'stopped' });
  expect((await caller.ask('<playcollect maxdigits="3"/>')).digits).toBe('123');
});

test.for(['event', 'tone', 'both'])('a key held as %s through a move is one key', async (as) => {
  const { world } = await twoRooms();
  const caller = await world.dial('conf=a');
  const pressed = caller.phone.press('5', { as, durationMs: 400 });
  await sleep(200);
  await caller.reinvite({ uri: world.uri('conf=b') });
  await pressed;
  expect((await caller.ask('<playcollect/>')).digits).toBe('5');
});

test('a caller that moves in muted is never heard', async () => {
  const { world, hosts } = await twoRooms();
  const caller = await world.dial('conf=a');
  caller.phone.hum(890);
  await sleep(200);
  await caller.reinvite({ uri: world.uri('conf=b'), mscml: '<configure_leg mixmode="mute"/>' });
  expect(await hears(caller)).toEqual([HUMS.b]);
  expect(hosts.b.phone.heard().filter((sample) => sample !== 0)).toHaveLength(0);
});

test('a call that moves to an announcement hears it and is hung up on', async () => {
  const world = await virtualWorld();
  world.prompt('bye.wav', tone(700, 600));
  const caller = await world.dial('conf=a');
  await caller.reinvite({ uri: world.uri('annc;play=bye.wav') });
  expect(await hears(caller, [700])).toEqual([700]);
  expect(await caller.ended).toBe('bye-received');
});

test.for([
  ['a full room', 'conf=full', {}, 486],
  ['no room', 'conf=', {}, 404],
  ['a missing announcement', 'annc;play=none.wav', {}, 404],
  [
    'a new room, with no common codec',
    'conf=new',
    { editSdp: (sdp) => sdp.replace(/AVP .*/, 'AVP 18') },
    488,
  ],
  [
    'a new room, as its control leg',
    'conf=new',
    { mscml: '<configure_conference reservedtalkers="2"/>' },
    400,
  ],
  ['ivr, with a request', 'ivr', { mscml: '<stop/>' }, 400],
])('a refused move to %s leaves the call as it was', async ([, user, content, code]) => {
  const { world } = await twoRooms();
  await world.control('full', 'reservedtalkers="1"');
  await world.dial('conf=full');
  const caller = await world.dial('conf=a');
  await caller.send(WAIT);
  await expect(caller.reinvite({ uri: world.uri(user), ...content })).rejects.toMatchObject({
    code,
  });
  expect(await hears(caller)).toEqual([HUMS.a]);
  expect(world.server.usage().conferences).toBe(3);
  await caller.phone.press('7#');
  expect(await caller.nextResponse()).toMatchObject({ id: 'wait', digits: '7' });
});

test("a control leg can't move", async () => {
  const world = await virtualWorld();
  const control = await world.control('a');
  await expect(control.reinvite({ uri: world.uri('ivr') })).rejects.toMatchObject({ code: 488 });
  expect(world.server.usage().conferences).toBe(1);
});

test("a control leg's hang-up keeps all that it had recorded", async () => {
  const world = await virtualWorld();
  const control = await world.control('a');
  await control.send('<playrecord recurl="room.ul" beep="no" initsilence="infinite"/>');
  await sleep(330);
  await control.hangUp();
  await sleep(100);
  expect(readFileSync(join(world.recordDir, 'room.ul')).length).toBeGreaterThanOrEqual(8 * 320);
});

// On virtual time the order of events is fixed, so each lag meets the server at a later step.
describe('at every step of', () => {
  const LAGS = [0, 1, 2, 3, 4, 5, 6].flatMap((trips) =>
    [0, 4, 10, 20, 40].map((jobs) => ({ trips, jobs })),
  );

  async function outcomesOf(race) {
    const world = await virtualWorld();
    const outcomes = new Set();
    for (const lag of LAGS) {
      outcomes.add(await race(world, () => lagBy(lag)));
      await Promise.all(world.callers.splice(0).map((caller) => caller.hangUp()));
      await sleep(5);
      expect(world.server.usage()).toMatchObject({ calls: 0, conferences: 0, ports: 0 });
    }
    return [...outcomes].sort();
  }

  test('set-up, a CANCEL either ends the call or comes too late', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      const call = await RawCall.open(world, 'conf=a');
      call.dialog.send('INVITE', withMscml('<configure_leg/>', call.sdp()));
      await lag();
      expect((await call.request('CANCEL')).status).toBe(200);
      const { status } = call.acknowledge(await call.final('INVITE'));
      await sleep(5);
      return `${status}, ${world.server.usage().calls} calls`;
    });
    expect(outcomes).toEqual(['200, 1 calls', '487, 0 calls']);
  });

  test('a move, a CANCEL either prevents all of it or none', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      const call = await RawCall.dial(world);
      await sleep(1);
      call.dialog.send('INVITE', { uri: world.uri('conf=a'), body: call.sdp() });
      await lag();
      await call.request('CANCEL');
      const { status } = call.acknowledge(await call.final('INVITE'));
      await sleep(5);
      return `${status}, ${world.server.usage().conferences} rooms`;
    });
    expect(outcomes).toEqual(['200, 1 rooms', '487, 0 rooms']);
  });

  test('a move, a BYE frees everything', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      const call = await RawCall.dial(world);
      call.dialog.send('INVITE', { uri: world.uri('conf=a'), body: call.sdp() });
      await lag();
      await call.bye();
      const { status } = call.acknowledge(await call.final('INVITE'));
      call.up = false;
      return status;
    });
    expect(outcomes).toEqual([200, 487]);
  });

  async function closingRoom(world) {
    const control = await RawCall.open(world, 'conf=a');
    await control.invite(withMscml('<configure_conference reservedtalkers="9"/>'));
    return control;
  }

  async function fateOf(call) {
    const { status } = call.acknowledge(await call.final('INVITE'));
    await sleep(5);
    if (call.peer.inbox.length > 0) await call.accept('BYE');
    return `${status}, ${call.up ? 'up' : 'over'}`;
  }

  test('joining, a room that closes refuses the caller or hangs up', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      const control = await closingRoom(world);
      const call = await RawCall.open(world, 'conf=a');
      call.dialog.send('INVITE', { body: call.sdp() });
      await lag();
      await control.bye();
      return fateOf(call);
    });
    expect(outcomes).toEqual(['200, over', '486, over']);
  });

  test('moving out, a room that closes leaves the caller alone', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      const control = await closingRoom(world);
      const call = await RawCall.dial(world, 'conf=a');
      await call.send(WAIT);
      call.dialog.send('INVITE', { uri: world.uri('conf=b'), body: call.sdp() });
      await lag();
      await control.bye();
      await call.nextResponse();
      return fateOf(call);
    });
    expect(outcomes).toEqual(['200, up']);
  });

  test('a move, the death of the media threads ends the call', async () => {
    const outcomes = await outcomesOf(async (world, lag) => {
      world.expectsErrors = true;
      const call = await RawCall.dial(world);
      call.dialog.send('INVITE', { uri: world.uri('conf=a'), body: call.sdp() });
      await lag();
      await Promise.all(world.threads.splice(0).map(({ kill }) => kill()));
      return fateOf(call);
    });
    expect(outcomes).toEqual(['200, over', '503, over']);
  });
});
