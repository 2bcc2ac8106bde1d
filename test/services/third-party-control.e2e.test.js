// A controller joins real phones to the server by its offers (RFC 3725), and hands the call over.
import { createSocket } from 'node:dgram';
import { expect, onTestFinished, test } from 'vitest';
import { SDP_TYPE } from '../../src/sip/body-types.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { amplitudeAt } from '../harness/audio.js';
import { baresip } from '../harness/baresip.js';
import { freePort } from '../harness/launch.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld } from '../harness/world.js';

const ROOM_HZ = 570;

async function softphone(context, options) {
  const [sipPort, consolePort] = [await freePort(), await freePort()];
  const config = [`cons_listen 127.0.0.1:${consolePort}`];
  const phone = baresip(context, undefined, {
    ...options,
    sipPort,
    modules: ['cons', 'srtp'],
    config,
  });
  await eventually(() => expect(phone.run.stdout).toContain('baresip is ready'));
  const keyboard = createSocket('udp4').bind(0, '127.0.0.1');
  onTestFinished(() => keyboard.close());
  const type = (text) => keyboard.send(text, consolePort, '127.0.0.1');
  return { ...phone, ...options, uri: `sip:baresip@127.0.0.1:${sipPort}`, type };
}

test.for([
  ['plain', {}, []],
  ['encrypted', { srtp: 'required' }, ['mediaenc=srtp-mand']],
])('baresip answers our %s offer, holds, and hands over to another', async (row, context) => {
  const [, settings, account] = row;
  const world = await realWorld(settings);
  const [first, second] = await Promise.all([
    softphone(context, { codec: 'opus', hz: 890, account }),
    softphone(context, { codec: 'G722', hz: 1370, account }),
  ]);
  const { phone: host } = await world.dial('conf=a', { srtp: 'optional' });
  host.hum(ROOM_HZ);
  const controller = await UserAgent.start({ host: '127.0.0.1', port: 0, accept: [SDP_TYPE] });
  world.callers.push({ hangUp: () => leg?.bye().finally(() => controller.close()) });

  let leg;
  const relay = async (request) => request.accept((await leg.reinvite(request.bodies)).bodies);
  const answerBy = (phone) => async (offer) => {
    const options = { bodies: offer.bodies, handler: { reinvite: relay } };
    return (await controller.invite(phone.uri, options)).response.bodies;
  };
  const expectTalking = (phone) =>
    eventually(async () => {
      const pcm = await host.listen(200);
      const heard = [first, second].filter(({ hz }) => amplitudeAt(pcm, hz) > 300);
      expect(heard.map(({ hz }) => hz)).toEqual(phone ? [phone.hz] : []);
      if (phone) expect(amplitudeAt(phone.heard(200), ROOM_HZ, phone.rate)).toBeGreaterThan(4000);
    });

  leg = (await controller.invite(world.uri('conf=a'), { answer: answerBy(first) })).session;
  await expectTalking(first);
  first.type('/hold\n');
  await expectTalking(undefined);
  first.type('/resume\n');
  await expectTalking(first);
  // Nobody tells the first phone, so it goes on sending to the same port.
  await leg.reinvite([], { answer: answerBy(second) });
  await expectTalking(second);
});
