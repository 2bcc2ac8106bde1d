import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { amplitudeAt, tone } from '../harness/audio.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld, virtualWorld } from '../harness/world.js';

const HUMS = [310, 570, 890];

describe.for([
  ['virtual time', () => virtualWorld()],
  ['the default sockets', () => realWorld()],
  ['node:dgram', () => realWorld({ rtpIo: 'dgram' })],
])('on %s', ([, startWorld]) => {
  test('a caller hears a prompt, types a PIN and leaves a message', async () => {
    const world = await startWorld();
    world.prompt('ask.wav', tone(700, 400));
    const caller = await world.dial('ivr');

    expect(await caller.ask('<play prompturl="ask.wav"/>')).toMatchObject({
      reason: 'EOF',
      playduration: '400',
    });
    await eventually(() => {
      const sounding = caller.phone.packets.filter(({ pcm }) => amplitudeAt(pcm, 700) > 5500);
      expect(sounding).toHaveLength(20);
    });

    await caller.send('<playcollect firstdigittimer="infinite" interdigittimer="infinite"/>');
    await caller.phone.press('1234#');
    expect(await caller.nextResponse()).toMatchObject({ reason: 'returnkey', digits: '1234' });

    caller.phone.hum(570);
    const recorded = await caller.ask(
      '<playrecord recurl="message.wav" duration="500ms" initsilence="infinite"/>',
    );
    expect(recorded).toMatchObject({ reason: 'max_duration', recduration: '500' });
    expect(readFileSync(join(world.recordDir, 'message.wav'))).toHaveLength(
      Number(recorded.reclength),
    );
  });

  test('three callers each hear the other two and not themselves', async () => {
    const world = await startWorld();
    const codecs = ['PCMU', 'PCMA', 'PCMU'];
    const callers = await Promise.all(
      codecs.map((codec) => world.dial('conf=a', { codecs: [codec] })),
    );
    callers.forEach(({ phone }, index) => phone.hum(HUMS[index]));
    for (const [index, { phone }] of callers.entries()) {
      await eventually(async () => {
        const heard = await phone.listen(200);
        const levels = HUMS.map((hz) => Math.round(amplitudeAt(heard, hz) / 1000));
        expect(levels).toEqual(HUMS.map((_, other) => (other === index ? 0 : 6)));
      });
    }
  });
});
