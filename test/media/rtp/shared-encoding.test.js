// Streams change between their own encoder and shared frames. What ffmpeg decodes across each change
// is compared with what it decodes from one encoder that had all the audio.
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { G722Encoder } from '../../../src/media/codecs/g722/g722.js';
import { OpusEncoder } from '../../../src/media/codecs/opus/opus.js';
import { prepareCodec } from '../../../src/media/codecs/registry.js';
import { FrameCache } from '../../../src/media/rtp/sharing/frame-cache.js';
import { EncodedFrame } from '../../../src/media/codecs/frame-encoder.js';
import { Upsampler } from '../../../src/media/dsp/rate-change.js';
import { SharedAudio } from '../../../src/media/rtp/sharing/shared-audio.js';
import { amplitudeAt, decibels, joined, noise, rms, silence, tone } from '../../harness/audio.js';
import { decodedByFfmpeg, framesOf, RATE as rate, wideSpeech } from '../../harness/wideband.js';
import { configFor, Rig } from './rtp-rig.js';

beforeAll(() => prepareCodec('opus'));

const OPUS = { maxBitsPerSecond: 510000, maxPlaybackHz: 48000, cbr: false, fec: false, dtx: false };
const SENTENCES = ['welcome', 'enter-pin', 'please-hold', 'review-menu'];

function sender(codec, { ptimeMs = 20, ...opus } = {}) {
  const rig = new Rig(configFor(codec, { ptimeMs, opus: { ...OPUS, ...opus } }));
  onTestFinished(() => rig.session.close());
  return rig;
}

function tick({ session }, send) {
  send(session);
  if (session.needsHalfTick) session.halfTick();
}

/** Gives `frames` to each `[rig, isOwn]`: as a room's common mix, except where `isOwn(index)`. */
function mixTo(frames, ...listeners) {
  const audio = new SharedAudio();
  frames.forEach((frame, i) => {
    for (const [rig, isOwn] of listeners.toSorted((a, b) => !a[1]?.(i) - !b[1]?.(i))) {
      tick(rig, (session) =>
        isOwn?.(i) ? session.sendPcm(frame) : session.sendShared(audio, frame),
      );
    }
    audio.endTick();
  });
  audio.close();
}

function play(rig, frames, silentFrames = 0) {
  frames.forEach((frame, i) => tick(rig, (session) => session.sendPrompt(frame, i === 0)));
  for (let i = 0; i < silentFrames; i++) tick(rig, (session) => session.sendSilence());
  return rig;
}

const payloadsOf = (rig) => rig.media.map(({ payload }) => payload);
const hexOf = (rig) => payloadsOf(rig).map((payload) => payload.toString('hex'));
const heardBy = (context, rig) =>
  decodedByFfmpeg(context, rig.config.format.codec, payloadsOf(rig), rig.config.ptimeMs);

/** The largest RMS of the difference in any frame. */
function worstError(pcm, wanted, delay = 0) {
  const errors = wanted.subarray(0, -delay || undefined).map((each, i) => pcm[i + delay] - each);
  return Math.max(...framesOf(errors).map(rms));
}

/** How far each frame's level is from that of `wanted`, with faint frames counting for little. */
function levelChangesDb(pcm, wanted) {
  const levels = framesOf(wanted).map((frame) => rms(frame) + 300);
  return framesOf(pcm).map((frame, i) => Math.abs(decibels((rms(frame) + 300) / levels[i])));
}

/** The peak of the third difference, which is far higher at a step or a corner than in a low tone. */
function sharpest(pcm) {
  let peak = 0;
  for (let i = 3; i < pcm.length; i++) {
    peak = Math.max(peak, Math.abs(pcm[i] - 3 * pcm[i - 1] + 3 * pcm[i - 2] - pcm[i - 3]));
  }
  return peak;
}

/** Both codecs' delays, as ffmpeg decodes them. */
function delayIn(heard, pcm) {
  const errorAt = (delay) => rms(pcm.subarray(0, 32000).map((each, i) => heard[i + delay] - each));
  const errors = Array.from({ length: 130 }, (_, delay) => errorAt(delay));
  return errors.indexOf(Math.min(...errors));
}

function countEncodes(codec) {
  return vi.spyOn((codec === 'opus' ? OpusEncoder : G722Encoder).prototype, 'encode').mock.calls;
}

const talksInTurns = (i) => i % 47 < 9;

async function expectCleanChanges(context, newSender) {
  const pcm = await wideSpeech(context, ...SENTENCES);
  const [changing, listening, alone] = [newSender(), newSender(), newSender()];
  mixTo(framesOf(pcm), [changing, talksInTurns], [listening], [alone, () => true]);
  const [heard, reference] = [await heardBy(context, changing), await heardBy(context, alone)];
  expect(pcm.length - heard.length).toBeLessThan(2 * 320);
  const delay = delayIn(reference, pcm);
  expect(worstError(heard, pcm, delay)).toBeLessThan(1.5 * worstError(reference, pcm, delay));
  const noiseIn = (decoded) => rms(pcm.map((each, i) => (decoded[i + delay] ?? each) - each));
  expect(decibels(noiseIn(heard) / noiseIn(reference))).toBeLessThan(1);
  // Opus doesn't keep the waveform, so the level of each frame is compared too.
  const [fromInput, referenceFromInput] = [heard, reference].map((decoded) =>
    rms(levelChangesDb(decoded.subarray(delay), pcm)),
  );
  expect(fromInput / referenceFromInput).toBeLessThan(1.15);
  // Under a low limit, any two encoders run out of bits in different frames.
  if (changing.config.opus.maxBitsPerSecond >= 24000) {
    expect(Math.max(...levelChangesDb(heard, reference))).toBeLessThan(2);
  }
  return { changing, listening };
}

describe.for(['G722', 'opus'])('%s', (codec) => {
  test('speech is as clean for a leg that enters and leaves the mix as with one encoder', async (context) => {
    const { changing, listening } = await expectCleanChanges(context, () => sender(codec));
    const shared = hexOf(listening);
    const sharedFrames = hexOf(changing).filter((hex, i) => hex === shared[i]).length;
    expect(sharedFrames / shared.length).toBeGreaterThan(0.4);
  });

  test.for([233, 440, 550, 1000])(
    'a tone of %i Hz has no click and no dip at the changes',
    async (hz, context) => {
      const frames = framesOf(tone(hz, 6000, { rate }));
      const [changing, alone] = [sender(codec), sender(codec)];
      mixTo(frames, [changing, talksInTurns], [sender(codec)], [alone, () => true]);
      const steady = async (rig) => (await heardBy(context, rig)).subarray(rate / 2, -rate / 10);
      const [heard, reference] = [await steady(changing), await steady(alone)];
      expect(sharpest(heard)).toBeLessThan(1.5 * sharpest(reference));
      const levels = framesOf(heard).map((frame) => decibels(rms(frame) / rms(reference)));

      expect(Math.max(...levels.map(Math.abs))).toBeLessThan(0.75);
    },
  );

  test('a room of any size takes one encoder for each format', async (context) => {
    const frames = framesOf(await wideSpeech(context, 'welcome'));
    const rigs = [20, 20, 20, 40, 40].map((ptimeMs) => play(sender(codec, { ptimeMs }), [], 12));
    const encodes = countEncodes(codec);
    mixTo(frames, ...rigs.map((rig) => [rig]));
    // G.722 is cut to any length, but Opus has frames of 40 ms.
    expect(encodes).toHaveLength(Math.floor(frames.length * (codec === 'opus' ? 1.5 : 1)));
    const [short, long] = [await heardBy(context, rigs[0]), await heardBy(context, rigs[3])];
    expect(rms(long)).toBeGreaterThan(500);
    expect(Math.max(...levelChangesDb(long, short))).toBeLessThan(3);
    expect(hexOf(rigs[4])).toEqual(hexOf(rigs[3]));
  });

  test('listeners stay with the room through pauses of any length', () => {
    const rigs = [1, 2].map(() => play(sender(codec), [], 12));
    const word = framesOf(tone(640, 100, { rate }));
    const frames = Array.from({ length: 16 }, (_, pause) => [...word, ...Array(pause)]).flat();
    const encodes = countEncodes(codec);
    mixTo(frames, [rigs[0]]);
    const forOne = encodes.length;
    mixTo(frames, [rigs[1]], [rigs[0]], [play(sender(codec), [], 12)]);
    expect(encodes.length - forOne).toBeLessThan(forOne + 15);
  });

  test('a prompt and the silence around it are encoded once for all calls', async (context) => {
    const frames = framesOf(noise(600, 3000, { rate, seed: 16 }));
    const first = play(play(sender(codec), [], 20), frames, 20);
    const second = play(sender(codec), [], 20);
    const encodes = countEncodes(codec);
    play(second, frames, 2);
    expect(encodes).toHaveLength(0);
    play(second, [], 500);
    expect(encodes.length).toBeLessThan(3);
    expect(hexOf(second).slice(0, first.media.length)).toEqual(hexOf(first));
    const heard = await heardBy(context, second);
    expect(rms(heard.subarray(21 * 320, 50 * 320))).toBeGreaterThan(1500);
    expect(rms(heard.subarray(54 * 320))).toBeLessThan(4);
  });

  test('the pauses in a prompt take no encoding either', () => {
    const word = noise(100, 3000, { rate, seed: 19 });
    const frames = framesOf(joined(word, silence(60, rate), word, silence(500, rate), word));
    const first = play(sender(codec), frames);
    const encodes = countEncodes(codec);
    expect(hexOf(play(sender(codec), frames))).toEqual(hexOf(first));
    expect(encodes).toHaveLength(0);
  });

  test('a prompt is as from one encoder, though the calls before stopped it part-way', async (context) => {
    const pcm = (await wideSpeech(context, ...SENTENCES)).map((each) => each + 1);
    const frames = framesOf(pcm);
    for (let stop = 17; stop < frames.length; stop += 37) {
      play(sender(codec), frames.slice(0, stop), stop % 2 ? 5 : 0).session.close();
    }
    const alone = sender(codec);
    mixTo(frames, [alone, () => true]);
    const heard = await heardBy(context, play(sender(codec), frames));
    const reference = await heardBy(context, alone);
    expect(heard).toEqual(reference);
  });

  test('a prompt that shares only its start with another has no break where they part', async (context) => {
    const frames = framesOf((await wideSpeech(context, 'welcome')).map((each) => each + 2));
    const other = framesOf(noise(200, 3000, { rate }));
    for (const parting of [20, 45, 70])
      play(sender(codec), [...frames.slice(0, parting), ...other]);
    const alone = sender(codec);
    mixTo(frames, [alone, () => true]);
    const heard = await heardBy(context, play(sender(codec), frames));
    expect(Math.max(...levelChangesDb(heard, await heardBy(context, alone)))).toBeLessThan(2);
  });

  test('a narrowband prompt sounds as if it had been upsampled first', async (context) => {
    const parts = [
      tone([310, 1230], 700),
      silence(50),
      tone(870, 250),
      silence(200),
      tone(520, 400),
    ];
    const narrow = Array.from({ length: 80 }, (_, i) =>
      joined(...parts).slice(160 * i, 160 * i + 160),
    );
    const upsampler = new Upsampler();
    const wide = narrow.map((frame) => {
      const out = new Int16Array(320);
      upsampler.process(frame, out);
      return out;
    });
    // Each call goes further than the one before, and the last meets a wideband clip.
    for (const stop of [9, 20, 39, 44]) play(sender(codec), narrow.slice(0, stop), 3);
    const heard = await heardBy(
      context,
      play(sender(codec), [...narrow.slice(0, 30), ...wide.slice(30)]),
    );
    const whole = await heardBy(context, play(sender(codec), narrow));
    const reference = await heardBy(context, play(sender(codec), wide));
    expect(whole).toEqual(reference);
    expect(Math.max(...levelChangesDb(heard, reference).slice(0, 35))).toBeLessThan(1);
  });

  test('a prompt that is stopped leaves silence, and the next starts whole', async (context) => {
    const loud = framesOf(tone(520, 1000, { rate, amplitude: 20000 }));
    play(sender(codec), loud);
    const rig = play(
      play(sender(codec), loud.slice(0, 20), 20),
      framesOf(tone(900, 200, { rate })),
    );
    const heard = await heardBy(context, rig);
    expect(Math.max(...heard.map(Math.abs))).toBeLessThan(26000);
    expect(rms(heard.subarray(22 * 320, 40 * 320))).toBeLessThan(30);
    expect(amplitudeAt(heard.subarray(41 * 320, 43 * 320), 900, rate)).toBeGreaterThan(5000);
  });

  test('a shared prompt has nothing of what another call heard before it', async (context) => {
    const prompt = framesOf(noise(200, 30, { rate, seed: 17 }));
    const first = sender(codec);
    mixTo(framesOf(tone(700, 400, { rate, amplitude: 20000 })), [first, () => true]);
    play(first, prompt);
    const heard = await heardBy(context, play(sender(codec), prompt));
    expect(Math.max(...heard.map(Math.abs))).toBeLessThan(200);
  });
});

describe('Opus', () => {
  test.for([
    { maxBitsPerSecond: 12000 },
    { maxBitsPerSecond: 8000 },
    { maxBitsPerSecond: 6000 },
    { ptimeMs: 10 },
    { ptimeMs: 40, cbr: true },
  ])('speech is as clean across changes under %j', (needs, context) =>
    expectCleanChanges(context, () => sender('opus', needs)),
  );

  test.for([5, 10, 20])(
    'under %i percent loss a stream stays wideband through every change',
    async (percent, context) => {
      const frames = framesOf(await wideSpeech(context, 'welcome', 'enter-pin'));
      const rigs = [1, 2].map(() => sender('opus', { fec: true }));
      for (const { session } of rigs) session.sender.expectLoss(percent / 100);
      mixTo(frames, [rigs[0], talksInTurns], [rigs[1]]);
      play(rigs[0], frames);
      const packets = rigs.flatMap(payloadsOf);
      // RFC 6716 3.1 and 4.2.3: wideband SILK of 20 ms, and the flag of a redundant copy.
      expect(new Set(packets.map((packet) => packet[0] >> 3))).toEqual(new Set([9]));
      expect(packets.filter((packet) => packet[1] & 0x40).length).toBeGreaterThan(
        packets.length / 3,
      );
    },
  );

  test('packets of 40 ms are one frame, in two groups by the tick that they end on', () => {
    const rigs = [0, 1, 0, 1].map((ticks) => play(sender('opus', { ptimeMs: 40 }), [], ticks));
    mixTo(framesOf(noise(1000, 3000, { rate })), ...rigs.map((rig) => [rig]));
    expect(new Set(rigs.flatMap(payloadsOf).map((packet) => packet[0]))).toEqual(
      new Set([10 << 3]),
    );
    const [even, odd, otherEven, otherOdd] = rigs.map((rig) => hexOf(rig).slice(8));
    expect([otherEven, otherOdd]).toEqual([even, odd]);
    expect(odd).not.toEqual(even);
  });

  test('a change of packet time sends the half of a frame that waits', async (context) => {
    const rig = sender('opus', { ptimeMs: 40 });
    const frames = framesOf(tone(500, 400, { rate }));
    play(rig, frames.slice(0, 9));
    rig.session.reconfigure({ ...rig.config, ptimeMs: 20 });
    play(rig, frames.slice(9));
    const starts = rig.media.map(
      ({ timestamp }) => ((timestamp - rig.media[0].timestamp) | 0) / 48,
    );
    expect(starts.slice(0, 7)).toEqual([0, 40, 80, 120, 160, 180, 200]);
    expect(rms((await heardBy(context, rig)).subarray(8 * 320, 9 * 320))).toBeGreaterThan(3500);
  });

  test("DTX applies to silence in a room's prompt", () => {
    const rig = sender('opus', { dtx: true });
    mixTo(framesOf(joined(tone(500, 200, { rate }), silence(4000, rate))), [rig]);
    expect(rig.media.length).toBeLessThan(35);
  });

  test('a prompt that replaces other audio is shared too', () => {
    const prompt = framesOf(noise(200, 3000, { rate, seed: 18 }));
    const first = play(sender('opus'), prompt);
    const second = play(play(sender('opus'), framesOf(tone(600, 100, { rate }))), prompt);
    expect(hexOf(second).slice(5)).toEqual(hexOf(first));
  });

  test('listeners with other bit rates and packet times each get their own', async (context) => {
    const pcm = joined(silence(100, rate), tone(900, 1900, { rate }));
    const needs = [{}, { maxBitsPerSecond: 12000 }, { ptimeMs: 10 }, { ptimeMs: 40, cbr: true }];
    const rigs = needs.map((each) => sender('opus', each));
    mixTo(
      framesOf(pcm),
      ...rigs.map((rig) => [rig, talksInTurns]),
      ...needs.map((each) => [sender('opus', each)]),
    );
    expect(rigs.map(({ media }) => media.length)).toEqual([100, 100, 200, 50]);
    const sizesIn = (rig) => payloadsOf(rig).map(({ length }) => length);
    expect(Math.max(...sizesIn(rigs[0]))).toBeGreaterThan(40);
    expect(Math.max(...sizesIn(rigs[1]))).toBeLessThanOrEqual(30);
    expect(new Set(sizesIn(rigs[3]))).toEqual(new Set([120]));
    for (const rig of rigs) {
      const heard = await heardBy(context, rig);
      expect(Math.abs(heard.length - pcm.length)).toBeLessThan(32);
      expect(amplitudeAt(heard.subarray(rate), 900, rate)).toBeGreaterThan(4000);
    }
  });

  test.for([10, 20, 40])('under DTX, silence is a packet of %i ms every 400 ms', (ptimeMs) => {
    const rig = play(
      sender('opus', { ptimeMs, dtx: true }),
      framesOf(tone(500, 200, { rate })),
      200,
    );
    const sentMs = () =>
      rig.media.map(({ timestamp }) => ((timestamp - rig.media[0].timestamp) | 0) / 48);
    const late = sentMs().filter((ms) => ms > 500);
    expect(late.slice(1).map((ms, i) => ms - late[i])).toEqual(Array(8).fill(400));
    const count = rig.media.length;
    play(rig, framesOf(tone(500, 40, { rate })));
    expect(sentMs()[count]).toBe(4200);
    expect(rig.media[count].marker).toBe(true);
  });

  test('a call holds an encoder only while its audio is its own', () => {
    const closes = vi.spyOn(OpusEncoder.prototype, 'close').mock.calls;
    const frames = framesOf(tone(500, 400, { rate }));
    const rig = sender('opus');
    closes.length = 0;
    mixTo(frames, [rig, (i) => i < 5]);
    // The room's, and the call's.
    expect(closes).toHaveLength(2);
  });
});

test('the cache keeps what is in use, and stays within its size', () => {
  const cache = new FrameCache(2000);
  const frame = Object.assign(new EncodedFrame(), { bytes: 84 });
  for (let key = 0; key < 1000; key++) {
    frame.data.fill(key);
    cache.write(key, -key | 0, frame);
    expect(cache.read(0, 0, frame)).toBe(true);
  }
  const kept = Array.from({ length: 1000 }, (_, key) => 999 - key).filter(
    (key) => cache.read(key, -key | 0, frame) && frame.data[83] === key % 256,
  );
  expect(kept.length).toBeGreaterThan(10);
  expect(kept.length).toBeLessThanOrEqual(40);
  expect(cache.read(kept[0], 1, frame)).toBe(false);
});
