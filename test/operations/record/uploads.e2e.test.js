import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tone, wavFile } from '../../harness/audio.js';
import { needs } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { privateCa, startOrigin } from '../../harness/web.js';
import { realWorld } from '../../harness/world.js';

const MESSAGE = wavFile(tone(400, 5000));
const move = (url, attributes = 'httpmethod="put"') =>
  `<managecontent src="a.wav" dest="${url}" fetchtimeout="100s" ${attributes}/>`;

async function callWithMessage(settings) {
  const world = await realWorld({ workers: 1, ...settings });
  const path = join(world.recordDir, 'a.wav');
  mkdirSync(world.recordDir, { recursive: true });
  writeFileSync(path, MESSAGE);
  return { caller: await world.dial('ivr'), path };
}

test('a refused upload keeps the file, and a form over https then takes it', async (context) => {
  needs(context, 'openssl');
  const tls = await privateCa();
  const origin = await startOrigin({ '/full': { status: 507 }, '/in': { status: 201 } }, { tls });
  const { caller, path } = await callWithMessage({ caFile: tls.caFile });
  expect(await caller.ask(move(origin.url('/full')))).toMatchObject({
    code: '500',
    text: 'Server Error',
    children: [{ tag: 'error_info', code: '507', context: origin.url('/full') }],
  });
  expect(existsSync(path)).toBe(true);

  expect(await caller.ask(move(origin.url('/in'), 'name="message"'))).toMatchObject({
    code: '200',
  });
  const { method, headers, body } = origin.requests[1];
  const file = (await new globalThis.Response(body, { headers }).formData()).get('message');
  expect([method, file.type, existsSync(path)]).toEqual(['POST', 'audio/x-wav', false]);
  expect(MESSAGE.equals(Buffer.from(await file.arrayBuffer()))).toBe(true);
});

test('an upload holds up no other request, and is completed after a hang-up', async () => {
  let waiting;
  const origin = await startOrigin({ '/in': (_, response) => void (waiting = response) });
  const { caller, path } = await callWithMessage();
  await caller.send(move(origin.url('/in'), 'httpmethod="put" mimetype="audio/wav"'));
  expect(await caller.ask('<stop/>')).toMatchObject({ request: 'stop' });
  await caller.hangUp();
  await eventually(() => expect(waiting).toBeDefined());
  const [{ method, headers, body }] = origin.requests;
  expect([method, headers['content-type'], existsSync(path)]).toEqual(['PUT', 'audio/wav', true]);
  expect(MESSAGE.equals(body)).toBe(true);
  waiting.end();
  await eventually(() => expect(existsSync(path)).toBe(false));
});

test('a recording is uploaded with the type of its format', async () => {
  const origin = await startOrigin({ '/in': { status: 201 } });
  const world = await realWorld({ workers: 1 });
  const caller = await world.dial('ivr');
  for (const [name, type, signature] of [
    ['a.m4a', 'audio/mp4', 'ftypM4A'],
    ['a.OGG', 'audio/ogg', 'OggS'],
    ['a.flac', 'audio/flac', 'fLaC'],
    ['a.aiff', 'audio/x-aiff', 'AIFF'],
    ['a.mkv', 'video/x-matroska', 'matroska'],
  ]) {
    const { reclength } = await caller.ask(
      `<playrecord recurl="${name}" beep="no" duration="60"/>`,
    );
    const moved = await caller.ask(move(origin.url('/in')).replace('a.wav', name));
    const { headers, body } = origin.requests.at(-1);
    expect([moved.code, headers['content-type'], body.length]).toEqual(['200', type, +reclength]);
    expect(body.toString('latin1', 0, 32)).toContain(signature);
    expect(existsSync(join(world.recordDir, name))).toBe(false);
  }
});
