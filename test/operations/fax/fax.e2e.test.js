import { expect, test } from 'vitest';
import { startChild } from '../../../src/media/fax/child-host.js';
import { FaxGateway } from '../../harness/fax-gateway.js';
import { makeTiff, needsFax } from '../../harness/fax.js';
import { eventually } from '../../harness/virtual-time.js';
import { startOrigin } from '../../harness/web.js';
import { realWorld } from '../../harness/world.js';

test('a fax process that is killed fails its own request, and no other call', async (context) => {
  needsFax(context);
  const origin = await startOrigin({ '/a.tif': (await makeTiff()).bytes });
  let child;
  const startFax = (...args) => (child = startChild(...args));
  const world = await realWorld({ rtpTimeout: 0 }, { startFax });
  const voice = await world.dial();
  const gateway = await FaxGateway.dial(world, 't38');
  await gateway.send(`<faxplay prompturl="${origin.url('/a.tif')}"/>`);
  await eventually(() => expect(gateway.packetsHeard).toBeGreaterThan(0));

  process.kill(child.pid, 'SIGKILL');
  expect(await gateway.nextResponse()).toMatchObject({
    code: '500',
    reason: 'error',
    text: 'The fax process died (SIGKILL)',
  });
  const before = voice.phone.packets.length;
  await eventually(() => expect(voice.phone.packets.length).toBeGreaterThan(before + 5));
  expect(await voice.ask('<stop/>')).toMatchObject({ code: '200' });
});
