import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../dist/index.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { eventsIn, validated } from '../harness/events.js';
import { launch } from '../harness/launch.js';
import { eventually } from '../harness/virtual-time.js';
import { startOrigin } from '../harness/web.js';

const TOKEN = 'a-token-for-this-test';

test('all three sinks get the same events, across a rotation, and no secret is printed', async () => {
  const origin = await startOrigin({ '/hook': { status: 204 } });
  const env = {
    MSCMLD_ADMIN_TOKEN: TOKEN,
    MSCMLD_EVENT_WEBHOOK: origin.url(`/hook?key=${TOKEN}`),
  };
  const run = await launch(['--event-file', 'events.jsonl'], { env });
  const path = join(run.cwd, 'events.jsonl');
  const url = new URL('/api/events', run.healthUrl);
  expect((await fetch(url)).status).toBe(401);
  const stream = await fetch(url, { headers: { authorization: `Bearer ${TOKEN}` } });

  const caller = await Caller.dial(run.uri('ivr'));
  await eventually(() => expect(eventsIn(path)).toHaveLength(1));
  renameSync(path, `${path}.1`);
  run.child.kill('SIGHUP');
  await eventually(() => expect(run.stdout).toContain('Reopened the event file'));
  await caller.hangUp();
  const posted = () => origin.requests.flatMap(({ body }) => JSON.parse(body)).map(validated);
  await eventually(() => expect(eventsIn(path)).toMatchObject([{ type: 'mscmld.call.ended' }]));
  const events = [...eventsIn(`${path}.1`), ...eventsIn(path)];
  await eventually(() => expect(posted().at(-1)).toEqual(events[1]));
  expect(posted()[0]).toEqual(events[0]);

  run.child.kill('SIGINT');
  const streamed = [...(await stream.text()).matchAll(/^data: (.*)/gm)];
  expect(streamed.map(([, data]) => JSON.parse(data))).toEqual(events);
  expect(await run.exited).toBe(0);
  expect(run.stdout + run.stderr).not.toContain(TOKEN);
});

test("an embedded server's token opens the stream, and a short one is refused unseen", async () => {
  await expect(startServer({ adminToken: 'short' })).rejects.toThrow(/16 to 256 .* no space$/);
  const server = await startServer();
  onTestFinished(() => server.close());
  expect(server.consoleLink).toContain(server.adminToken);
  const headers = { authorization: `Bearer ${server.adminToken}` };
  const stream = await fetch(new URL('/api/events', server.consoleLink), { headers });
  await expect(Caller.dial(server.uri('nobody'))).rejects.toMatchObject({ code: 488 });
  await server.close();
  expect(await stream.text()).toContain('"type":"mscmld.call.refused"');
});
