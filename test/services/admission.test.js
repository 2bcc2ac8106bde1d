import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Admission } from '../../src/services/call/admission.js';

let engine;
let admission;
let turnEnds;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout'] });
  turnEnds = [];
  vi.stubGlobal('setImmediate', (action) => turnEnds.push(action));
  engine = { openingLegs: 0 };
  admission = new Admission(engine);
});

afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

function nextTurn() {
  for (const action of turnEnds.splice(0)) action();
}

test('a burst of calls is let in eight to a turn, in order', () => {
  const admitted = [];
  for (let call = 0; call < 18; call++) admission.enter(() => admitted.push(call));
  expect(admitted).toHaveLength(8);
  nextTurn();
  admission.enter(() => admitted.push(18));
  expect(admitted).toHaveLength(16);
  nextTurn();
  expect(admitted).toEqual([...Array(19).keys()]);
});

test('while datagrams lie unread, only one call a turn is let in', () => {
  const admit = vi.fn();
  for (let call = 0; call < 20; call++) admission.enter(admit);
  for (let message = 0; message < 32; message++) admission.noteMessage();
  nextTurn();
  expect(admit).toHaveBeenCalledTimes(8 + 1);
  nextTurn();
  expect(admit).toHaveBeenCalledTimes(8 + 1 + 8);
});

test('while many legs wait for their ports, only one call a millisecond is let in', () => {
  const admit = vi.fn();
  for (let call = 0; call < 100; call++) admission.enter(admit);
  engine.openingLegs = 32;
  for (let turn = 0; turn < 10; turn++) nextTurn();
  expect(admit).toHaveBeenCalledTimes(8);
  vi.advanceTimersByTime(1);
  expect(admit).toHaveBeenCalledTimes(8 + 1);
  nextTurn();
  engine.openingLegs = 0;
  vi.advanceTimersByTime(1);
  expect(admit).toHaveBeenCalledTimes(8 + 1 + 8);
});

describe('with a server that sets up 2,000 calls a second', () => {
  /** Offers calls for a second. `speed` slows the server down. */
  function second(offered, speed = 1) {
    const result = { admitted: 0, refused: 0, longestWaitMs: 0 };
    second.current = result;
    for (let ms = 0; ms < 1000; ms += 4) {
      for (let call = 0; call < offered / 250; call++) offer();
      vi.advanceTimersByTime(4);
      if ((ms / 4) % (1 / speed) === 0) nextTurn();
    }
    return result;
  }

  function offer() {
    if (admission.screen() === 'refuse') return void second.current.refused++;
    const sinceMs = performance.now();
    admission.enter(() => {
      const result = second.current;
      result.admitted++;
      result.longestWaitMs = Math.max(result.longestWaitMs, performance.now() - sinceMs);
    });
  }

  const seconds = (count, ...load) => Array.from({ length: count }, () => second(...load));
  const total = (results, field) => results.reduce((sum, each) => sum + each[field], 0);

  test('a burst of twice as many refuses nobody', () => {
    const results = [second(5000), ...seconds(2, 0)];
    expect(total(results, 'admitted')).toBe(5000);
  });

  test('a slow start refuses nobody', () => {
    const results = [...seconds(3, 1500, 1 / 4), ...seconds(10, 1500), second(0)];
    expect(total(results, 'admitted')).toBe(13 * 1500);
  });

  test.each([2500, 4000, 10_000])(
    '%i a second leave it at full speed with a short queue',
    (rate) => {
      const [onset, overload, end] = [seconds(20, rate), seconds(10, rate), second(0)];
      for (const { admitted, longestWaitMs } of overload) {
        expect(admitted).toBeGreaterThan(1900);
        expect(longestWaitMs).toBeLessThan(rate / 15);
      }
      expect(Math.max(...onset.map((each) => each.longestWaitMs))).toBeLessThan(3000);
      const all = [...onset, ...overload, end];
      expect(total(all, 'admitted') + total(all, 'refused')).toBe(30 * rate);
    },
  );

  test('a slower server refuses calls once the oldest has waited 3 s', () => {
    const refused = seconds(8, 500, 1 / 10).map((each) => each.refused > 0);
    expect(refused.indexOf(true)).toBeOneOf([4, 5]);
  });

  test('after an overload, it takes a burst again', () => {
    seconds(10, 4000);
    seconds(3, 1000);
    expect(total([second(4000), second(0), second(0)], 'refused')).toBe(0);
  });
});
