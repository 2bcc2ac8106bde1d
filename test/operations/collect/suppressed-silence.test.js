// In-band keys from a gateway that sends no packets while there is no sound.
import { expect, test } from 'vitest';
import { RtpHeader, RtpPacket } from 'werift-rtp';
import { ULAW } from '../../../src/media/codecs/g711.js';
import { keyFrequencies, tone } from '../../harness/audio.js';
import { portIn, RawCall } from '../../harness/raw-call.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

/** `lost` lists the packets of each tone that the network drops. */
async function collected({ keys, toneMs, gapMs, packetMs = 20, lost = [], marks = true }) {
  const call = await RawCall.dial(await virtualWorld(), 'ivr');
  await call.send('<playcollect interdigittimer="1s"/>');
  const header = new RtpHeader({ payloadType: 0, ssrc: 7, sequenceNumber: 1, timestamp: 0 });
  for (const key of keys) {
    const pcm = tone(keyFrequencies(key), toneMs);
    for (let index = 0; index < toneMs / packetMs; index++) {
      const payload = Buffer.alloc(8 * packetMs);
      ULAW.encode(pcm, index * payload.length, payload.length, payload, 0);
      header.marker = marks && index === 0;
      const packet = new RtpPacket(header, payload).serialize();
      if (!lost.includes(index)) call.socket.send(packet, '127.0.0.1', portIn(call.answer));
      header.sequenceNumber++;
      header.timestamp += payload.length;
      await sleep(packetMs);
    }
    header.timestamp += 8 * gapMs;
    await sleep(gapMs);
  }
  return (await call.nextResponse()).digits;
}

test.for([
  { toneMs: 80, gapMs: 60 },
  { toneMs: 80, gapMs: 60, marks: false },
  { toneMs: 60, gapMs: 40 },
  { toneMs: 100, gapMs: 100 },
  { toneMs: 50, gapMs: 50, packetMs: 10 },
  { toneMs: 90, gapMs: 60, packetMs: 30 },
])('each press is one key: %j', async (shape) => {
  expect(await collected({ keys: '5555122', ...shape })).toBe('5555122');
});

test('packets that are lost in a tone are no pause', async () => {
  expect(await collected({ keys: '55', toneMs: 300, gapMs: 60, lost: [5, 6] })).toBe('55');
});
