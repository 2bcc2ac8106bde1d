import { expect, test } from 'vitest';
import { amplitudeAt } from '../harness/audio.js';
import { baresip } from '../harness/baresip.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld } from '../harness/world.js';

// Tones above 4 kHz get through only if the whole path is wideband.
test.for([
  { codec: 'PCMU', ours: 570, theirs: 890 },
  { codec: 'G722', ours: 5200, theirs: 4600 },
  { codec: 'opus', ours: 5200, theirs: 4600 },
])('baresip joins a room with $codec, hears it and is heard', async (row, context) => {
  const { codec, ours, theirs } = row;
  const world = await realWorld();
  const softphone = baresip(context, world.uri('conf=lobby'), { codec, hz: theirs });
  const { phone } = await world.dial('conf=lobby', { codecs: ['G722'] });
  phone.hum(ours);

  const expectOnly = (pcm, rate, heardHz, ownHz) => {
    expect(amplitudeAt(pcm, heardHz, rate)).toBeGreaterThan(4000);
    expect(amplitudeAt(pcm, heardHz, rate)).toBeLessThan(8000);
    expect(amplitudeAt(pcm, ownHz, rate)).toBeLessThan(200);
  };
  await eventually(() => expectOnly(softphone.heard(200), softphone.rate, ours, theirs));
  await eventually(async () => expectOnly(await phone.listen(200), 16000, theirs, ours));
  await softphone.hangUp();
  await eventually(() => expect(world.server.usage().calls).toBe(1));
});
