import { expect, test } from 'vitest';
import { LoadGauge } from '../../../src/media/engine/load-gauge.js';
import {
  hasRoomForVideo,
  threadForLeg,
  threadForRoom,
} from '../../../src/media/engine/thread-choice.js';

/** A thread that has worked `busyMs` of every 5 ms slot, for `forMs`. */
function thread(legs, busyMs, forMs = 10_000) {
  const load = new LoadGauge();
  for (let ms = 0; ms < forMs; ms += 5) load.note(busyMs, 5);
  return { alive: true, load, endpoints: { size: legs }, rooms: 0 };
}

test.for([
  ['stays on the first thread while it is comfortable', thread(800, 2), 0],
  ['goes to the next once the first is over half busy', thread(800, 3), 1],
  ['goes to the next within 200 ms of a burst of dear calls', thread(150, 5, 200), 1],
  ['goes to the next when many have come and not yet cost anything', thread(2000, 0), 1],
  ['passes over a dead thread', { ...thread(0, 0), alive: false }, 1],
])('a lone leg %s', ([, first, expected]) => {
  const threads = [first, thread(0, 0)];
  expect(threads.indexOf(threadForLeg(threads))).toBe(expected);
});

test('a room goes to the thread with the most to spare, not the fewest legs', () => {
  const threads = [thread(100, 4), thread(500, 1)];
  expect(threadForRoom(threads)).toBe(threads[1]);
});

test.for([
  ['joins many small rooms on a lightly loaded thread', 30, 300, 1, 0],
  ['keeps away from the first rooms, which may yet grow large', 2, 20, 0.1, 1],
  ['keeps away from rooms that are still nearly empty', 30, 60, 0.2, 1],
  ['keeps away from large rooms', 3, 600, 1, 1],
  ['leaves small rooms space to grow', 30, 300, 2, 1],
])('a new room %s', ([, rooms, legs, busyMs, expected]) => {
  const threads = [{ ...thread(rooms + legs, busyMs), rooms }, thread(0, 0)];
  expect(threads.indexOf(threadForRoom(threads))).toBe(expected);
});

test('calls get 503 when every thread has been full for a while, and not for one stall', () => {
  const full = () => thread(2500, 4.9);
  expect(() => threadForLeg([full(), full()])).toThrow(expect.objectContaining({ code: 503 }));
  const stalled = thread(1000, 2);
  stalled.load.note(3000, 5);
  expect(threadForLeg([stalled])).toBe(stalled);
});

test('video is declined well before calls are refused, but not for a starved thread', () => {
  expect(hasRoomForVideo(thread(200, 3))).toBe(true);
  expect(hasRoomForVideo(thread(200, 3.5))).toBe(false);
  expect(hasRoomForVideo(thread(5, 5))).toBe(true);
});
