// Wideband callers who share encoded audio, through the whole server.
import { expect, test } from 'vitest';
import { amplitudeAt, decibels, joined, rms, tone } from '../../harness/audio.js';
import { DeviceCall, HEARD, HOST_HZ } from '../../harness/device-rig.js';
import { sleep } from '../../harness/virtual-time.js';
import { decodedByFfmpeg, framesOf, RATE, wideSpeech } from '../../harness/wideband.js';
import { virtualWorld } from '../../harness/world.js';

const FORMATS = { G722: ['G722', 9], opus: ['opus', 111] };
const CODECS = Object.keys(FORMATS);

test.for(CODECS)(
  '%s: a caller who starts and stops talking hears no break',
  async (codec, context) => {
    const call = await DeviceCall.open();
    const device = call.newDevice({ hz: undefined });
    device.audio = FORMATS[codec];
    await call.offer(device.sdp([device.audio, device.events]));
    for (const hz of [undefined, 900, undefined, 900, undefined]) {
      device.hz = hz;
      await sleep(900);
    }
    const { packets } = device;
    expect((packets.at(-1).header.timestamp - packets[0].header.timestamp) | 0).toBe(
      (packets.length - 1) * (codec === 'opus' ? 960 : 160),
    );
    const payloads = packets.map(({ payload }) => payload);
    const frames = framesOf(await decodedByFfmpeg(context, codec, payloads)).slice(20, -1);
    const levels = frames.map((frame) => decibels(amplitudeAt(frame, HOST_HZ, RATE) / 6000));
    expect(Math.max(...levels.map(Math.abs))).toBeLessThan(1.5);
    expect(amplitudeAt(joined(...frames), 900, RATE)).toBeLessThan(20);
  },
);

test.for(CODECS)(
  '%s: a listener who joins in mid-speech soon gets the same audio',
  async (codec, context) => {
    const speech = await wideSpeech(context, 'welcome', 'review-menu');
    const world = await virtualWorld();
    const dial = () => world.dial('conf=a', { codecs: [codec] });
    const [talker, early] = [await dial(), await dial()];
    const said = talker.phone.say(speech);
    await sleep(500);
    const late = await dial();
    await sleep(3000);
    const heard = await Promise.all([early, late].map(({ phone }) => phone.listen(500)));
    await said;
    expect(rms(heard[0])).toBeGreaterThan(500);
    expect(rms(heard[0].map((each, i) => each - heard[1][i]))).toBeLessThan(5);
  },
);

test.for(CODECS)('%s: a caller is heard at once after an announcement', async (codec) => {
  const world = await virtualWorld();
  world.prompt('a.wav', tone(700, 5000));
  const listener = await world.dial('conf=a');
  const caller = await world.dial('annc;play=a.wav', { codecs: [codec] });
  caller.phone.hum(450);
  await sleep(500);
  expect(amplitudeAt(await caller.phone.listen(200), 700, RATE)).toBeGreaterThan(HEARD);
  await caller.reinvite({ uri: world.uri('conf=a') });
  await sleep(200);
  const rate = listener.phone.sampleRate;
  expect(amplitudeAt(await listener.phone.listen(200), 450, rate)).toBeGreaterThan(HEARD);
});

test.for([
  ['event', (sdp) => sdp],
  ['tone', (sdp) => sdp.replace(/^a=rtpmap:\d+ telephone-event.*\r\n/gm, '')],
])('a key sent as a %s in an announcement is kept for the next request', async ([as, editSdp]) => {
  const world = await virtualWorld();
  world.prompt('a.wav', tone(700, 5000));
  const caller = await world.dial('annc;play=a.wav', { codecs: ['G722'], editSdp });
  await sleep(200);
  await caller.phone.press('7', { as });
  await caller.reinvite({ uri: world.uri('ivr') });
  expect(await caller.ask('<playcollect maxdigits="1" returnkey=""/>')).toMatchObject({
    digits: '7',
  });
});
