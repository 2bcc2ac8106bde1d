// Keys that a gateway sends in INFO requests.
import { expect, test } from 'vitest';
import { RawCall } from '../../harness/raw-call.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const headers = { 'Content-Type': 'application/dtmf-relay' };
const relay = async (call, body) => (await call.request('INFO', { headers, body })).status;
const dial = async (infoDtmf = true) => RawCall.dial(await virtualWorld({ infoDtmf }));

test('without --info-dtmf they get 415', async () => {
  expect(await relay(await dial(false), 'Signal=1\r\n')).toBe(415);
});

test('they are typed ahead and collected, however the gateway spells them', async () => {
  const call = await dial();
  expect(await relay(call, 'Signal=1\r\nDuration=160\r\n')).toBe(200);
  await call.send('<playcollect maxdigits="9" escapekey="D"/>');
  for (const body of ['Signal=x', 'Signal=16', 'Duration=100']) {
    expect(await relay(call, body)).toBe(400);
  }
  for (const body of ['signal = a\n', 'Duration=80\r\nSignal= 10', 'Signal=1', 'Signal=11']) {
    expect(await relay(call, body)).toBe(200);
  }
  expect(await call.nextResponse()).toMatchObject({ digits: '1A*1', reason: 'returnkey' });
});

test('a buffer that overflows keeps the last 512', async () => {
  const call = await dial();
  const keys = '0123456789'.repeat(52);
  for (const key of keys) await relay(call, `Signal=${key}`);
  await call.send('<playcollect/>');
  expect((await call.nextResponse()).digits).toBe(keys.slice(-512));
});

test('notifications that the peer is slow to take never crowd out a response', async () => {
  const world = await virtualWorld({ infoDtmf: true });
  const call = await RawCall.dial(world);
  await call.send(
    '<configure_leg><subscribe><events><keypress report="both"/></events></subscribe></configure_leg>',
  );
  await call.nextResponse();
  await call.send('<playcollect id="c" maxdigits="250" extradigittimer="immediate"/>');
  const port = Number(/m=audio (\d+)/.exec(call.answer.body)[1]);
  // Each is the end of an RFC 4733 press of 1, and every second one also makes a double press.
  for (let count = 0; count < 250; count++) {
    const packet = Buffer.from([0x80, 101, 0, count, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0x8a, 1, 64]);
    packet.writeUInt32BE(800 * count, 4);
    await sleep(100);
    call.socket.send(packet, '127.0.0.1', port);
  }
  await sleep(100);
  const [first] = call.peer.take().slice(-1);
  call.peer.respond(first, 200);
  let info;
  do info = await call.accept('INFO');
  while (info.body.includes('<notification'));
  expect(info.body).toContain(`digits="${'1'.repeat(250)}"`);
  const warnings = world.logs.filter(({ level }) => level === 'warn');
  expect(warnings).toMatchObject([{ message: expect.stringContaining('Dropping notifications') }]);
});
