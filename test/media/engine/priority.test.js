import { expect, test } from 'vitest';
import { RealTimePriority } from '../../../src/media/engine/thread/priority.js';

test('a nearly full media thread leaves the real-time class until it has time to spare', () => {
  const load = { sustained: 0 };
  const changes = [];
  const priority = new RealTimePriority((on) => changes.push([load.sustained, on]), load);
  for (load.sustained of [0.2, 0.8, 0.9, 1, 0.8, 0.7, 0.8]) priority.review();
  expect(changes).toEqual([
    [0.9, false],
    [0.7, true],
  ]);
});
