// A quiet Opus caller's packets are not decoded. Whatever would have been heard must still be.
import fc from 'fast-check';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { UNKNOWN_GAIN } from '../../../src/media/codecs/codec.js';
import { OpusDecoder } from '../../../src/media/codecs/opus/opus.js';
import { silkGainOf } from '../../../src/media/codecs/opus/silk-gain.js';
import { prepareCodec } from '../../../src/media/codecs/registry.js';
import { DEFAULT_FLOOR_POWER } from '../../../src/media/rtp/rtp-session.js';
import { joined, keyFrequencies, noise, rms, silence, tone } from '../../harness/audio.js';
import { propertyRuns } from '../../harness/tools.js';
import { framesOf, RATE as rate, wideSpeech } from '../../harness/wideband.js';
import { configFor, Rig, stream } from './rtp-rig.js';

beforeAll(() => prepareCodec('opus'));

function heard(packets, floorPower = DEFAULT_FLOOR_POWER) {
  const rig = new Rig(configFor('opus'));
  onTestFinished(() => rig.session.close());
  rig.session.floorPower = floorPower;
  return framesOf(rig.play(packets, 20 * packets.length));
}

function overNoise(pcm, level) {
  const hiss = noise((1000 * pcm.length) / rate, level, { rate });
  const sum = pcm.map((each, i) => each + hiss[i]);
  return stream(sum, { codec: 'opus' });
}

/** Every frame that is clearly over the floor is as it would be if all were decoded. */
function expectNothingMissed(packets) {
  const [gated, whole] = [heard(packets), heard(packets, 0)];
  const loud = [...whole.keys()].filter((i) => rms(whole[i]) ** 2 > 1.5 * DEFAULT_FLOOR_POWER);
  expect(loud.length).toBeGreaterThan(10);
  const errorIn = (i) => rms(whole[i].map((each, at) => each - gated[i][at])) / rms(whole[i]);
  expect(loud.filter((i) => errorIn(i) > 0.15)).toEqual([]);
}

test.for([0, 3, 15])('noise of RMS %i is seldom decoded', (level) => {
  const packets = overNoise(silence(8000, rate), level);
  const decodes = vi.spyOn(OpusDecoder.prototype, 'decode').mock.calls;
  expect(rms(joined(...heard(packets)))).toBe(0);
  expect(decodes.length).toBeLessThan(0.15 * packets.length);
});

const LEVELS = [0, 5, 20, 45];

test.for(LEVELS)(
  'soft and loud speech starts whole after noise of RMS %i',
  async (level, context) => {
    const words = await wideSpeech(context, 'thank-you');
    const parts = [1, 0.1, 0.03].flatMap((gain, i) => [
      silence(700 + 7 * i, rate),
      words.map((each) => each * gain),
    ]);
    expectNothingMissed(overNoise(joined(...parts), level));
  },
);

test.for(LEVELS)('the faintest key starts whole after noise of RMS %i', (level) => {
  const parts = [...'15#D'].flatMap((key, i) => [
    silence(600 + 5 * i, rate),
    tone(keyFrequencies(key), 80, { rate, amplitude: 200 }),
  ]);
  expectNothingMissed(overNoise(joined(...parts, silence(100, rate)), level));
});

test('a tone that fades in very slowly is heard within a second of crossing the floor', () => {
  const rising = tone(300, 12000, { rate, amplitude: 400 }).map((each, i) => (each * i) / 192000);
  const packets = overNoise(rising, 10);
  const firstIn = (frames) => frames.findIndex((frame) => rms(frame) ** 2 >= DEFAULT_FLOOR_POWER);
  const late = firstIn(heard(packets)) - firstIn(heard(packets, 0));
  expect(firstIn(heard(packets))).toBeGreaterThan(0);
  expect(late).toBeLessThanOrEqual(50);
});

test('the gain that packets declare follows the level of noise', () => {
  const gainAt = (level) => {
    const gains = overNoise(silence(2000, rate), level).map(({ payload }) =>
      silkGainOf(payload, 0, payload.length),
    );
    return gains.sort((a, b) => a - b)[gains.length / 2];
  };
  const [soft, middle, loud] = [3, 10, 30].map(gainAt);
  for (const step of [middle - soft, loud - middle]) expect(Math.abs(step - 10)).toBeLessThan(4);
});

test('any bytes give a whole number as their gain (property)', () => {
  const hasGain = (bytes) => {
    const gain = silkGainOf(Uint8Array.of(0x48, ...bytes), 0, 1 + bytes.length);
    return Number.isInteger(gain) && gain >= 0 && gain <= UNKNOWN_GAIN;
  };
  fc.assert(fc.property(fc.uint8Array({ maxLength: 20 }), hasGain), propertyRuns(2000));
});

test.for(['left out', 'sent as one byte'])(
  "a peer's DTX frames, %s, are no loss and delay no speech",
  async (how, context) => {
    const words = await wideSpeech(context, 'thank-you');
    const pause = silence(2400, rate);
    const packets = overNoise(joined(words, pause, words, pause, words), 10);
    const period = (words.length + pause.length) / 320;
    const isDtx = (i) => i % period > words.length / 320 + 10 && (i % period) % 20 !== 0;
    const sent = packets
      .map((packet, i) => (isDtx(i) ? { ...packet, payload: packet.payload.slice(0, 1) } : packet))
      .filter((_, i) => how !== 'left out' || !isDtx(i))
      .map((packet, sequence) => ({ ...packet, sequence }));
    const rig = new Rig(configFor('opus'));
    onTestFinished(() => rig.session.close());
    const levels = framesOf(rig.play(sent, 20 * packets.length)).map(rms);
    const wanted = heard(packets, 0).map(rms);
    expect(levels.filter((level, i) => Math.abs(level - wanted[i]) > 60 + wanted[i] / 5)).toEqual(
      [],
    );
    expect(rig.session.quality()).toMatchObject({ packetsLost: 0, concealedMs: 0, delayMs: 0 });
  },
);
