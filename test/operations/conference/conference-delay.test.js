// Delay is from a packet leaving the talker to the packet with its sound reaching the listener.
import { expect, test } from 'vitest';
import { rms, tone } from '../../harness/audio.js';
import { seededRandom } from '../../harness/tools.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';
import { HUMS, join, peakOf } from './conference-rig.js';

async function pair() {
  const world = await virtualWorld();
  const [listener, talker] = [await join(world), await join(world)];
  talker.phone.hum(HUMS.a, 2000);
  /** `delaysOf` is as for the network, but only for the talker's audio. */
  const impair = (delaysOf) =>
    world.network.impair(({ from }) => (from.port === talker.phone.port ? delaysOf() : [0]));
  await sleep(1000);
  return { world, listener, talker, impair };
}

async function delayMs({ talker, listener }) {
  const from = listener.phone.packets.length;
  await talker.phone.say(tone(HUMS.c, 20, { amplitude: 20000 }));
  const sentMs = performance.now();
  await sleep(500);
  return listener.phone.packets.slice(from).find(({ pcm }) => peakOf(pcm) > 10000).atMs - sentMs;
}

function report(context, figures) {
  return context.annotate(`Delay: ${figures.map(Math.round).join(', ')} ms`);
}

test('a clean network has at most 20 ms, wherever in the tick a talker sends', async (context) => {
  const { world, listener, talker: first } = await pair();
  await first.hangUp();
  const delays = [];
  for (let i = 0; i < 10; i++) {
    await sleep(2);
    const talker = await join(world);
    await sleep(200);
    delays.push(await delayMs({ talker, listener }));
    await talker.hangUp();
  }
  await report(context, delays);
  expect(Math.max(...delays)).toBeLessThanOrEqual(20);
});

test('60 ms of jitter and 5% loss leave no gap in a voice', async (context) => {
  const call = await pair();
  const random = seededRandom(1);
  call.impair(() => (random() < 0.05 ? [] : [random() * 60]));
  await sleep(1000);
  const from = call.listener.phone.packets.length;
  await sleep(15_000);
  const levels = call.listener.phone.packets
    .slice(from)
    .map(({ pcm }) => rms(pcm) / (2000 / Math.SQRT2));
  expect(levels.length).toBeGreaterThanOrEqual(749);
  expect(Math.min(...levels)).toBeGreaterThan(0.25);
  expect(levels.filter((level) => level < 0.7).length).toBeLessThan(8);
  call.impair(() => [0]);
  const delay = await delayMs(call);
  await report(context, [delay]);
  expect(delay).toBeLessThanOrEqual(100);
});

test('the delay is back within two seconds of a two-second stall and its burst', async (context) => {
  const call = await pair();
  const before = await delayMs(call);
  const endMs = performance.now() + 2000;
  call.impair(() => [Math.max(0, endMs - performance.now())]);
  await sleep(2000 + 1900);
  const after = await delayMs(call);
  await report(context, [before, after]);
  expect(after).toBeCloseTo(before, 0);
});

test.for(['slow', 'fast'])(
  'a sender whose clock is %s by a thousandth adds no delay',
  async (pace, context) => {
    const sign = pace === 'slow' ? 1 : -1;
    const call = await pair();
    // Packets that take ever longer, or ever less long, arrive as those of such a clock do.
    const startMs = performance.now();
    const transitMs = () => (sign < 0 ? 50 : 0) + (sign * (performance.now() - startMs)) / 1000;
    call.impair(() => [transitMs()]);
    const delays = [];
    for (let i = 0; i < 4; i++) {
      await sleep(11_000);
      delays.push((await delayMs(call)) - transitMs());
    }
    call.impair(() => [0]);
    await sleep(100);
    await report(context, delays);
    expect(Math.max(...delays)).toBeLessThanOrEqual(40);
  },
);
