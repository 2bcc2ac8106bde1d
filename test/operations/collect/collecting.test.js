import { describe, expect, test } from 'vitest';
import { joined, keyFrequencies, silence, tone } from '../../harness/audio.js';
import { seededRandom } from '../../harness/tools.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

async function call(options, settings) {
  const world = await virtualWorld(settings);
  world.prompt('ask.wav', tone(500, 3000));
  const caller = await world.dial('ivr', options);
  return { world, caller, phone: caller.phone };
}

const near = (ms, within = 100) =>
  expect.toSatisfy((value) => Math.abs(value - ms) <= within, `${ms} ± ${within}`);
const collect = (attributes, inside = '') => `<playcollect ${attributes}>${inside}</playcollect>`;
const pattern = (kind, ...values) =>
  `<pattern>${values.map((value, i) => `<${kind} name="g${i}" value="${value}"/>`).join('')}</pattern>`;
const subscribe = (events) =>
  `<configure_leg><subscribe><events>${events}</events></subscribe></configure_leg>`;
const DRAIN = collect('returnkey="" escapekey="" firstdigittimer="100" interdigittimer="100"');
const buffered = async (caller) => (await caller.ask(DRAIN)).digits;
const notifications = (caller) => caller.received.filter(({ tag }) => tag !== 'response');
const regex = (...values) => pattern('regex', ...values);

describe('what ends a collection', () => {
  // The wait runs from the release of the last key; 0 means that the response had come by then.
  test.for([
    ['no key', '', '', '', 'timeout', '', 5000],
    ['a short first-digit timer', 'firstdigittimer="1.5s"', '', '', 'timeout', '', 1500],
    ['an immediate first-digit timer', 'firstdigittimer="immediate"', '', '', 'timeout', '', 0],
    ['a pause', '', '', '12', 'timeout', '12', 2000],
    ['a short inter-digit timer', 'interdigittimer="700"', '', '12', 'timeout', '12', 700],
    ['the return key', '', '', '12#3', 'returnkey', '12', 0, '3'],
    ['the escape key', '', '', '12*3', 'escapekey', '', 0, '3'],
    ['keys swapped', 'returnkey="*" escapekey="#"', '', '1*', 'returnkey', '1', 0],
    ['keys switched off', 'returnkey="" escapekey="" maxdigits="3"', '', '*#1', 'match', '*#1', 0],
    ['maxdigits', 'maxdigits="2"', '', '12', 'match', '12', 1000],
    ['an extra-digit timer', 'maxdigits="1" extradigittimer="400"', '', '1', 'match', '1', 400],
    ['maxdigits and the return key', 'maxdigits="2"', '', '12#', 'returnkey', '12', 0],
    ['maxdigits and another key', 'maxdigits="2"', '', '123', 'match', '12', 0, '3'],
    ["a match that can't grow", '', regex('1x', '[2-4]'), '3', 'match', '3', 0],
    ['a match that can grow', '', regex('x{2,4}'), '12', 'match', '12', 2000],
    ['a critical timer', 'interdigitcriticaltimer="500"', regex('1', '12'), '1', 'match', '1', 500],
    ['keys past the match', '', regex('1', '123'), '124', 'match', '1', 0, '24'],
    ['input that matches nothing', '', regex('1'), '7', 'timeout', '7', 2000],
    ['a grammar that names the star', '', regex('*6x'), '*61', 'match', '*61', 0],
    ['a grammar that names the hash', '', regex('x{2}#'), '12#', 'match', '12#', 0],
    ['a wildcard and the star', '', regex('..'), '1*', 'escapekey', '', 0],
    ['a return key that is set', 'returnkey="#"', regex('x{2}#'), '12#', 'returnkey', '12', 0],
    [
      'a map outside <pattern>',
      '',
      '<regex type="mgcpdigitmap" value="(1|2|3x)"/>',
      '35',
      'match',
      '35',
      0,
    ],
    ['an MGCP timer', '', pattern('mgcpdigitmap', '(0T|00|9x.T)'), '912', 'match', '912', 2000],
    ['an H.248 timer', '', pattern('megacodigitmap', 'S:1,(0|00|Exx)'), '0', 'match', '0', 1000],
  ])('%s', async ([, attributes, inside, keys, reason, digits, waitMs, left = '']) => {
    const { caller, phone } = await call();
    await caller.send(collect(attributes, inside));
    await phone.press(keys, { gapMs: 40 });
    const sinceMs = performance.now() - (keys ? 40 : 0);
    expect(await caller.nextResponse()).toMatchObject({
      request: 'playcollect',
      code: '200',
      reason,
      digits,
      playduration: '0',
      playoffset: '0',
    });
    expect(performance.now() - sinceMs).toEqual(near(waitMs, 60));
    expect(await buffered(caller)).toBe(left);
  });

  test('the first of two equal grammars gives its name', async () => {
    const { caller, phone } = await call();
    await phone.press('5');
    expect(await caller.ask(collect('', regex('1', 'x', '5')))).toMatchObject({ name: 'g1' });
  });

  test('the time that a key is held is not taken from the pause after it', async () => {
    const { caller, phone } = await call();
    await caller.send(collect('interdigittimer="1s"'));
    await phone.press('12#', { durationMs: 800, gapMs: 800 });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'returnkey', digits: '12' });
  });

  test.for([
    ['regex', 'L5', 'event'],
    ['regex', 'L5', 'tone'],
    ['mgcpdigitmap', '5L', 'both'],
    ['megacodigitmap', 'Z5', 'event'],
  ])('%s %s takes a held key sent as %s, and no short one', async ([kind, value, as]) => {
    const { caller, phone } = await call();
    for (const [durationMs, reason] of [
      [1200, 'match'],
      [800, 'timeout'],
    ]) {
      await caller.send(collect('', pattern(kind, value)));
      await phone.press('5', { as, durationMs });
      expect(await caller.nextResponse()).toMatchObject({ reason, digits: '5' });
    }
  });
});

describe('keys and the prompt', () => {
  test('the first-digit timer starts when the prompt ends', async () => {
    const { caller } = await call();
    const sinceMs = performance.now();
    const response = await caller.ask(collect('prompturl="ask.wav" firstdigittimer="1s"'));
    expect(response).toMatchObject({ reason: 'timeout', playduration: '3000' });
    expect(performance.now() - sinceMs).toEqual(near(4000));
  });

  test('a key cuts the prompt short, and counts', async () => {
    const { caller, phone } = await call();
    await caller.send(collect('prompturl="ask.wav"'));
    await sleep(1000);
    await phone.press('4#');
    expect(await caller.nextResponse()).toMatchObject({ digits: '4', playduration: near(1000) });
  });

  test('keys typed during a <play> skip the next prompt, which keeps its bookmark', async () => {
    const { caller, phone } = await call();
    await caller.send('<play prompturl="ask.wav"/>');
    await phone.press('12#');
    expect(await caller.nextResponse()).toMatchObject({ reason: 'EOF' });
    expect(await caller.ask(collect('prompturl="ask.wav" offset="700"'))).toMatchObject({
      digits: '12',
      playduration: '0',
      playoffset: '700',
    });
  });

  test.for([
    ['cleardigits="yes"', 100],
    ['barge="NO"', 3000],
  ])('%s drops earlier keys and keeps later ones', async ([attribute, playedMs]) => {
    const { caller, phone } = await call();
    await phone.press('9');
    await caller.send(collect(`prompturl="ask.wav" ${attribute}`));
    await sleep(100);
    await phone.press('1#');
    expect(await caller.nextResponse()).toMatchObject({
      digits: '1',
      playduration: near(playedMs),
    });
  });

  test('ffkey and rwkey move the prompt, and are not collected', async () => {
    const { caller, phone } = await call();
    await caller.send(collect('prompturl="ask.wav" ffkey="6" rwkey="4" skipinterval="1s"'));
    await sleep(100);
    await phone.press('664#');
    const { digits, playoffset, playduration } = await caller.nextResponse();
    expect([digits, playoffset - playduration]).toEqual(['', 1000]);
  });
});

describe('stopping', () => {
  const hold = (sdp) => `${sdp.replace(/a=sendrecv\r\n/, '')}a=inactive\r\n`;
  test.for([
    ['<stop>', (caller) => caller.send('<stop id="b"/>'), ['a', 'b']],
    ['a new request', (caller) => caller.send(collect('id="b" firstdigittimer="1"')), ['a', 'b']],
    ['hold', (caller) => caller.reinvite({ editSdp: hold }), ['a']],
  ])('%s gets the digits so far, first', async ([, stop, ids]) => {
    const { caller, phone } = await call();
    await caller.send(collect('id="a"'));
    await phone.press('12');
    await stop(caller);
    await sleep(100);
    expect(caller.received.map(({ id }) => id)).toEqual(ids);
    expect(caller.received[0]).toMatchObject({ code: '200', reason: 'stopped', digits: '12' });
  });

  test('what is refused, or changes nothing, leaves a collection running', async () => {
    const { caller, phone } = await call();
    await caller.send(collect('id="a"'));
    await phone.press('1');
    await caller.reinvite();
    expect(await caller.ask(collect('id="b" maxdigits="many"'))).toMatchObject({
      id: 'b',
      code: '400',
      text: expect.stringContaining('maxdigits'),
      digits: '',
    });
    await expect(caller.send('<dance/>')).rejects.toMatchObject({ code: 400 });
    const text = { type: 'text/plain', content: Buffer.from('hello') };
    await expect(caller.session.info([text])).rejects.toMatchObject({ code: 415 });
    await caller.session.info([]);
    await phone.press('2#');
    expect(await caller.nextResponse()).toMatchObject({ id: 'a', digits: '12' });
  });

  test('each of a burst of requests is answered once, in order', async () => {
    const { caller } = await call();
    const kinds = ['play', 'playcollect', 'playrecord recurl="a.wav"'];
    const ids = Array.from({ length: 12 }, (_, id) => String(id));
    for (const id of ids) await caller.send(`<${kinds[id % 3]} id="${id}" prompturl="ask.wav"/>`);
    await caller.send('<stop id="end"/>');
    await sleep(500);
    expect(caller.received.map(({ id, reason }) => [id, reason])).toEqual([
      ...ids.map((id) => [id, 'stopped']),
      ['end', undefined],
    ]);
  });

  test.for(['utf16le', 'latin1', 'utf8'])('a loosely written body in %s is read', async (code) => {
    const { caller, phone } = await call();
    const start = code === 'latin1' ? '<?xml version="1.0" encoding="ISO-8859-1"?>' : '\ufeff';
    const xml = `${start}\r\n<!-- menu --><MediaServerControl xmlns="urn:x"><request>
      <playcollect id="é" returnkey="&#35;" colour="red"/></request></MediaServerControl>\0`;
    const content = Buffer.from(xml, code);
    await caller.session.info([{ type: 'Application/MediaServerControl+XML', content }]);
    await phone.press('1#');
    expect(await caller.nextResponse()).toMatchObject({ id: 'é', digits: '1' });
  });
});

describe('one press is one digit', () => {
  const KEYS = '1100*#AD99';
  const ALL = collect('returnkey="" escapekey="" interdigittimer="800"');
  const ways = ['event', 'tone', 'both'];
  const letPacketsLand = ({ network }) => {
    network.impair(() => [0]);
    return sleep(500);
  };

  test.for(['PCMU', 'PCMA', 'G722', 'opus'])('as events, tones or both in %s', async (codec) => {
    const { caller, phone } = await call({ codecs: [codec] });
    for (const as of ways) {
      await caller.send(ALL);
      await phone.press(KEYS, { as });
      expect([as, (await caller.nextResponse()).digits]).toEqual([as, KEYS]);
    }
  });

  test.for(ways)('as %s, with packets lost, repeated and reordered', async (as) => {
    const { world, caller, phone } = await call();
    const random = seededRandom(7);
    let count = 0;
    world.network.impair(({ from }) => {
      if (from.port !== phone.port) return [0];
      return ++count % 11 === 0 ? [] : [random() * 30, ...(random() < 0.3 ? [random() * 90] : [])];
    });
    await sleep(1000);
    await caller.send(ALL);
    await phone.press(KEYS.repeat(2), { as, durationMs: 160, gapMs: 120 });
    expect((await caller.nextResponse()).digits).toBe(KEYS.repeat(2));
    await letPacketsLand(world);
  });

  test.for([0, 40, 160])("a tone's start leaks %i ms before its event", async (gapMs) => {
    const { caller, phone } = await call();
    await caller.ask(subscribe('<keypress report="long"/>'));
    await caller.send(collect(''));
    for (const [key, durationMs] of [
      ['1', 100],
      ['2', 1300],
      ['1', 100],
    ]) {
      await phone.say(joined(tone(keyFrequencies(key), 60), silence(gapMs)));
      await phone.press(key, { durationMs });
    }
    expect((await caller.nextResponse()).digits).toBe('121');
    expect(notifications(caller)).toMatchObject([{ digit: '2', method: 'long' }]);
  });

  test('the tone comes 400 ms after its event', async () => {
    const { world, caller, phone } = await call();
    const isAudio = ({ from, bytes }) => from.port === phone.port && bytes.length > 100;
    world.network.impair((packet) => [isAudio(packet) ? 400 : 0]);
    await sleep(1000);
    await caller.send(ALL);
    await phone.press('123', { as: 'both' });
    expect((await caller.nextResponse()).digits).toBe('123');
    await letPacketsLand(world);
  });
});

describe('subscriptions', () => {
  test.for([
    ['standard', '1 standard,2 standard,2 standard,2 standard'],
    ['long', '1 long,2 double'],
    ['both', '1 standard,1 long,2 standard,2 standard,2 double,2 standard'],
    ['none', ''],
  ])('report="%s", for a held key and then three short ones', async ([report, expected]) => {
    const { caller, phone } = await call();
    await caller.ask(subscribe('<keypress report="both"/>'));
    await caller.ask(subscribe(`<keypress report="${report}"/>`));
    await phone.press('1', { durationMs: 1400 });
    await phone.press('222');
    const seen = notifications(caller);
    expect(seen.map(({ digit, method }) => `${digit} ${method}`).join()).toBe(expected);
    for (const { length, method } of seen) expect(length).toBe(method.replace('double', 'long'));
    expect(await buffered(caller)).toBe('1222');
  });

  test('a keypress tells what was running, and the time since the last key', async () => {
    const { caller, phone } = await call();
    await caller.ask(subscribe('<keypress report="standard"/>'));
    await caller.send(collect('prompturl="ask.wav"'));
    await sleep(500);
    await phone.press('1#2', { gapMs: 400 });
    await caller.send('<playrecord recurl="a.wav" beep="no"/>');
    await sleep(500);
    await phone.press('3');
    expect(notifications(caller)).toMatchObject([
      { interdigittime: '0', children: [{ command: 'play', duration: near(500) }] },
      { interdigittime: near(500, 20), children: [{ command: 'collect' }] },
      { children: [{ command: 'idle', duration: near(500) }] },
      { children: [{ command: 'record' }] },
    ]);
  });

  const cadence = (hz, onMs, offMs, times) =>
    joined(...Array(times).fill(joined(tone(hz, onMs, { amplitude: 3000 }), silence(offMs))));
  test.for([
    ['busy', 'north-america', [480, 620], 500, 500, 4],
    ['busy', 'europe', 425, 500, 500, 4],
    ['ring', 'north-america', [440, 480], 2000, 4000, 2],
    ['ring', 'europe', 425, 1000, 4000, 2],
    ['CED', 'north-america', 2100, 3000, 0, 1],
    ['CNG', 'north-america', 1100, 500, 3000, 2],
    ['400', 'north-america', 400, 2000, 0, 1],
  ])('%s in %s is reported once each time', async ([type, toneRegion, ...shape]) => {
    const { caller, phone } = await call({}, { toneRegion });
    for (const report of ['yes', 'yes', 'no']) {
      await caller.ask(subscribe(`<signal type="${type}" report="${report}"/>`));
      await phone.say(cadence(...shape));
      await sleep(5000);
    }
    expect(notifications(caller)).toMatchObject(Array(2).fill({ tag: 'signal', type }));
  });
});

describe('maskdigits', () => {
  // Letters, so that no port, time or identifier in the log can look like them.
  const leaks = (world) => JSON.stringify(world.logs).match(/DA|CB|"(digits?|key)":/g);

  test('without it, the debug log has the digits', async () => {
    const { world, caller, phone } = await call();
    await phone.press('DA#');
    await caller.ask(collect(''));
    expect(leaks(world)).toContain('DA');
  });

  test('it covers keys typed ahead, and keys left over for the next request', async () => {
    const { world, caller, phone } = await call();
    await phone.press('DACB');
    expect((await caller.ask(collect('maskdigits="yes" maxdigits="2"'))).digits).toBe('DA');
    expect(await buffered(caller)).toBe('CB');
    expect(leaks(world)).toBeNull();
  });

  test('keys typed under a masked subscription stay masked after it', async () => {
    const { world, caller, phone } = await call();
    await caller.ask(subscribe('<keypress report="standard" maskdigits="yes"/>'));
    await phone.press('DA');
    await caller.ask(subscribe('<keypress report="none"/>'));
    expect(await buffered(caller)).toBe('DA');
    expect(leaks(world)).toBeNull();
  });
});
