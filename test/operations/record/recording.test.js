import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { amplitudeAt, joined, samplesOf, tone } from '../../harness/audio.js';
import { needs, outputOf } from '../../harness/tools.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

async function call(options, settings) {
  const world = await virtualWorld(settings);
  world.prompt('ask.wav', tone(500, 2000));
  const caller = await world.dial('ivr', options);
  const path = (name = 'a.wav') => join(world.recordDir, name);
  const files = () => readdirSync(world.recordDir);
  return { world, caller, phone: caller.phone, path, files };
}

const near = (wanted, within = 100) =>
  expect.toSatisfy((value) => Math.abs(value - wanted) <= within, `${wanted} ± ${within}`);
const record = (attributes = '', name = 'a.wav') => `<playrecord recurl="${name}" ${attributes}/>`;
const bySox = async (path, ...format) =>
  samplesOf(await outputOf('sox', [...format, path, '-t', 's16', '-']));
const NOTHING = { reclength: '0', recduration: '0' };

describe('the file', () => {
  const raw = (type) => ['-t', type, '-r', 8000, '-c', 1];
  test.for([
    ['a.wav', 'ulaw', 'u-law', 'PCMU'],
    ['a.wav', 'alaw', 'A-law', 'G722'],
    ['a.wav', 'msgsm', 'GSM', 'PCMA'],
    ['é ü/a.au', 'ulaw', 'u-law', 'opus'],
    ['a', 'alaw', 'A-law', 'PCMU', raw('al')],
    ['a.ulaw', 'alaw', 'u-law', 'PCMU', raw('ul')],
  ])('%s asked for in %s is %s, from a %s call, and takes an append', async (row, context) => {
    needs(context, 'sox');
    const [name, encoding, soxName, codec, format = []] = row;
    const { caller, phone, path } = await call({ codecs: [codec] });
    for (const [hz, mode] of [
      [900, 'overwrite'],
      [400, 'overwrite'],
      [600, 'append'],
    ]) {
      phone.hum(hz);
      const attributes = `recencoding="${encoding}" mode="${mode}" duration="800"`;
      expect(await caller.ask(record(attributes, name))).toMatchObject({
        code: '200',
        reason: 'max_duration',
        recduration: '800',
        reclength: String(statSync(path(name)).size),
      });
    }
    if (format.length === 0) {
      expect(String(await outputOf('sox', ['--i', '-e', path(name)])).trim()).toBe(soxName);
    }
    const pcm = await bySox(path(name), ...format);
    expect(pcm).toHaveLength(12800);
    expect(amplitudeAt(pcm.subarray(0, 6400), 400)).toEqual(near(6000, 900));
    expect(amplitudeAt(pcm.subarray(6400), 600)).toEqual(near(6000, 900));
  });

  test('it keeps real time while no packets come', async (context) => {
    needs(context, 'sox');
    const { caller, phone, path } = await call();
    phone.hum(400);
    await caller.send(record('beep="no" duration="3s"'));
    for (const paused of [true, false]) await sleep(1000).then(() => (phone.paused = paused));
    expect(await caller.nextResponse()).toMatchObject({ recduration: '3000' });
    const pcm = await bySox(path());
    const levelAt = (ms) =>
      Math.round(amplitudeAt(pcm.subarray(ms * 8, ms * 8 + 3200), 400) / 1000);
    expect([300, 1300, 2300].map(levelAt)).toEqual([6, 0, 6]);
  });
});

describe('what ends a recording', () => {
  test.for([
    ['', 4000],
    ['endsilence="1s"', 1000],
  ])('silence after speech, which is trimmed: %s', async ([attribute, silenceMs]) => {
    const { caller, phone } = await call();
    await caller.send(record(`beep="no" ${attribute}`));
    await phone.say(tone(400, 1000));
    const sinceMs = performance.now();
    const response = await caller.nextResponse();
    expect(response).toMatchObject({ reason: 'end_silence', digits: '', recduration: near(1000) });
    expect(performance.now() - sinceMs).toEqual(near(silenceMs));
  });

  test('no speech leaves an earlier file as it was, and makes no new one', async () => {
    const { caller, phone, path, files } = await call();
    phone.hum(400);
    await caller.ask(record('duration="200"'));
    const before = readFileSync(path());
    phone.hush();
    for (const [request, waitMs] of [
      [record(), 3200],
      [record('initsilence="1s"', 'b.wav'), 1200],
    ]) {
      const sinceMs = performance.now();
      expect(await caller.ask(request)).toMatchObject({ reason: 'init_silence', ...NOTHING });
      expect(performance.now() - sinceMs).toEqual(near(waitMs));
    }
    expect([files(), readFileSync(path())]).toEqual([['a.wav'], before]);
  });

  test.for(['event', 'tone', 'both'])(
    'a stop key as %s; others are recorded',
    async (as, context) => {
      needs(context, 'sox');
      const { caller, phone, path } = await call();
      await caller.send(record('beep="no" recstopmask="#"'));
      await phone.say(tone(400, 400));
      await phone.press('*', { as, durationMs: 200 });
      await phone.say(tone(400, 400));
      await phone.press('#7', { as });
      expect(await caller.nextResponse()).toMatchObject({ reason: 'digit', digits: '#' });
      const pcm = await bySox(path());
      expect(amplitudeAt(pcm, 1209)).toBeGreaterThan(500);
      expect(amplitudeAt(joined(pcm.subarray(-320), new Int16Array(160)), 1477)).toBeLessThan(100);
      expect(await caller.ask('<playcollect interdigittimer="1"/>')).toMatchObject({ digits: '7' });
    },
  );

  test('<stop> is answered after the recording, which is whole by then', async () => {
    const { caller, phone, path } = await call();
    await caller.send(record('beep="no"'));
    await phone.say(tone(400, 1000));
    expect(await caller.ask('<stop/>')).toMatchObject({
      request: 'playrecord',
      reason: 'stopped',
      recduration: near(1000),
      reclength: String(statSync(path()).size),
    });
    expect(await caller.nextResponse()).toMatchObject({ request: 'stop', code: '200' });
  });

  test('a hang-up keeps what was said', async (context) => {
    needs(context, 'sox');
    const { caller, phone, path, files } = await call();
    await caller.send(record('beep="no"'));
    await phone.say(tone(400, 1100));
    await caller.hangUp();
    await eventually(() => expect(files()).toEqual(['a.wav']));
    expect((await bySox(path())).length / 8).toEqual(near(1100, 40));
  });

  test('a key that races the time limit is either returned or left buffered', async () => {
    const { caller, phone } = await call();
    const outcomes = new Set();
    for (let afterMs = 140; afterMs <= 260; afterMs += 10) {
      await caller.send(record('beep="no" duration="200"'));
      await sleep(afterMs).then(() => phone.press('5'));
      const { reason, digits } = await caller.nextResponse();
      const left = await caller.ask('<playcollect firstdigittimer="1" interdigittimer="1"/>');
      outcomes.add(`${reason},${digits},${left.digits}`);
    }
    expect([...outcomes].sort()).toEqual(['digit,5,', 'max_duration,,5']);
  });

  test("the server's own limit", async () => {
    const { caller, phone } = await call({}, { maxRecordLength: 2 });
    phone.hum(400);
    expect(await caller.ask(record())).toMatchObject({
      reason: 'max_duration',
      recduration: '2000',
    });
  });
});

describe('the prompt phase', () => {
  test.for([
    ['', 10],
    ['beep="no"', 0],
  ])('the beep: %s', async ([attribute, frames]) => {
    const { caller, phone } = await call();
    await caller.ask(record(`${attribute} initsilence="200"`));
    expect(phone.packets.filter(({ pcm }) => amplitudeAt(pcm, 1000) > 1000)).toHaveLength(frames);
  });

  test('the escape key ends the request, and nothing is written', async () => {
    const { caller, phone, files } = await call();
    await caller.send(record('prompturl="ask.wav" barge="no" recstopmask="#"'));
    await phone.press('1*');
    expect(await caller.nextResponse()).toMatchObject({
      reason: 'escapekey',
      digits: '',
      ...NOTHING,
    });
    expect(files()).toEqual([]);
  });

  test.for(['yes', 'no'])('a key that barges is not taken for speech (beep %s)', async (beep) => {
    const { caller, phone } = await call();
    await caller.send(record(`prompturl="ask.wav" beep="${beep}"`));
    await sleep(500);
    await phone.press('#', { as: 'tone', durationMs: 600 });
    const response = await caller.nextResponse();
    expect(response).toMatchObject({ reason: 'init_silence', playduration: near(550) });
  });

  test.for([
    ['', 0],
    ['cleardigits="yes"', 2000],
    ['barge="no"', 2000],
  ])('type-ahead: %s', async ([attribute, playedMs]) => {
    const { caller, phone } = await call();
    await phone.press('1');
    const response = await caller.ask(record(`prompturl="ask.wav" initsilence="100" ${attribute}`));
    expect(response).toMatchObject({ reason: 'init_silence', playduration: String(playedMs) });
  });

  test('a stop returns the keys that are not in the mask', async () => {
    const { caller, phone, files } = await call();
    await caller.send(record('prompturl="ask.wav" barge="no" recstopmask="2"'));
    await phone.press('123');
    expect(await caller.ask('<stop/>')).toMatchObject({
      reason: 'stopped',
      digits: '13',
      ...NOTHING,
    });
    expect(files()).toEqual([]);
  });

  test('a stop at any moment from prompt to recording gets one answer', async () => {
    const { caller, phone, files } = await call();
    for (let afterMs = 0; afterMs < 500; afterMs += 25) {
      await caller.send(record('prompturl="ask.wav"'));
      await Promise.all([phone.press('1'), sleep(afterMs).then(() => caller.send('<stop/>'))]);
      expect(await caller.nextResponse()).toMatchObject({ code: '200', reason: 'stopped' });
      expect(await caller.nextResponse()).toMatchObject({ request: 'stop' });
    }
    expect(files()).toEqual(['a.wav']);
  });
});

describe('failures', () => {
  test('a name outside the record directory is refused before the prompt', async () => {
    const { world, caller, path } = await call();
    mkdirSync(world.recordDir, { recursive: true });
    symlinkSync(world.mediaDir, path('link'));
    for (const name of ['../media/b.wav', 'link/b.wav', join(world.mediaDir, 'b.wav')]) {
      const response = await caller.ask(record('prompturl="ask.wav"', name));
      expect(response).toMatchObject({ code: '403', playduration: '0', digits: '', ...NOTHING });
    }
    const removal = `<managecontent action="delete" src="link/ask.wav"/>`;
    expect(await caller.ask(removal)).toMatchObject({ code: '403' });
    expect(readdirSync(world.mediaDir)).toEqual(['ask.wav']);
  });

  test('a missing prompt under stoponerror records nothing', async () => {
    const { caller, files } = await call();
    const prompt = '<prompt stoponerror="yes"><audio url="none.wav"/></prompt>';
    expect(await caller.ask(`<playrecord recurl="a.wav">${prompt}</playrecord>`)).toMatchObject({
      code: '500',
      reason: 'error',
      children: [{ tag: 'error_info', code: '404' }],
    });
    expect(files()).toEqual([]);
  });

  test('a disk that fills up ends the recording, and what was written is kept', async (context) => {
    needs(context, 'sox');
    const { world, caller, phone, path } = await call();
    const handle = await open(join(world.mediaDir, 'ask.wav'));
    await handle.close();
    phone.hum(400);
    await caller.send(record('beep="no"'));
    await sleep(1100);
    const write = vi.spyOn(Object.getPrototypeOf(handle), 'write');
    onTestFinished(() => write.mockRestore());
    write.mockRejectedValueOnce(Object.assign(new Error('ENOSPC'), { code: 'ENOSPC' }));
    expect(await caller.nextResponse()).toMatchObject({
      code: '500',
      reason: 'error',
      text: expect.stringContaining('the disk is full'),
      recduration: '1000',
    });
    expect(await bySox(path())).toHaveLength(8000);
  });

  test('a directory that goes during the prompt gives an error, and the call goes on', async () => {
    const { caller, phone, path } = await call();
    phone.hum(400);
    await caller.send(record('prompturl="ask.wav" duration="200"', 'box/a.wav'));
    await sleep(500);
    rmSync(path('box'), { recursive: true });
    expect(await caller.nextResponse()).toMatchObject({ code: '500', reason: 'error', ...NOTHING });
    expect(await caller.ask(record('duration="200"', 'box/a.wav'))).toMatchObject({ code: '200' });
  });
});

test('a recording is played and deleted while a collection runs on', async () => {
  const { caller, phone, path } = await call();
  phone.hum(400);
  await caller.ask(record('duration="400"', 'file://kept/b.wav'));
  await caller.send('<playcollect prompturl="kept/b.wav"/>');
  await sleep(600);
  const removal = '<managecontent src="kept/b.wav" action="delete"/>';
  expect(await caller.ask(removal)).toMatchObject({ request: 'managecontent', code: '200' });
  expect(await caller.ask(removal)).toMatchObject({ code: '500', children: [{ code: '404' }] });
  expect(existsSync(path('kept/b.wav'))).toBe(false);
  phone.hush();
  await phone.press('#');
  expect(await caller.nextResponse()).toMatchObject({ reason: 'returnkey', playduration: '400' });
});

test.for([
  ['a.mp4', 'the file can hold H264, and the call has VP8'],
  ['a.webm', 'no refresh frame came'],
])('%s is recorded without video that cannot go in it, and the log says why', async (row) => {
  const [name, cause] = row;
  const editSdp = (sdp) => `${sdp}m=video 9000 RTP/AVP 96\r\na=rtpmap:96 VP8/90000\r\n`;
  const { world, caller, phone, path } = await call({ editSdp });
  phone.say(tone(700, 3000));
  const response = await caller.ask(record('beep="no" duration="1s"', name));
  const reclength = String(statSync(path(name)).size);
  expect(response).toMatchObject({ code: '200', reason: 'max_duration', reclength });
  expect(parseInt(response.recduration)).toBe(1000);
  expect(world.logs).toContainEqual(expect.objectContaining({ level: 'info', url: name, cause }));
});

test("a room's recording that gets no video says why in the log", async () => {
  const world = await virtualWorld();
  const control = await world.control('room');
  const attributes = 'beep="no" duration="200" initsilence="infinite"';
  for (const name of ['a.wav', 'a.webm']) {
    expect(await control.ask(record(attributes, name))).toMatchObject({ code: '200' });
  }
  expect(world.logs.filter(({ cause }) => /can hold/.test(cause))).toMatchObject([
    { url: 'a.webm', cause: expect.stringMatching(/VP8, and no talker/) },
  ]);
});
