// Text from an unknown peer can't flood the log or the events.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RawCall } from '../harness/raw-call.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const LONG = 'x'.repeat(60_000);

test.for([
  ['malformed datagrams', 'UDP', (dialog) => dialog.text('INVITE', { headers: { CSeq: 'no' } })],
  ['OPTIONS to a full server', 'UDP', (dialog) => dialog.text('OPTIONS')],
  ['connections that speak no SIP', 'TCP', () => `${LONG}\r\n\r\n`],
])('twenty %s make one short line a second', async ([, protocol, textOf]) => {
  const world = await virtualWorld({ maxCalls: 1 });
  await world.dial();
  const { peer, dialog } = await RawCall.open(world, 'ivr', { protocol });
  dialog.id = LONG;
  world.logs.length = 0;
  for (let count = 0; count < 21; count++) {
    peer.send(textOf(dialog));
    await sleep(count === 19 ? 1000 : 10);
  }
  expect(world.logs.map(({ unreported }) => unreported)).toEqual([0, 19]);
  expect(JSON.stringify(world.logs).length).toBeLessThan(1000);
});

test("an admitted caller's long texts are cut short in the log and the events", async () => {
  const world = await virtualWorld(({ directory }) => ({ eventFile: join(directory, 'events') }));
  const long = LONG.slice(0, 15_000);
  const call = await RawCall.open(world, `ivr=${long}`);
  call.dialog.id = long;
  const headers = { From: `<sip:${long}@127.0.0.1>;tag=raw` };
  expect((await call.request('INVITE', { body: call.sdp(), headers })).status).toBe(200);
  await world.server.close();
  const events = await eventually(() => readFileSync(world.config.eventFile, 'utf8'));
  for (const text of [events, JSON.stringify(world.logs)]) {
    expect(text).toContain('xx…');
    expect(text).not.toContain(LONG.slice(0, 2049));
  }
});
