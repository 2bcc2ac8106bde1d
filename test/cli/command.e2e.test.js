import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Caller } from '../../src/apps/testing/caller.js';
import { freePorts, launch, listening, mscmld, ROOT, start } from '../harness/launch.js';
import { scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';

async function dial(server, user = 'ivr') {
  const caller = await Caller.dial(server.uri(user));
  onTestFinished(() => caller.close());
  return caller;
}

async function expectRefusal(flags, ...words) {
  const run = mscmld(['serve', ...flags], { env: freePorts() });
  expect(await run.exited).toBe(1);
  expect(run.stderr).toMatch(/^mscmld: .*\n$/);
  for (const word of words) expect(run.stderr).toContain(word);
}

const npmStart = (flags) =>
  start('npm', ['start', '--silent', '--ignore-scripts', '--', ...flags], {
    cwd: ROOT,
    env: { ...freePorts(), npm_config_update_notifier: 'false' },
  });

test('a flag beats a variable, which beats the file; the banner tells the truth', async () => {
  const directory = scratchDirectory();
  const file = join(directory, 'mscmld.json');
  mkdirSync(join(directory, 'takes'));
  writeFileSync(file, JSON.stringify({ workers: 4, rtpIo: 'libc', recordDir: 'takes' }));
  const env = { MSCMLD_CONFIG: file, MSCMLD_WORKERS: '3', MSCMLD_RTP_IO: 'dgram' };
  const server = await launch(['--workers', '2'], { env });
  expect(server.stderr).toContain('2 media threads (dgram)');
  expect(server.stderr).toContain(`Recordings  ${directory}/takes`);
  expect(await (await fetch(server.healthUrl)).text()).toBe('ok\n');
  const caller = await Caller.dial(/sip:annc\S+/.exec(server.stderr)[0]);
  onTestFinished(() => caller.close());
  await eventually(() => expect(caller.phone.heard().some((sample) => sample > 2000)).toBe(true));
});

describe('a start that cannot work gets one line and status 1', () => {
  test.for([
    [['--sip-port', 'five'], '--sip-port must be a whole number'],
    [['--sip-prot', '1'], 'Did you mean --sip-port?'],
    [['--config', 'no\nfile.json'], "file.json can't be read"],
    [['--media-dir', 'nowhere'], 'nowhere'],
    [['--record-dir', '/dev/null/takes'], '/dev/null/takes'],
    [['--voice', 'es=nowhere'], 'nowhere'],
    [['--ca-file', 'nowhere.pem'], 'nowhere.pem'],
    [['--fetch-allow', '127.0.0.0/99'], '127.0.0.0/99'],
    [['--host', '127.0.0.256'], '--host must be an IPv4 or IPv6 address'],
  ])('%j', ([flags, words]) => expectRefusal(flags, words));

  test('a busy HTTP port', async () => {
    const holder = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => holder.close());
    await once(holder, 'listening');
    const { port } = holder.address();
    await expectRefusal(['--http-port', port], `${port}`, 'in use');
  });

  test('a busy SIP port', async () => {
    const holder = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => holder.close());
    await once(holder, 'listening');
    const { port } = holder.address();
    await expectRefusal(['--sip-port', port], `${port}`, 'in use');
  });
});

describe('stopping', () => {
  test('Ctrl-C hangs up on calls, and a log file is whole', async () => {
    const file = join(scratchDirectory(), 'log');
    const stdout = openSync(file, 'w');
    onTestFinished(() => closeSync(stdout));
    const server = await launch([], { stdout });
    const caller = await dial(server);
    server.child.kill('SIGINT');
    await caller.ended;
    expect(await server.exited).toBe(0);
    expect(readFileSync(file, 'utf8')).toMatch(/"msg":"Call ended"}\n.*"msg":"Stopped"}\n$/);
  });

  test.for(['the last call ends', 'a second SIGTERM'])('SIGTERM drains until %s', async (end) => {
    const server = await launch();
    const caller = await dial(server);
    server.child.kill('SIGTERM');
    await eventually(() => expect(server.stdout).toContain('Draining'));
    await expect(dial(server)).rejects.toMatchObject({ code: 503 });
    expect(await caller.ask('<stop/>')).toMatchObject({ code: '200' });
    if (end === 'a second SIGTERM') server.child.kill('SIGTERM');
    else await caller.hangUp();
    expect(await server.exited).toBe(0);
    expect(server.logs().at(-1)).toMatchObject({ level: 'info', msg: 'Stopped' });
  });

  test.for(['closed', 'never read'])('calls go on when the log is %s', async (fate) => {
    const server = await launch(['--log-level', 'debug']);
    if (fate === 'closed') server.child.stdout.destroy();
    else server.child.stdout.pause();
    const caller = await dial(server);
    // Unknown attributes are logged, so this is more than a pipe holds.
    const attributes = Array.from({ length: 200 }, (_, i) => `${'a'.repeat(30)}${i}=""`).join(' ');
    for (let count = 0; count < 100; count++) {
      expect(await caller.ask(`<stop ${attributes}/>`)).toMatchObject({ code: '200' });
    }
    server.child.kill('SIGINT');
    expect(await once(server.child, 'exit')).toEqual([0, null]);
  });
});

describe('npm start', () => {
  test('passes flags and signals on to the server', async () => {
    const server = await listening(npmStart(['--rtp-io', 'dgram']));
    expect(server.stderr).toContain('(dgram)');
    server.child.kill('SIGTERM');
    expect(await server.exited).toBe(0);
    expect(server.logs().map(({ msg }) => msg)).toEqual(['Draining', 'Stopped']);
  });

  test('makes one attempt when the start fails', async () => {
    const run = npmStart(['--workers', '0']);
    expect(await run.exited).toBe(1);
    expect(run.stderr).toMatch(/^mscmld: --workers must be .*\n$/);
  });
});
