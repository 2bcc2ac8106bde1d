// One press is one key, and goes to the request that it was meant for.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { amplitudeAt, tone } from '../../harness/audio.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const PLACES = {
  ivr: ['ivr'],
  parked: ['conf=room', { mscml: '<configure_leg mixmode="parked"/>' }],
  unclamped: ['conf=room', { mscml: '<configure_leg dtmfclamp="no"/>' }],
};

async function call(place = 'ivr', codec = 'PCMU') {
  const world = await virtualWorld({ infoDtmf: true });
  world.prompt('ask.wav', tone(500, 1000));
  const [user, options] = PLACES[place];
  const caller = await world.dial(user, { codecs: [codec], ...options });
  if (options) await caller.nextResponse();
  const { phone } = caller;
  const relay = (key, durationMs) => {
    const content = Buffer.from(`Signal=${key}\r\nDuration=${durationMs}\r\n`);
    return caller.session.info([{ type: 'application/dtmf-relay', content }]);
  };
  async function press(keys, options = {}) {
    if (options.as !== 'info') return phone.press(keys, options);
    for (const key of keys) await relay(key, options.durationMs ?? 100).then(() => sleep(180));
  }
  return { world, caller, phone, press };
}

const near = (ms, within = 100) =>
  expect.toSatisfy((value) => Math.abs(value - ms) <= within, `${ms} ± ${within}`);
const collect = (attributes, inside = '') => `<playcollect ${attributes}>${inside}</playcollect>`;
const regex = (...values) => values.map((value) => `<regex value="${value}"/>`).join('');
const record = (attributes) => `<playrecord recurl="greeting.wav" ${attributes}/>`;
const ONE_KEY = collect('maxdigits="1" returnkey=""');
const ENDLESS = '<prompt repeat="infinite"><audio url="ask.wav"/></prompt>';
const DRAIN = collect('returnkey="" escapekey="" firstdigittimer="100" interdigittimer="100"');
const buffered = async (caller) => (await caller.ask(DRAIN)).digits;

describe('the critical timer', () => {
  const TIMERS = 'interdigittimer="5s" interdigitcriticaltimer="1s"';

  test.for([
    regex('0', '011x{7}'),
    '<regex type="mgcpdigitmap" value="(0|011xxxxxxx)"/>',
    '<regex type="megacodigitmap" value="(0|011xxxxxxx)"/>',
  ])('does not run in a pause after input that is no match: %s', async (grammar) => {
    const { caller, press } = await call();
    await caller.send(collect(TIMERS, grammar));
    await press('01144');
    await sleep(2000);
    await press('12345');
    expect(await caller.nextResponse()).toMatchObject({ reason: 'match', digits: '0114412345' });
  });

  test('does not hurry a double press whose first half is no match', async () => {
    const { caller, press } = await call();
    await caller.send(collect(TIMERS, regex('L5')));
    await press('55', { gapMs: 1400 });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'match', digits: '5' });
  });
});

describe('keys past the match', () => {
  test('a double press stays two keys', async () => {
    const { caller, press } = await call();
    await press('1229');
    expect((await caller.ask(collect('', regex('1', '1L23')))).digits).toBe('1');
    expect(await buffered(caller)).toBe('229');
  });

  test('one that is still down can be long for the next request', async () => {
    const { caller, press } = await call();
    await caller.send(collect('maxdigits="1"'));
    const pressed = press('1').then(() => press('5', { durationMs: 1300 }));
    expect((await caller.nextResponse()).digits).toBe('1');
    expect(await caller.ask(collect('', regex('L5')))).toMatchObject({ reason: 'match' });
    await pressed;
  });
});

describe('the return key after a match', () => {
  const PIN = (attributes) => collect(attributes, regex('x{4}'));

  test.for([
    ['is dropped', 'returnkey="#"', 0, '#1', '1'],
    ['is dropped once', 'returnkey="#"', 0, '##', '#'],
    ['is dropped late in the extra-digit timer', 'returnkey="#"', 800, '#', ''],
    ['stays after that timer', 'returnkey="#"', 1000, '#', '#'],
    ['is dropped in a longer timer', 'returnkey="#" extradigittimer="2s"', 1500, '#', ''],
    ['stays after another key', 'returnkey="#"', 0, '1#', '1#'],
    ['stays if the request set none', '', 0, '#', '#'],
  ])('%s', async ([, attributes, pauseMs, keys, left]) => {
    const { caller, press } = await call();
    await caller.send(PIN(attributes));
    await press('1234');
    expect(caller.received).toMatchObject([{ reason: 'match', digits: '1234' }]);
    await caller.nextResponse();
    await sleep(pauseMs).then(() => press(keys));
    expect(await buffered(caller)).toBe(left);
  });

  test('is dropped when typed ahead, or after a held key or a short critical timer', async () => {
    const { caller, press } = await call();
    await press('1234#5');
    await caller.ask(PIN('returnkey="#"'));
    expect(await buffered(caller)).toBe('5');
    await caller.send(collect('returnkey="#"', regex('1')));
    await press('1#', { durationMs: 1500 });
    await caller.nextResponse();
    await caller.send(collect('returnkey="#" interdigitcriticaltimer="200"', regex('1', '12')));
    await press('1#', { gapMs: 600 });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'match', digits: '1' });
    expect(await buffered(caller)).toBe('');
  });

  test.for(['event', 'tone', 'both', 'info'])('as %s, it ends no later request', async (as) => {
    const { caller, phone, press } = await call();
    async function after(request) {
      await caller.send(PIN('returnkey="#"'));
      await press('1234', { as });
      await caller.nextResponse();
      await caller.send(request);
      await sleep(300).then(() => press('#', { as, durationMs: 300 }));
    }
    await after(collect('prompturl="ask.wav" cleardigits="yes" firstdigittimer="100"'));
    expect(await caller.nextResponse()).toMatchObject({ reason: 'timeout', playduration: '1000' });
    await after(record('beep="no" initsilence="1s"'));
    expect(await caller.nextResponse()).toMatchObject({ reason: 'init_silence', digits: '' });
    await after(record('beep="no"'));
    await phone.say(tone(400, 200));
    await press('#', { as });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'digit', digits: '#' });
  });
});

describe('the escape key under barge="no"', () => {
  test.for([
    ['ivr', 'event'],
    ['ivr', 'info'],
    ['parked', 'tone'],
  ])('ends an endless prompt at once (%s, %s)', async ([place, as]) => {
    const { caller, press } = await call(place);
    await caller.send(collect('barge="no" maxdigits="1"', ENDLESS));
    await sleep(500);
    await press('12*3', { as });
    const response = await caller.nextResponse();
    expect(response).toMatchObject({ reason: 'escapekey', digits: '', playduration: near(900) });
    expect(await buffered(caller)).toBe('3');
  });

  test.for([
    ['', '*61', 'match', '*61'],
    ['', '*6*', 'escapekey', ''],
    ['escapekey="*"', '*', 'escapekey', ''],
  ])('gives way to a grammar as it does later: %s %s', async ([set, keys, reason, digits]) => {
    const { caller, press } = await call();
    await caller.send(collect(`barge="no" prompturl="ask.wav" ${set}`, regex('*6x')));
    await press(keys);
    const { playduration, ...response } = await caller.nextResponse();
    expect(response).toMatchObject({ reason, digits });
    expect(playduration === '1000').toBe(reason === 'match');
  });
});

describe('skip keys', () => {
  const skipping = (attributes) =>
    collect(`prompturl="ask.wav" firstdigittimer="1s" interdigittimer="500" ${attributes}`);

  test.for([
    ['past the end', 'ffkey="6"', '66', 'timeout', ''],
    ['among the digits', 'ffkey="6" rwkey="4"', '1642#', 'returnkey', '12'],
    ['under barge="no"', 'ffkey="6" barge="no"', '1662', 'timeout', '12'],
    ['on the default special keys', 'ffkey="#" rwkey="*"', '##*', 'timeout', ''],
    ['on a return key that is set', 'ffkey="#" returnkey="#"', '1#', 'returnkey', '1'],
    ['after the last digit', 'ffkey="6" maxdigits="1"', '16', 'match', '1', '6'],
  ])('are not collected %s', async ([, attributes, keys, reason, digits, left = '']) => {
    const { caller, press } = await call();
    await caller.send(skipping(attributes));
    await press(keys);
    expect(await caller.nextResponse()).toMatchObject({ reason, digits });
    expect(await buffered(caller)).toBe(left);
  });

  test('typed ahead, they neither count nor barge', async () => {
    const { caller, press } = await call();
    await press('64');
    const response = await caller.ask(skipping('ffkey="6" rwkey="4"'));
    expect(response).toMatchObject({ reason: 'timeout', digits: '', playduration: '1000' });
  });
});

describe('a held key and the next recording', () => {
  async function withGreeting(...where) {
    const parts = await call(...where);
    const { world, caller, phone } = parts;
    phone.hum(400);
    await caller.ask(record('beep="no" duration="200"'));
    phone.hush();
    const read = () => readFileSync(join(world.recordDir, 'greeting.wav'));
    const greeting = read();
    async function expectUntouched(attributes) {
      const response = await caller.ask(record(`initsilence="1s" endsilence="500" ${attributes}`));
      expect(response).toMatchObject({ reason: 'init_silence', digits: '', reclength: '0' });
      expect(read()).toEqual(greeting);
    }
    return { ...parts, expectUntouched };
  }

  test.for([
    ['ivr', 'PCMU', 'tone'],
    ['ivr', 'G722', 'both'],
    ['parked', 'PCMA', 'tone'],
    ['unclamped', 'PCMU', 'event'],
    ['unclamped', 'opus', 'both'],
  ])('its tail is not speech (%s, %s, %s)', async ([place, codec, as]) => {
    const { caller, press, expectUntouched } = await withGreeting(place, codec);
    for (const [durationMs, attributes] of [
      [550, ''],
      [550, 'beep="no"'],
      [1800, ''],
    ]) {
      await caller.send(ONE_KEY);
      const pressed = press('1', { as, durationMs });
      await caller.nextResponse();
      await expectUntouched(attributes);
      await pressed;
    }
  });

  test.for([
    ['barges the prompt', 'prompturl="ask.wav"', 300],
    ["spans the prompt's end", 'prompturl="ask.wav" barge="no"', 900],
    ['starts in the beep', '', 80],
  ])('a long one that %s is not speech', async ([, attributes, afterMs]) => {
    const { press, expectUntouched } = await withGreeting();
    const pressed = sleep(afterMs).then(() => press('1', { as: 'tone', durationMs: 1800 }));
    await Promise.all([expectUntouched(attributes), pressed]);
  });

  test.for(['event', 'tone'])('nor is one that stopped the last take, as %s', async (as) => {
    const { caller, press, expectUntouched } = await withGreeting('unclamped');
    await caller.send('<playrecord recurl="other.wav" beep="no"/>');
    const pressed = sleep(200).then(() => press('#', { as, durationMs: 1800 }));
    expect(await caller.nextResponse()).toMatchObject({ reason: 'digit' });
    await Promise.all([expectUntouched('beep="no"'), pressed]);
  });

  test('nor is a tone that comes after its event has ended', async () => {
    const { caller, press, expectUntouched } = await withGreeting();
    await caller.send(ONE_KEY);
    const pressed = press('1', { gapMs: 300 }).then(() =>
      press('1', { as: 'tone', durationMs: 200 }),
    );
    await caller.nextResponse();
    await Promise.all([expectUntouched('beep="no"'), pressed]);
  });

  test.for(['event', 'tone', 'both'])('nor is one held as %s through a move', async (as) => {
    const { world, caller, press, expectUntouched } = await withGreeting('parked');
    await world.dial('conf=other');
    const pressed = press('1', { as, durationMs: 1500 });
    await sleep(200);
    await caller.reinvite({ uri: world.uri('conf=other') });
    await Promise.all([expectUntouched('beep="no"'), pressed]);
  });

  test('the beep waits for the release, and the speech after it is kept', async () => {
    const { world, caller, phone, press } = await call();
    await caller.send(ONE_KEY);
    const pressed = press('1', { as: 'tone', durationMs: 550, gapMs: 0 });
    await caller.nextResponse();
    await caller.send('<playrecord recurl="a.sln" endsilence="300"/>');
    await pressed;
    expect(amplitudeAt(phone.heard(), 1000)).toBe(0);
    await sleep(400).then(() => phone.say(tone(400, 500)));
    expect(await caller.nextResponse()).toMatchObject({ reason: 'end_silence' });
    const pcm = new Int16Array(
      Uint8Array.from(readFileSync(join(world.recordDir, 'a.sln'))).buffer,
    );
    expect(amplitudeAt(pcm.subarray(-3200), 400)).toBeGreaterThan(5000);
    expect(amplitudeAt(pcm, 1209)).toBeLessThan(20);
  });

  test.for(['event', 'tone'])('the same key again, as %s, stops the recording', async (as) => {
    const { caller, press } = await call();
    await caller.send(ONE_KEY);
    const pressed = press('11', { as, gapMs: 300 });
    await caller.nextResponse();
    expect(await caller.ask(record('beep="no"'))).toMatchObject({ reason: 'digit', digits: '1' });
    await pressed;
  });
});

test.for(['event', 'tone', 'both', 'info'])(
  'held as %s over two collections, it is one',
  async (as) => {
    const { caller, press } = await call();
    await caller.send(ONE_KEY);
    const pressed = press('1', { as, durationMs: 1400 });
    expect((await caller.nextResponse()).digits).toBe('1');
    const response = await caller.ask(collect('prompturl="ask.wav" firstdigittimer="600"'));
    expect(response).toMatchObject({ reason: 'timeout', digits: '', playduration: '1000' });
    await pressed;
  },
);

test("a participant's held key neither stops the room's recording nor counts as speech", async () => {
  const world = await virtualWorld();
  const control = await world.control('room');
  const { phone } = await world.dial('conf=room');
  const pressed = sleep(200).then(() => phone.press('1#', { as: 'tone', durationMs: 500 }));
  await sleep(400);
  const response = await control.ask(record('beep="no" initsilence="1500"'));
  expect(response).toMatchObject({ reason: 'init_silence', digits: '' });
  await pressed;
});
