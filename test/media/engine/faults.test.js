// A bug in the work of one leg or room, stood in for by a method that throws.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Leg } from '../../../src/media/engine/thread/leg.js';
import { Player } from '../../../src/media/engine/thread/player.js';
import { Room } from '../../../src/media/engine/thread/room.js';
import { amplitudeAt, tone } from '../../harness/audio.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const PLAY = '<play id="p"><prompt repeat="infinite"><audio url="a.wav"/></prompt></play>';

/** From now on `method` throws, always, for the instances that `isVictim` picks. */
function breakMethod({ prototype }, method, isVictim = () => true) {
  const original = prototype[method];
  const spy = vi.spyOn(prototype, method).mockImplementation(function (...args) {
    if (isVictim(this)) throw new Error('a planted bug');
    return original.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
}

async function worldWithPair(settings) {
  const world = await virtualWorld({ workers: 1, ...settings });
  world.expectsErrors = true;
  world.prompt('a.wav', tone(700, 1000));
  const [talker, listener] = [await world.dial('conf=a'), await world.dial('conf=a')];
  talker.phone.hum(800);
  const expectOnlyVictimsEnded = async (victims) => {
    await Promise.all(victims.map(({ ended }) => ended));
    await sleep(200);
    expect(amplitudeAt(await listener.phone.listen(200), 800)).toBeGreaterThan(5000);
    expect(world.server.usage()).toMatchObject({ calls: 2, ports: 2, conferences: 1 });
    const errors = world.logs.filter(({ level }) => level === 'error');
    expect(errors).toMatchObject([{ cause: expect.stringContaining('a planted bug') }]);
  };
  return { world, expectOnlyVictimsEnded };
}

test.for(
  Object.entries({ ivr: 'sendPrompt', 'conf=a': 'sendCommonMix' }).flatMap(([user, sending]) =>
    ['prepareRead', 'listen', 'halfTick', sending].map((method) => [method, user]),
  ),
)('a bug in %s of a leg in %s ends only its call', async ([method, user]) => {
  const { world, expectOnlyVictimsEnded } = await worldWithPair();
  const editSdp = (sdp) => sdp.replace(/a=ptime:\d+/, 'a=ptime:10');
  const victim = await world.dial(user, { codecs: ['G722'], editSdp });
  if (user === 'ivr') await victim.send(PLAY);
  breakMethod(Leg, method, (leg) => leg.wide);
  await expectOnlyVictimsEnded([victim]);
  expect(victim.received).toHaveLength(user === 'ivr' ? 1 : 0);
});

test('a player that is broken throughout ends only its call', async () => {
  const { world, expectOnlyVictimsEnded } = await worldWithPair();
  const victim = await world.dial();
  for (const method of ['sendStored', 'result']) breakMethod(Player, method);
  await victim.send(PLAY);
  await expectOnlyVictimsEnded([victim]);
  expect(victim.received).toMatchObject([{ id: 'p' }]);
});

test('a bug in a mixer ends only that room, and its recording is kept', async () => {
  const { world, expectOnlyVictimsEnded } = await worldWithPair();
  const control = await world.control('b');
  const member = await world.dial('conf=b');
  member.phone.hum(600);
  await control.send('<playrecord recurl="b.wav" beep="no"/>');
  await sleep(1000);
  breakMethod(Room, 'tick', (room) => room.legs().length === 1);
  await expectOnlyVictimsEnded([control, member]);
  expect(parseInt(control.received[1].recduration)).toBeGreaterThan(900);
});
