// A press that spans a move, or comes both in an INFO and in the media, is one key.
import { describe, expect, test } from 'vitest';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const collect = (inside = '') =>
  `<playcollect firstdigittimer="100" interdigittimer="100">${inside}</playcollect>`;

describe('a move to another thread', () => {
  /** Each move is `afterMs` into the keys. In-band audio is `lagMs` behind the events. */
  async function acrossMoves({ keys, as, durationMs, lagMs = 0, grammar }, ...times) {
    const world = await virtualWorld();
    for (const id of [0, 1]) await world.dial(`conf=${id}`);
    const caller = await world.dial('conf=1');
    const { phone } = caller;
    const isAudio = ({ from, bytes }) => from.port === phone.port && bytes.length > 100;
    world.network.impair((packet) => [isAudio(packet) ? lagMs : 0]);
    await sleep(500);
    const results = new Set();
    for (const [index, afterMs] of times.entries()) {
      const pressed = phone.press(keys, { as, durationMs });
      await sleep(afterMs);
      await caller.reinvite({ uri: world.uri(`conf=${index % 2}`) });
      await pressed.then(() => sleep(400));
      const { reason, digits } = await caller.ask(collect(grammar));
      results.add(`${reason} ${digits}`);
    }
    world.network.impair(() => [0]);
    await sleep(lagMs);
    return [...results];
  }

  test.for([
    ['event', 0],
    ['both', 0],
    ['both', 200],
  ])('neither loses nor doubles a key as %s, with tones %i ms late', async ([as, lagMs]) => {
    const results = await acrossMoves({ keys: '55', as, lagMs }, 60, 100, 220, 300);
    expect(results).toEqual(['timeout 55']);
  });

  test.for(['event', 'tone', 'both'])('leaves a key held as %s long', async (as) => {
    const press = { keys: '5', as, durationMs: 1300, grammar: '<regex value="L5"/>' };
    expect(await acrossMoves(press, 100, 700)).toEqual(['match 5']);
  });
});

describe('a gateway that also sends INFO', () => {
  async function call() {
    const world = await virtualWorld({ infoDtmf: true });
    const caller = await world.dial('ivr');
    const relay = (key) =>
      caller.session.info([
        { type: 'application/dtmf-relay', content: Buffer.from(`Signal=${key}\r\n`) },
      ]);
    return { caller, phone: caller.phone, relay };
  }

  test.for([
    ['event', 0],
    ['tone', 0],
    ['both', 100],
    ['tone', 500],
  ])('with each key as %s, and its INFO %i ms after its start', async ([as, afterMs]) => {
    const { caller, phone, relay } = await call();
    for (const key of '1121') {
      void sleep(afterMs).then(() => relay(key));
      await phone.press(key, { as });
    }
    await sleep(700);
    await relay('1');
    expect((await caller.ask(collect())).digits).toBe('11211');
  });

  test('the tone that follows an INFO neither stops a recording nor is speech', async () => {
    const { caller, phone, relay } = await call();
    await caller.send('<playcollect maxdigits="1" returnkey=""/>');
    await relay('1');
    await caller.nextResponse();
    await caller.send('<playrecord recurl="a.wav" beep="no" initsilence="1s"/>');
    await sleep(200).then(() => phone.press('1', { as: 'tone', durationMs: 400 }));
    expect(await caller.nextResponse()).toMatchObject({ reason: 'init_silence', digits: '' });
  });
});
