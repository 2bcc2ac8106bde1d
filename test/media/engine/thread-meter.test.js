import { expect, test } from 'vitest';
import { ThreadMeter } from '../../../src/media/engine/thread-meter.js';

test('each tick is counted under the first bound that it does not pass', () => {
  const writer = new ThreadMeter();
  for (const lateMs of [-0.2, 1, 1.5, 20, 501]) writer.noteTick(lateMs);
  expect(new ThreadMeter(writer.memory).lateness).toEqual({
    ticks: [2, 1, 0, 0, 1, 0, 0, 0, 1],
    sumMs: 523.5,
  });
});

test('the total of lost packets does not fall when a straggler comes', () => {
  const meter = new ThreadMeter();
  const none = { packetsSent: 0, packetsReceived: 0, packetsLate: 0, concealedMs: 0 };
  const counted = { ...none, packetsLost: 0 };
  const totals = [3, 2, 3, 5].map((packetsLost) => {
    meter.noteTraffic({ ...none, packetsLost }, counted);
    return meter.total('packetsLost');
  });
  expect(totals).toEqual([3, 3, 3, 5]);
});
