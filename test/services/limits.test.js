// What a peer is told at each limit, and that its call goes on.
import { expect, onTestFinished, test, vi } from 'vitest';
import { MediaThread } from '../../src/media/engine/thread/media-thread.js';
import { silence } from '../harness/audio.js';
import { RawCall, withMscml } from '../harness/raw-call.js';
import { eventually } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const prompt = (content) => `<play><prompt stoponerror="yes">${content}</prompt></play>`;
const audio = (url) => `<audio url="${url}"/>`;
const pattern = (regex) =>
  `<playcollect><pattern><regex value="${regex}"/></pattern></playcollect>`;

test.for([
  ['body size', `<stop id="${'a'.repeat(65_536)}"/>`, 'SIP 400', '65536'],
  ['element count', prompt(audio('a').repeat(1024)), 'SIP 400', '1024'],
  ['depth', prompt('<a>'.repeat(20) + '</a>'.repeat(20)), 'SIP 400', '16'],
  ['repeat count', pattern('x{513}'), 'MSCML 400', '512'],
  ['grammar size', pattern('x{512}'.repeat(9)), 'MSCML 400', '4096'],
  ['prompt size', prompt(audio('large.wav')), 'MSCML 500', '1048576'],
  ['prompt length', prompt(audio('long.wav')), 'MSCML 500', '2 seconds'],
  ['list length', prompt(audio('long.uri')), 'MSCML 500', '1000'],
])('beyond the limit on %s', async ([, request, outcome, figure]) => {
  const world = await virtualWorld({ maxPromptSize: 1, maxPromptLength: 2 });
  world.prompt('large.wav', silence(70_000));
  world.prompt('long.wav', silence(2100));
  world.prompt('long.uri', 'a.wav\n'.repeat(1001));
  const call = await RawCall.dial(world, 'ivr', { protocol: 'TCP' });
  const { status, header } = await call.request('INFO', withMscml(request));
  const response = status === 200 && (await call.nextResponse());
  const told = response
    ? `MSCML ${response.code} ${response.text}`
    : `SIP ${status} ${header('warning')}`;
  expect(told).toMatch(new RegExp(`^${outcome} .*\\b${figure}\\b`));
  await call.send('<stop/>');
  expect(await call.nextResponse()).toMatchObject({ code: '200' });
});

test('when many calls end at once, a thread closes their legs a few at a time', async () => {
  const world = await virtualWorld({ workers: 1 });
  const control = await world.control('big', 'reservedtalkers="80"');
  for (let i = 0; i < 80; i++) await RawCall.dial(world, 'conf=big');
  const handleCommands = vi.spyOn(MediaThread.prototype, 'handleCommands');
  onTestFinished(() => handleCommands.mockRestore());
  const closes = () =>
    handleCommands.mock.calls.map(
      ([commands]) => commands.filter(({ type }) => type === 'close-leg').length,
    );
  await control.hangUp();
  await eventually(() => expect(closes().filter(Boolean)).toEqual([32, 32, 16]), 2000);
});
