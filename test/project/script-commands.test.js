import { afterEach, expect, test, vi } from 'vitest';
import { retried, run } from '../../scripts/commands.js';

afterEach(() => vi.useRealTimers());

function failing(times) {
  const seen = { limits: [], pausesMs: [] };
  const attempt = async ({ seconds, number }) => {
    seen.limits.push(seconds);
    if (number <= times) throw new Error(`reset ${number}`);
    return 'installed';
  };
  const pause = (ms) => seen.pausesMs.push(ms);
  return { seen, outcome: retried(attempt, { pause, report: () => undefined }) };
}

test('an install that breaks twice is tried again, with more time', async () => {
  const { seen, outcome } = failing(2);
  expect(await outcome).toBe('installed');
  expect(seen).toEqual({ limits: [180, 360, 540], pausesMs: [2000, 5000] });
});

test('an install that always breaks fails with its last error', async () => {
  await expect(failing(Infinity).outcome).rejects.toThrow('reset 6');
});

test('a failed command is reported with its output', async () => {
  const ended = run('sh', ['-c', 'echo "$0" >&2; exit 3', 'ECONNRESET'], { seconds: 100 });
  await expect(ended).rejects.toThrow('ended with 3.\nECONNRESET');
});

test('a missing command is reported', async () => {
  await expect(run('/no/such/npm', [], { seconds: 100 })).rejects.toThrow("couldn't start");
});

test('a hung command is killed with the child that holds its output open', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const ended = run('sh', ['-c', 'sleep 600 & echo started; wait'], { seconds: 120 });
  await new Promise((started) => ended.child.stdout.once('data', started));
  vi.advanceTimersByTime(120_000);
  await expect(ended).rejects.toThrow('took more than 120 s');
});
