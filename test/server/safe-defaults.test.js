import { expect, test } from 'vitest';
import { amplitudeAt, rms } from '../harness/audio.js';
import { virtualWorld } from '../harness/world.js';

test('a leg whose <configure_leg> is faulty joins muted, as it may have asked to be', async () => {
  const world = await virtualWorld();
  const customer = await world.dial('conf=a');
  const coach = await world.dial('conf=a', { mscml: '<configure_leg mixmode="privat"/>' });
  coach.phone.hum(570);
  expect(await coach.nextResponse()).toMatchObject({ code: '400' });
  expect(rms(await customer.phone.listen(500))).toBe(0);

  await coach.ask('<configure_leg mixmode="full"/>');
  await customer.phone.listen(200);
  expect(amplitudeAt(await customer.phone.listen(200), 570)).toBeGreaterThan(5500);
});

test('a recording is played in place of the sample prompt of the same name', async () => {
  const caller = await (await virtualWorld()).dial();
  caller.phone.hum(570);
  await caller.ask('<playrecord recurl="welcome.wav" duration="300ms"/>');
  expect(await caller.ask('<play prompturl="welcome.wav"/>')).toMatchObject({
    playduration: '300',
  });
});
