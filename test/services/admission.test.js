import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Admission } from '../../src/services/call/admission.js';

test('a burst of calls is let in four to a turn, in order', async () => {
  const admission = new Admission();
  const admitted = [];
  for (let call = 0; call < 10; call++) admission.enter(() => admitted.push(call));
  expect(admitted).toHaveLength(4);
  await nextTurn();
  admission.enter(() => admitted.push('late'));
  expect(admitted).toHaveLength(8);
  await nextTurn();
  expect(admitted).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 'late']);
});

test('once the line is three seconds long, newcomers get 503 and those in it are still served', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const admission = new Admission();
  const admit = vi.fn();
  for (let call = 0; call < 5; call++) admission.enter(admit);
  vi.advanceTimersByTime(3001);
  expect(() => admission.enter(admit)).toThrow(expect.objectContaining({ code: 503 }));
  await nextTurn();
  admission.enter(admit);
  expect(admit).toHaveBeenCalledTimes(6);
});

test('while datagrams lie unread, only one call a turn is let in', async () => {
  const admission = new Admission();
  const admit = vi.fn();
  for (let call = 0; call < 20; call++) admission.enter(admit);
  for (let message = 0; message < 32; message++) admission.noteMessage();
  await nextTurn();
  expect(admit).toHaveBeenCalledTimes(4 + 1);
  await nextTurn();
  expect(admit).toHaveBeenCalledTimes(4 + 1 + 4);
});
