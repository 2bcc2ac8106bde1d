import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { describe, expect, test } from 'vitest';
import { amplitudeAt, samplesOf, tone } from '../../harness/audio.js';
import { needs, outputOf } from '../../harness/tools.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';
import {
  configure,
  HUM_AMPLITUDE,
  hummers,
  HUMS,
  join,
  peakOf,
  team,
  whoHears,
} from './conference-rig.js';

const PLAY = '<play><prompt><audio url="e.wav"/></prompt></play>';
const putPrompt = (world) =>
  world.prompt('e.wav', tone(HUMS.e, 2000, { amplitude: HUM_AMPLITUDE }));

// What each hears when a is in the mode, b is its teammate, and c is not.
const MODES = {
  'type="talker" mixmode="full"': { a: 'bc', b: 'ac', c: 'ab' },
  'type="talker" mixmode="preferred"': { a: 'bc', b: 'ac', c: 'ab' },
  'type="talker" mixmode="private"': { a: 'bc', b: 'ac', c: 'b' },
  'type="talker" mixmode="mute"': { a: 'bc', b: 'c', c: 'b' },
  'type="talker" mixmode="parked"': { a: '', b: 'c', c: 'b' },
  'type="listener" mixmode="full"': { a: 'bc', b: 'c', c: 'b' },
  'type="listener" mixmode="private"': { a: 'bc', b: 'c', c: 'b' },
};

describe.each(Object.keys(MODES))('a leg that joins with %s', (mode) => {
  test('is heard accordingly, and after a change to each other mode and back', async () => {
    const room = await hummers(await virtualWorld(), { a: mode, b: '', c: '' }, { b: 'PCMA' });
    await configure(room.b, 'id="b"', team('add', 'a'));
    expect(await whoHears(room)).toEqual(MODES[mode]);
    for (const other of Object.keys(MODES).slice(Object.keys(MODES).indexOf(mode) + 1)) {
      for (const next of [other, mode]) {
        await configure(room.a, next);
        expect(await whoHears(room), next).toEqual(MODES[next]);
      }
    }
  });
});

describe('not one sample reaches those who may not hear it', () => {
  test.each(['PCMU', 'G722'])('as a %s leg goes between the quiet modes', async (codec) => {
    const world = await virtualWorld();
    const outsider = await join(world);
    const { a } = await hummers(world, { a: 'mixmode="private"' }, { a: codec });
    const modes = ['mixmode="mute"', 'mixmode="parked"', 'type="listener" mixmode="full"'];
    for (const mode of modes) {
      for (const next of [mode, 'type="talker" mixmode="private"']) {
        await sleep(200);
        await configure(a, next);
      }
    }
    expect(outsider.phone.packets.length).toBeGreaterThan(50);
    expect(peakOf(outsider.phone.heard())).toBe(0);
  });

  test.each(['private', 'mute', 'parked'])('of what is buffered when %s ends', async (mode) => {
    const world = await virtualWorld();
    const outsider = await join(world);
    const { a } = await hummers(world, { a: `mixmode="${mode}" dtmfclamp="no"` });
    // Packets that are 100 ms late for a while leave that much in the jitter buffer.
    await sleep(1000);
    world.network.impair(({ from }) => [from.port === a.phone.port ? 100 : 0]);
    await sleep(300);
    world.network.impair(() => [0]);
    await a.phone.press('123456', { durationMs: 40, gapMs: 40 });
    await sleep(40);
    a.phone.hush();
    await configure(a, 'mixmode="full"');
    await sleep(600);
    expect(peakOf(outsider.phone.heard())).toBe(0);
    a.phone.hum(HUMS.a, HUM_AMPLITUDE);
    expect(await whoHears({ outsider })).toEqual({ outsider: 'a' });
  });

  test('when a humming call moves in muted, or joins with a team that is refused', async () => {
    const world = await virtualWorld();
    const outsider = await join(world);
    const mover = await world.dial('ivr');
    mover.phone.hum(HUMS.a);
    await sleep(200);
    await mover.reinvite({ uri: world.uri('conf=room'), mscml: '<configure_leg mixmode="mute"/>' });
    const coach = await join(
      world,
      `id="x" mixmode="private">${team('set', 'gone')}</configure_leg>`,
    );
    coach.phone.hum(HUMS.b);
    expect(await coach.nextResponse()).toMatchObject({ code: '400' });
    await sleep(400);
    expect(peakOf(outsider.phone.heard())).toBe(0);
  });
});

describe('teams', () => {
  const teammatesIn = (response) => response.children[0].children.map(({ id }) => id);

  test('a coached call is heard as in Table 2 of RFC 5022', async () => {
    const world = await virtualWorld();
    await world.control('room');
    const supervisor = await join(world, 'id="supervisor" mixmode="private"/>');
    const agent = await join(world, `id="agent">${team('set', 'supervisor')}</configure_leg>`);
    const customer = await join(world, 'id="customer"/>');
    supervisor.phone.hum(HUMS.a, HUM_AMPLITUDE);
    agent.phone.hum(HUMS.b, HUM_AMPLITUDE);
    customer.phone.hum(HUMS.c, HUM_AMPLITUDE);
    const heard = await whoHears({ supervisor, agent, customer });
    expect(heard).toEqual({ supervisor: 'bc', agent: 'ac', customer: 'b' });
  });

  test('add, set, delete and a hang-up change both sides', async () => {
    const secret = 'mixmode="private"';
    const room = await hummers(await virtualWorld(), { a: secret, b: secret, c: '', d: '' });
    const { a, b, c, d } = room;
    const change = async (leg, id, ...rest) =>
      teammatesIn(await configure(leg, `id="${id}"`, team(...rest)));
    expect(await whoHears(room)).toEqual({ a: 'cd', b: 'cd', c: 'd', d: 'c' });
    expect(await change(a, 'a', 'add', 'b')).toEqual(['b']);
    expect(await whoHears(room)).toEqual({ a: 'bcd', b: 'acd', c: 'd', d: 'c' });
    expect(await change(c, 'c', 'add', 'a')).toEqual(['a']);
    expect(await change(a, 'a', 'query')).toEqual(['b', 'c']);
    expect(await whoHears(room)).toEqual({ a: 'bcd', b: 'acd', c: 'ad', d: 'c' });
    expect(await change(a, 'a', 'set', 'c', 'd')).toEqual(['c', 'd']);
    expect(await change(b, 'b', 'query')).toEqual([]);
    expect(await whoHears(room)).toEqual({ a: 'cd', b: 'cd', c: 'ad', d: 'ac' });
    expect(await change(d, 'd', 'delete', 'a')).toEqual([]);
    expect(await whoHears(room)).toEqual({ a: 'cd', b: 'cd', c: 'ad', d: 'c' });
    expect(await change(a, 'a', 'set')).toEqual([]);
    expect(await whoHears(room)).toEqual({ a: 'cd', b: 'cd', c: 'd', d: 'c' });
    expect(await change(c, 'c', 'set', 'a', 'b')).toEqual(['a', 'b']);
    await a.hangUp();
    expect(await whoHears({ b, c, d })).toEqual({ b: 'cd', c: 'bd', d: 'c' });
    expect(await change(c, 'c', 'query')).toEqual(['b']);
  });

  test.for(['<configure_team/>', '<configure_team id="x" action="query"/>'])(
    'a query changes nothing: %s',
    async (query) => {
      const { a, b } = await hummers(await virtualWorld(), { a: '', b: '' });
      expect(await configure(a, 'id="q1"', query)).toMatchObject({
        id: 'q1',
        children: [{ tag: 'team', id: 'a', numteam: '0' }],
      });
      expect(teammatesIn(await configure(b, '', team('add', 'a')))).toEqual(['a']);
    },
  );

  test('a request id renames no leg, and a duplicate matters only to a teammate', async () => {
    const world = await virtualWorld();
    const { a, b } = await hummers(world, { a: '', b: '' });
    expect(await configure(b, 'id="7" dtmfclamp="no"')).toMatchObject({ id: '7' });
    await join(world, 'id="twin"/>');
    await join(world, 'id="twin"/>');
    for (const [id, cause] of [
      ['7', /No leg/],
      ['twin', /More than one/],
      ['a', /its own/],
    ]) {
      const request = `<configure_leg id="a" mixmode="mute">${team('add', 'b', id)}</configure_leg>`;
      expect(await a.ask(request)).toMatchObject({
        code: '400',
        text: expect.stringMatching(cause),
      });
    }
    expect(await whoHears({ b })).toEqual({ b: 'a' });
    expect(teammatesIn(await configure(a, 'id="a"', team('add', 'b')))).toEqual(['b']);
  });
});

describe('the control leg', () => {
  test('reserves talkers, not listeners, and can resize the room', async () => {
    const world = await virtualWorld();
    const control = await world.control('room', 'reservedtalkers="1"');
    const { b } = await hummers(world, { a: '', b: 'type="listener"' });
    await expect(join(world)).rejects.toMatchObject({ code: 486 });
    expect(await b.ask('<configure_leg type="talker"/>')).toMatchObject({ code: '486' });
    await control.ask('<configure_conference reservedtalkers="2"/>');
    await configure(b, 'type="talker"');
  });

  test('plays to all but the parked, and records all but whispers', async (context) => {
    needs(context, 'sox');
    const world = await virtualWorld();
    putPrompt(world);
    const control = await world.control('room');
    const legs = { a: '', b: 'mixmode="private"', c: 'mixmode="parked"', d: '' };
    const room = await hummers(world, legs, { d: 'G722' });
    await configure(room.a, 'id="a"', team('add', 'b'));
    await control.send(PLAY);
    expect(await whoHears(room)).toEqual({ a: 'bde', b: 'ade', c: '', d: 'ae' });
    await control.nextResponse();
    const path = joinPath(world.recordDir, 'room.wav');
    const response = await control.ask(
      `<playrecord recurl="file://${path}" beep="no" duration="500ms"/>`,
    );
    expect(response).toMatchObject({ code: '200', reclength: String(readFileSync(path).length) });
    const pcm = samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));
    expect(Object.keys(HUMS).filter((name) => amplitudeAt(pcm, HUMS[name]) > 40)).toEqual([
      'a',
      'd',
    ]);
  });

  test('may not play without reserveconfmedia', async () => {
    const world = await virtualWorld();
    putPrompt(world);
    const control = await world.control('room', 'reservedtalkers="2" reserveconfmedia="no"');
    expect(await control.ask(PLAY)).toMatchObject({ code: '400' });
  });

  test('ends the room, which answers 486 until its BYEs are answered', async () => {
    const world = await virtualWorld();
    const control = await world.control('room');
    const { a } = await hummers(world, { a: '' });
    world.network.impair(({ bytes, from }) => [
      from.port === world.server.sipPort && String(bytes).startsWith('BYE') ? 300 : 0,
    ]);
    await control.hangUp();
    await expect(join(world)).rejects.toMatchObject({ code: 486 });
    await a.ended;
    await sleep(50);
    await world.control('room');
  });

  test("can't be added later, but a room without one ends with its last leg", async () => {
    const world = await virtualWorld();
    const only = await join(world);
    await expect(world.control('ROOM')).rejects.toMatchObject({ code: 400 });
    await only.hangUp();
    await sleep(50);
    await world.control('room');
  });

  test('is told of talkers when they change, at most every 250 ms', async () => {
    const world = await virtualWorld();
    const control = await world.control('room');
    const { a, b } = await hummers(world, {
      a: '',
      b: 'mixmode="mute"',
      c: 'type="listener"',
      d: 'mixmode="private"',
    });
    const subscribe = (attributes) =>
      control.ask(
        `<configure_conference><subscribe><events><activetalkers ${attributes}/></events></subscribe></configure_conference>`,
      );
    const talkers = async () => {
      const report = await control.nextNotification();
      expect(report).toMatchObject({ tag: 'conference', uniqueid: 'room', numtalkers: '3' });
      return (report.children[0]?.children ?? []).map(({ callid }) => callid);
    };
    const [idOfA, idOfB] = [a, b].map(({ session }) => session.callId);
    for (const [interval, expectedMs] of [
      ['1ms', 250],
      ['1s', 1000],
    ]) {
      await subscribe(`report="yes" interval="${interval}"`);
      const startMs = performance.now();
      expect(await talkers()).toEqual([idOfA]);
      expect(performance.now() - startMs).toBeCloseTo(expectedMs, -1);
    }
    await expect(control.nextNotification(2500)).rejects.toThrow();
    await configure(b, 'mixmode="full"');
    expect(await talkers()).toEqual([idOfA, idOfB]);
    a.phone.hush();
    b.phone.hush();
    expect(await talkers()).toEqual([]);
    await subscribe('report="no"');
    a.phone.hum(HUMS.a);
    await expect(control.nextNotification(1500)).rejects.toThrow();
  });
});

test('a participant is prompted only when parked, and then in private', async () => {
  const world = await virtualWorld();
  putPrompt(world);
  const room = await hummers(world, { a: '', b: '', c: '' });
  expect(await room.a.ask(PLAY)).toMatchObject({ code: '400' });
  await configure(room.a, 'mixmode="parked"');
  await room.a.send(PLAY);
  expect(await whoHears(room)).toEqual({ a: 'e', b: 'c', c: 'b' });
});

test('a participant collects, reports keys and is recorded without leaving the mix', async (context) => {
  needs(context, 'sox');
  const world = await virtualWorld();
  const room = await hummers(world, { a: '', b: '' });
  const { a } = room;
  await configure(a, '', '<subscribe><events><keypress report="standard"/></events></subscribe>');
  await a.send('<playcollect maxdigits="2" returnkey=""/>');
  expect(await whoHears(room)).toEqual({ a: 'b', b: 'a' });
  await a.phone.press('42');
  expect(await a.nextResponse()).toMatchObject({ digits: '42' });
  expect(await a.nextNotification()).toMatchObject({ tag: 'keypress', digit: '4' });
  const path = joinPath(world.recordDir, 'a.wav');
  await a.send(`<playrecord recurl="file://${path}" beep="no" duration="600ms"/>`);
  expect(await whoHears(room)).toEqual({ a: 'b', b: 'a' });
  expect(await a.nextResponse()).toMatchObject({ code: '200' });
  const pcm = samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));
  expect(Object.keys(HUMS).filter((name) => amplitudeAt(pcm, HUMS[name]) > 40)).toEqual(['a']);
});

test('a waiting room stops its music on entry, and a recording outlasts the room', async () => {
  const world = await virtualWorld();
  putPrompt(world);
  const control = await world.control('room');
  await control.send(
    '<playrecord recurl="file://town.wav" beep="no" initsilence="infinite" endsilence="infinite"/>',
  );
  const room = await hummers(world, { a: 'mixmode="parked"', b: '' });
  await room.a.send('<play><prompt repeat="infinite"><audio url="e.wav"/></prompt></play>');
  expect(await whoHears(room)).toEqual({ a: 'e', b: '' });
  await room.a.send('<configure_leg mixmode="full"/>');
  expect(await room.a.nextResponse()).toMatchObject({ request: 'play', reason: 'stopped' });
  expect(await whoHears(room)).toEqual({ a: 'b', b: 'a' });
  await control.hangUp();
  await Promise.all([room.a.ended, room.b.ended]);
  const recording = () => readFileSync(joinPath(world.recordDir, 'town.wav'));
  expect((await eventually(recording)).length).toBeGreaterThan(3000);
});
