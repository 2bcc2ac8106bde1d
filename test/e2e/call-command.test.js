import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mscmld } from '../support/launch.js';
import { eventually } from '../support/virtual-time.js';
import { realWorld } from '../support/world.js';

test('the command calls over TCP, and on Ctrl-C hangs up, saves and exits', async () => {
  const world = await realWorld({ workers: 1 });
  const steps = ['--play', 'goodbye.wav', '--wait', 'bye', '--connect-timeout', '1m'];
  const run = mscmld(['call', world.uri('ivr;transport=tcp'), ...steps, '--save', 'heard.wav']);
  await eventually(() => expect(run.stdout).toContain('reason="EOF"'));
  run.child.kill('SIGINT');
  expect(await run.exited).toBe(130);
  expect(run.stdout).toMatch(/-> BYE\n[^]*Saved/);
  expect(readFileSync(join(run.cwd, 'heard.wav')).length).toBeGreaterThan(320);
});
