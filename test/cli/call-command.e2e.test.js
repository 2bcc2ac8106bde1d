import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand } from '../harness/command.js';
import { mscmld } from '../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld } from '../harness/world.js';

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

test('a call over TLS needs both sides to trust the other', async (context) => {
  needs(context, 'openssl');
  const directory = scratchDirectory();
  const [tlsCert, tlsKey] = ['cert.pem', 'key.pem'].map((name) => join(directory, name));
  await outputOf('openssl', [
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost'.split(
      ' ',
    ),
    ...['-addext', 'subjectAltName=DNS:localhost', '-out', tlsCert, '-keyout', tlsKey],
  ]);
  const world = await realWorld({ tlsPort: 0, tlsCert, tlsKey, tlsClientCa: tlsCert, workers: 1 });
  const uri = `sips:ivr@localhost:${world.server.layeredPorts.TLS}`;
  const call = ['call', uri, '--send', '<stop/>', '--connect-timeout', '1m'];
  const own = ['--tls-cert', tlsCert, '--tls-key', tlsKey];
  expect(await runCommand([...call, ...own, '--ca-file', tlsCert])).toMatchObject({ code: 0 });
  const untrusted = await runCommand([...call, ...own]);
  expect(untrusted).toMatchObject({ code: 3, stderr: expect.stringMatching(/self.signed/) });
});
