import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { rms, samplesOf, tone } from '../harness/audio.js';
import { freePort, ROOT, start } from '../harness/launch.js';
import { needs, outputOf } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld } from '../harness/world.js';

const CAP_NET_RAW = 1n << 13n;

function needsRawSockets(context) {
  const [, held] = /CapEff:\s*(\w+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  if (BigInt(`0x${held}`) & CAP_NET_RAW) return;
  const advice = 'SIPp needs raw sockets to play a capture: run as root';
  console.warn(`Skipped "${context.task.name}". ${advice}`);
  context.skip(advice);
}

/** Resolves once SIPp has completed all its calls. */
async function sipp(world, scenario, calls, flags = '') {
  const run = start('sipp', [
    `127.0.0.1:${world.server.sipPort}`,
    ...['-sf', `${ROOT}examples/sipp/${scenario}.xml`, '-m', calls, '-p', await freePort()],
    ...`-i 127.0.0.1 -mi 127.0.0.1 -ci 127.0.0.1 -bind_local -nostdin ${flags}`.trim().split(' '),
    ...['-default_behaviors', 'all,-abortunexp', '-timeout', '100s', '-timeout_error'],
  ]);
  expect(await run.exited, run.stderr.slice(-2000) + run.stdout.slice(-4000)).toBe(0);
  expect(run.stdout).toMatch(new RegExp(`Successful call .*\\| +${calls} `));
  return run;
}

const finished = (world) =>
  world.logs.filter(({ message }) => message === 'An MSCML request ended');

test("SIPp's own captures of 1234# are collected", async (context) => {
  needs(context, 'sip-tester', 'sipp');
  needsRawSockets(context);
  const world = await realWorld();
  await sipp(world, 'playcollect', 1);
  expect(finished(world)).toMatchObject([{ reason: 'returnkey', digits: '1234' }]);
});

test("SIPp's keys are collected after it answers our offer, holds and resumes", async (context) => {
  needs(context, 'sip-tester', 'sipp');
  needsRawSockets(context);
  const world = await realWorld();
  await sipp(world, 'late-offer', 1);
  expect(finished(world)).toMatchObject([{ reason: 'returnkey', digits: '12' }]);
});

test("SIPp's own capture of speech is recorded", async (context) => {
  needs(context, 'sip-tester', 'sipp');
  needs(context, 'sox');
  needsRawSockets(context);
  const world = await realWorld();
  await sipp(world, 'playrecord', 1);
  const file = join(world.recordDir, 'sipp-1.wav');
  const pcm = samplesOf(await outputOf('sox', [file, '-t', 's16', '-']));
  expect(pcm).toHaveLength(24000);
  expect(rms(pcm)).toBeGreaterThan(100);
});

test("SIPp's control leg opens a room and closes it", async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const world = await realWorld();
  await sipp(world, 'conference-control', 1, '-s room -d 100');
  expect(world.logs.filter(({ message }) => message === 'Call ended')).toHaveLength(1);
  expect(finished(world)).toMatchObject([{ request: 'configure_conference' }]);
});

test("SIPp's callers stay in a room until its control leg leaves", async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const world = await realWorld();
  const control = await world.control('room');
  const closeWhenFull = async () => {
    await eventually(() => {
      expect(finished(world).filter(({ request }) => request === 'configure_leg')).toHaveLength(3);
      expect(world.server.usage()).toMatchObject({ calls: 4, conferences: 1, transactions: 0 });
    });
    await control.hangUp();
  };
  await Promise.all([sipp(world, 'conference-caller', 3, '-s room -l 3'), closeWhenFull()]);
});

test('500 calls complete while SIPp loses 10%, and no request runs twice', async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const world = await realWorld({ workers: 1 });
  // A short prompt and few calls at once, so that a busy machine slows the run but never swamps it.
  world.prompt('thank-you.wav', tone(700, 40));
  const flags = '-r 125 -l 40 -lost 10 -max_retrans 60 -max_invite_retrans 60 -T2 1000';
  const { stdout } = await sipp(world, 'play', 500, `${flags} -max_non_invite_retrans 60`);
  const resentInfos = Number(/INFO -+> +\d+ +(\d+)/.exec(stdout)[1]);
  expect(resentInfos).toBeGreaterThan(20);
  const plays = finished(world);
  expect(plays.map(({ reason }) => reason)).toEqual(Array(500).fill('EOF'));
  expect(new Set(plays.map(({ callId }) => callId)).size).toBe(500);
  await eventually(() => {
    expect(world.logs.filter(({ message }) => message === 'Call ended')).toHaveLength(500);
  });
});
