// Whose packets a call takes, on real sockets. The second address is loopback on Linux only.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sdpIn } from '../../../src/services/call/bodies.js';
import { SOCKET_NETWORK } from '../../../src/sip/transport/socket-network.js';
import { Caller } from '../../../src/apps/testing/caller.js';
import { amplitudeAt } from '../../harness/audio.js';
import { baresip } from '../../harness/baresip.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

const COLLECT = '<playcollect firstdigittimer="infinite" interdigittimer="infinite"/>';
const portOf = (caller) => Number(/m=audio (\d+)/.exec(sdpIn(caller.answer.bodies))[1]);
/** The SDP names an address on which the phone doesn't listen. */
const behindNat = (sdp) => sdp.replace('c=IN IP4 127.0.0.1', 'c=IN IP4 127.0.0.3');
const behindOtherNat = (sdp) => sdp.replace('c=IN IP4 127.0.0.1', 'c=IN IP4 127.0.0.4');

/** A socket on another address, which sends presses of 9 to a call's port. */
async function secondSource(port) {
  const socket = createSocket('udp4').bind(0, '127.0.0.2');
  onTestFinished(() => socket.close());
  await once(socket, 'listening');
  let presses = 0;
  const source = {
    received: 0,
    press() {
      const packet = Buffer.from([128, 101, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7, 9, 138, 3, 32]);
      packet.writeUInt16BE(++presses, 2);
      packet.writeUInt32BE(8000 * presses, 4);
      return new Promise((resolve) => socket.send(packet, port, '127.0.0.1', resolve));
    },
  };
  socket.on('message', () => source.received++);
  return source;
}

async function expectToBeIgnored(source, caller) {
  await caller.send(COLLECT);
  await source.press();
  await caller.phone.press('1');
  await source.press();
  await caller.phone.press('#');
  expect(await caller.nextResponse()).toMatchObject({ digits: '1' });
  expect(source.received).toBe(0);
}

describe.runIf(process.platform === 'linux').for(['auto', 'aio', 'dgram'])(
  'on %s sockets',
  (rtpIo) => {
    test('a second address neither joins a stream nor takes it over', async () => {
      const world = await realWorld({ rtpIo, workers: 1 });
      const caller = await world.dial('ivr');
      await expectToBeIgnored(await secondSource(portOf(caller)), caller);

      const freed = portOf(caller);
      await caller.hangUp();
      await eventually(() => expect(world.server.usage().calls).toBe(0));
      expect(portOf(await world.dial('ivr'))).not.toBe(freed);
    });

    test('a stream latches once for each address, and stays latched through a move', async () => {
      const world = await realWorld({ rtpIo, latch: true });
      // The rooms are on different threads, so a visit to both is at least one move.
      const rooms = ['conf=a', 'conf=b'];
      for (const room of rooms) await world.dial(room);
      const caller = await world.dial('ivr', { editSdp: behindNat });
      const source = await secondSource(portOf(caller));
      await caller.phone.listen(40);

      caller.phone.paused = true;
      for (const user of [...rooms, 'ivr']) {
        // With no offer and no answer, nothing opens the latch.
        await caller.session.reinvite([], { uri: world.uri(user), answer: () => [] });
        await source.press();
        await caller.phone.listen(60);
      }
      await expectToBeIgnored(source, caller);

      await caller.phone.listen(100);
      await caller.reinvite({ editSdp: behindNat });
      await expectToBeIgnored(source, caller);
      await caller.reinvite({ editSdp: behindOtherNat });
      await eventually(async () => {
        await source.press();
        expect(source.received).toBeGreaterThan(0);
      });
    });

    test('on a wildcard, SIP and RTP come from the address called, also after a move', async () => {
      const world = await realWorld({ rtpIo, host: '0.0.0.0', allow: ['127.0.0.0/8'] });
      const uriOf = (user) => `sip:${user}@127.0.0.2:${world.server.sipPort}`;
      const sources = new Set();
      const bindDatagram = (host, port, listener) =>
        SOCKET_NETWORK.bindDatagram(host, port, (bytes, from, fromPort) => {
          sources.add(from);
          listener(bytes, from, fromPort);
        });
      const dial = async (user, network) => {
        world.callers.push(await Caller.dial(uriOf(user), { network }));
        return world.callers.at(-1);
      };
      for (const room of ['conf=a', 'conf=b']) await dial(room);
      const caller = await dial('conf=a', { ...SOCKET_NETWORK, bindDatagram });
      await caller.phone.listen(40);
      await caller.reinvite({ uri: uriOf('conf=b') });
      await caller.ask('<configure_leg mixmode="mute"/>');
      await caller.phone.listen(40);
      expect([...sources]).toEqual(['127.0.0.2']);
    });

    test('under SRTP only an authentic packet latches', async () => {
      const world = await realWorld({ rtpIo, latch: true, workers: 1 });
      const caller = await world.dial('ivr', { srtp: 'required', editSdp: behindNat });
      caller.phone.paused = true;
      await caller.reinvite({ editSdp: behindOtherNat });
      const source = await secondSource(portOf(caller));
      // A prompt's end shows that the media thread has the new offer, and takes the former source again.
      await caller.ask('<play><prompt><variable type="sil" value="7"/></prompt></play>');
      await expectToBeIgnored(source, caller);
      await caller.phone.listen(40);
    });
  },
);

test('baresip, which insists on SRTP, hears a room and is heard', async (context) => {
  const world = await realWorld({ srtp: 'required' });
  const options = { hz: 890, modules: ['srtp'], account: ['mediaenc=srtp-mand'] };
  const softphone = baresip(context, world.uri('conf=lobby'), options);
  const { phone } = await world.dial('conf=lobby', { srtp: 'required' });
  phone.hum(570);
  await eventually(() => expect(amplitudeAt(softphone.heard(200), 570)).toBeGreaterThan(4000));
  await eventually(async () => {
    expect(amplitudeAt(await phone.listen(200), 890)).toBeGreaterThan(4000);
  });
  await softphone.hangUp();
  await eventually(() => expect(world.server.usage().calls).toBe(1));
});
