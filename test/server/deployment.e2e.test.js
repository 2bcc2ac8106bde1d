import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launch, ROOT, start } from '../harness/launch.js';
import { scratchDirectory } from '../harness/tools.js';

const textOf = (name) => readFileSync(join(ROOT, name), 'utf8');

/** The Dockerfile's own command, with the checkout in the place of /app. */
function healthCheck(env) {
  const words = JSON.parse(/^HEALTHCHECK .* CMD (.*)$/m.exec(textOf('Dockerfile'))[1]);
  const [command, ...args] = words.map((word) => word.replace('/app/', ROOT));
  return start(command, args, { env });
}

test("the image's health check finds a server from its config file", async () => {
  const server = await launch();
  const file = join(scratchDirectory(), 'config.json');
  writeFileSync(file, JSON.stringify({ httpPort: Number(new URL(server.healthUrl).port) }));
  const check = healthCheck({ MSCMLD_CONFIG: file });
  expect(await check.exited, check.stdout + check.stderr).toBe(0);
});

test.each([
  ['an error', (_, response) => response.writeHead(500).end()],
  ['a dropped connection', (request) => request.socket.destroy()],
])("the image's health check fails on %s", async (_, answer) => {
  const web = createServer(answer);
  await once(web.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void web.close());
  const { port } = web.address();
  const check = healthCheck({ MSCMLD_HTTP_PORT: String(port) });
  expect(await check.exited).toBe(1);
  expect(check.stdout).toContain(`http://127.0.0.1:${port}/healthz: `);
});

test('the image gets every directory that the package has', () => {
  const { files } = JSON.parse(textOf('package.json'));
  for (const name of files.filter((each) => !/^!?dist/.test(each))) {
    expect(textOf('Dockerfile')).toContain(`\nCOPY ${name} ${name}\n`);
    expect(textOf('.dockerignore')).toContain(`\n!${name}\n`);
  }
});

test('systemd waits for longer than a drain takes', () => {
  const { drainTimeout } = JSON.parse(textOf('schema/config.json')).properties;
  const [, seconds] = /^TimeoutStopSec=(\d+)$/m.exec(textOf('deploy/mscmld.service'));
  expect(Number(seconds)).toBeGreaterThan(drainTimeout.default);
});
