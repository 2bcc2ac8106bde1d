import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SerialQueue } from '../../src/support/async.js';
import { tone } from '../harness/audio.js';
import { propertyRuns } from '../harness/tools.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const PLACES = ['ivr', 'conf=a', 'conf=b', 'conf=small'];
/** These run until they end or are stopped; the others are answered at once. */
const LASTING = [
  '<play prompturl="a.wav"/>',
  '<playcollect maxdigits="2" firstdigittimer="infinite"/>',
  '<playcollect prompturl="a.wav" firstdigittimer="50ms"/>',
  '<playrecord recurl="take.wav" duration="200ms"/>',
];
const INSTANT = [
  '<stop/>',
  '<configure_leg mixmode="parked"/>',
  '<configure_leg mixmode="full"/>',
  '<play repeat="often"/>',
];
const DIRECTIONS = ['sendrecv', 'sendonly', 'inactive'];

const action = fc.oneof(
  { weight: 8, arbitrary: fc.record({ request: fc.constantFrom(...LASTING, ...INSTANT) }) },
  { weight: 2, arbitrary: fc.record({ key: fc.constantFrom('1', '#', '*') }) },
  {
    weight: 2,
    arbitrary: fc.record({ direction: fc.constantFrom(...DIRECTIONS), lateOffer: fc.boolean() }),
  },
  {
    weight: 4,
    arbitrary: fc.record({ place: fc.constantFrom(...PLACES), lateOffer: fc.boolean() }),
  },
  { weight: 1, arbitrary: fc.constant({ hangUp: true }) },
);
const step = fc.record({ who: fc.nat(2), pauseMs: fc.constantFrom(0, 0, 0, 7, 90), action });

function act(world, party, { request, key, direction, place, lateOffer, hangUp }) {
  const { caller, sent } = party;
  if (hangUp) return caller.session.bye();
  if (key) return caller.phone.press(key, { durationMs: 40, gapMs: 0 });
  if (request) return caller.send(request.replace(/^<\w+/, `$& id="${sent.push(request) - 1}"`));
  const editSdp = (sdp) => sdp.replace('sendrecv', direction ?? 'sendrecv');
  // A phone makes one offer at a time.
  return party.offers
    .run(
      () =>
        caller.session.active &&
        caller.reinvite({ uri: place && world.uri(place), lateOffer, editSdp }),
    )
    .catch((error) => expect([place, error.code]).toEqual(['conf=small', 486]));
}

function checkResponses({ caller, sent }, complete) {
  const ids = caller.received.map(({ id }) => Number(id));
  if (complete) expect(ids.toSorted((a, b) => a - b)).toEqual([...sent.keys()]);
  expect(new Set(ids).size).toBe(ids.length);
  expect(caller.received.filter(({ code }) => code !== '200' && code !== '400')).toEqual([]);
  // Only a request that ran for a time can be overtaken, and only by one that doesn't stop it.
  const ran = ({ id, code }) => code === '200' && LASTING.includes(sent[id]);
  const stopping = (response) => ran(response) || response.request === 'stop';
  for (const inOrder of [stopping, (response) => !ran(response)]) {
    const some = caller.received.filter(inOrder).map(({ id }) => Number(id));
    expect(some).toEqual(some.toSorted((a, b) => a - b));
  }
}

test('in any order of events, each request gets one response, in order, and nothing leaks (property)', async () => {
  const world = await virtualWorld();
  world.prompt('a.wav', tone(700, 120));
  const starts = fc.array(fc.constantFrom(...PLACES.slice(0, 3)), { minLength: 3, maxLength: 3 });
  const run = async (places, script) => {
    await world.control('small', 'reservedtalkers="1"');
    const parties = [];
    for (const place of places)
      parties.push({ caller: await world.dial(place), sent: [], offers: new SerialQueue() });
    const pending = [];
    for (const { who, pauseMs, action } of script) {
      if (parties[who].caller.session.active) pending.push(act(world, parties[who], action));
      if (pauseMs > 0) await sleep(pauseMs);
    }
    await Promise.all(pending);
    for (const party of parties) {
      const { active } = party.caller.session;
      if (active) {
        await act(world, party, { request: '<stop/>' });
        const last = String(party.sent.length - 1);
        while ((await party.caller.nextResponse()).id !== last);
      }
      checkResponses(party, active);
    }
    for (const caller of world.callers.splice(0).reverse()) await caller.hangUp();
    await eventually(() =>
      expect(new Set(Object.values(world.server.usage()))).toEqual(new Set([0])),
    );
  };
  const script = fc.array(step, { maxLength: 40, size: 'max' });
  await fc.assert(fc.asyncProperty(starts, script, run), {
    ...propertyRuns(40),
    endOnFailure: true,
  });
});
