// Real processes and threads that die or run out of something.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Caller } from '../../../src/apps/testing/caller.js';
import { amplitudeAt, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { freePorts, launch, listening, ROOT, start } from '../../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { ownRtpPorts, realWorld } from '../../harness/world.js';

const record = (name, more = '') =>
  `<playrecord recurl="${name}" beep="no" initsilence="infinite" endsilence="infinite" ${more}/>`;
const bySox = async (path) => samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));

async function dial(server, user = 'ivr') {
  const caller = await Caller.dial(server.uri(user));
  onTestFinished(() => caller.close());
  return caller;
}

/** Waits until each of `count` drafts holds more than `samples`. */
function draftsHold(directory, count, samples) {
  return eventually(() => {
    const drafts = readdirSync(directory).filter((name) => name.startsWith('.mscmld-'));
    const full = drafts.filter((name) => statSync(join(directory, name)).size > samples + 100);
    expect(full).toHaveLength(count);
  });
}

/** Whether any 100 ms hold the tone. A busy machine may leave gaps elsewhere. */
function holdsTone(pcm, hz) {
  const pieces = Array.from({ length: pcm.length / 800 }, (_, i) => i * 800);
  return pieces.some((at) => amplitudeAt(pcm.subarray(at, at + 800), hz) > 2000);
}

function launchUnder(limit, flags) {
  const command = [process.execPath, `${ROOT}dist/cli/main.js`, 'serve', ...flags];
  return listening(start('prlimit', [limit, ...command], { env: freePorts() }));
}

test('after kill -9 the next start names playable recordings, and an old file is whole', async (context) => {
  needs(context, 'sox');
  const directory = scratchDirectory();
  const old = wavFile(tone(900, 500));
  writeFileSync(join(directory, 'old.wav'), old);
  const first = await launch(['--record-dir', directory]);
  for (const request of [
    record('new.wav'),
    record('old.wav'),
    record('old.wav', 'mode="append"'),
  ]) {
    const caller = await dial(first);
    caller.phone.hum(400);
    await caller.send(request);
  }
  await draftsHold(directory, 3, 12_000);
  first.child.kill('SIGKILL');
  await first.exited;

  const second = await launch(['--record-dir', directory]);
  const named = () =>
    second.logs().flatMap(({ msg, path }) => (/^Recovered/.test(msg) ? path : []));
  await eventually(() => expect(named()).toHaveLength(3));
  expect(named()).toContain(join(directory, 'new.wav'));
  for (const pcm of await Promise.all(named().map(bySox))) {
    expect([pcm.length > 6000, holdsTone(pcm, 400)]).toEqual([true, true]);
  }
  expect(old.equals(readFileSync(join(directory, 'old.wav')))).toBe(true);
  expect(readdirSync(directory)).toHaveLength(4);
});

test('a file that the kernel lets grow no more ends with an error, and is kept', async (context) => {
  needs(context, 'sox');
  needs(context, 'util-linux', 'prlimit');
  const directory = scratchDirectory();
  const caller = await dial(await launchUnder('--fsize=6000', ['--record-dir', directory]));
  expect(await caller.ask(record('a.wav'))).toMatchObject({ code: '500', reason: 'error' });
  expect((await bySox(join(directory, 'a.wav'))).length).toBeGreaterThan(5900);
  expect(await caller.ask(record('b.wav', 'duration="100"'))).toMatchObject({ code: '200' });
});

test('short of descriptors, new calls get 503 and the others still play and record', async (context) => {
  needs(context, 'util-linux', 'prlimit');
  const server = await launchUnder('--nofile=160', []);
  const callers = [];
  const fillUp = async () => {
    while (callers.length < 80) callers.push(await dial(server));
  };
  await expect(fillUp()).rejects.toMatchObject({ code: 503 });
  const prompt = '<prompt duration="40" stoponerror="yes"><audio url="welcome.wav"/></prompt>';
  const useFiles = async (caller, index) => [
    (await caller.ask(record(`${index}.wav`, 'duration="200"'))).code,
    (await caller.ask(`<play>${prompt}</play>`)).code,
  ];
  expect(new Set((await Promise.all(callers.map(useFiles))).flat())).toEqual(new Set(['200']));
  expect(server.stdout).toContain('The limit of 160 open files');
  await callers[0].hangUp();
  await eventually(() => dial(server));
});

test.for(['auto', 'dgram', ...(process.platform === 'linux' ? ['libc'] : [])])(
  'a media thread that dies costs only its own calls, with --rtp-io %s',
  async (rtpIo, context) => {
    needs(context, 'sox');
    const workers = [];
    const keep = (worker) => workers.push(worker);
    process.on('worker', keep);
    onTestFinished(() => process.off('worker', keep));
    const firstPort = parseInt(ownRtpPorts());
    const world = await realWorld({ rtpIo, rtpPorts: `${firstPort}-${firstPort + 5}` });
    world.expectsErrors = true;
    // A lone leg goes to the first thread, and a room to the emptier one.
    const victim = await world.dial();
    const [talker, listener] = [await world.dial('conf=a'), await world.dial('conf=a')];
    victim.phone.hum(400);
    await victim.send(record('a.wav'));
    await draftsHold(world.recordDir, 1, 4000);

    await workers[0].terminate();
    await victim.ended;
    expect(victim.received).toMatchObject([{ request: 'playrecord', reason: 'stopped' }]);
    expect(holdsTone(await bySox(join(world.recordDir, 'a.wav')), 400)).toBe(true);
    talker.phone.hum(800);
    await eventually(() => expect(holdsTone(listener.phone.heard(), 800)).toBe(true));

    // With the second thread gone too, only a replacement can serve, on the ports of the dead.
    await workers[1].terminate();
    await Promise.all([talker.ended, listener.ended]);
    for (let count = 0; count < 3; count++) {
      expect(await (await eventually(() => world.dial())).phone.listen(40)).not.toHaveLength(0);
    }
    expect(workers).toHaveLength(4);
  },
);
