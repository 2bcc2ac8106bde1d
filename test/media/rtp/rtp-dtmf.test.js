import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { prepareCodec } from '../../../src/media/codecs/registry.js';
import { KEYS } from '../../../src/support/keys.js';
import { noise, tone } from '../../harness/audio.js';
import { needs, propertyRuns } from '../../harness/tools.js';
import { configFor, EVENT_TYPE, Rig, stream } from './rtp-rig.js';

const event = (key, duration, end) => [KEYS.indexOf(key), end ? 138 : 10, duration >> 8, duration];

/** A report every 20 ms, in segments if need be, and the end three times. */
function press(key, startMs, ms, { sequence = 65530, unitsPerMs = 8, timestamp } = {}) {
  const start = timestamp ?? 2 ** 32 - 800 + startMs * unitsPerMs;
  return Array.from({ length: ms / 20 + 2 }, (_, i) => {
    const units = Math.min(ms, 20 * (i + 1)) * unitsPerMs;
    const earlier = Math.floor((units - 1) / 0xffff) * 0xffff;
    return {
      atMs: startMs + 20 * (i + 1),
      payloadType: EVENT_TYPE,
      marker: i === 0,
      sequence: sequence + i,
      timestamp: start + earlier,
      payload: event(key, units - earlier, units === ms * unitsPerMs),
    };
  });
}

function keysOf(packets, config) {
  const rig = new Rig(config);
  rig.play(packets, Math.ceil(Math.max(0, ...packets.map(({ atMs }) => atMs)) / 20) * 20 + 400);
  rig.session.close();
  return rig.keys;
}

const told = (...presses) => presses.flatMap(([key, ms]) => [`${key} down`, `${key} up ${ms}`]);

test('a key is down from its first report until its first end', () => {
  const rig = new Rig();
  const counts = [];
  rig.play(press('#', 0, 80), 120, () => counts.push(rig.keys.length));
  expect(counts).toEqual([1, 1, 1, 2, 2, 2]);
  expect(rig.keys).toEqual(told(['#', 80]));
});

test('a press that loses all its ends is over after a while, or at the next press', () => {
  const first = press('5', 0, 100).slice(0, -3);
  expect(keysOf(first)).toEqual(told(['5', 80]));
  const second = press('5', 160, 100, { sequence: 1 }).slice(1);
  expect(keysOf([...first, ...second])).toEqual(told(['5', 80], ['5', 100]));
});

test('a press cut in two by a stall is still one', () => {
  const packets = press('5', 0, 200).map((each, i) => (i < 3 ? each : { ...each, atMs: 5000 }));
  expect(keysOf(packets)).toEqual(told(['5', 60]));
});

test('a long press in segments is one, at either clock rate', async () => {
  expect(keysOf(press('*', 0, 20000))).toEqual(told(['*', 20000]));
  await prepareCodec('opus');
  const packets = press('*', 0, 3000, { unitsPerMs: 48 }).toSpliced(65, 6);
  expect(keysOf(packets, configFor('opus'))).toEqual(told(['*', 3000]));
});

test('several events in a packet are several presses, however often it comes', () => {
  const payload = [...event('1', 400, true), ...event('1', 400, true), ...event('D', 640, true)];
  const packets = press('1', 0, 20).map((packet) => ({ ...packet, payload }));
  expect(keysOf(packets)).toEqual(told(['1', 50], ['1', 50], ['D', 80]));
});

test('a sender that moves the timestamp within a press is understood', () => {
  const slide = (packets) =>
    packets.map((packet, i) => ({ ...packet, timestamp: packet.timestamp + 160 * i }));
  const packets = [...slide(press('7', 0, 160)), ...slide(press('7', 220, 100, { sequence: 4 }))];
  expect(keysOf(packets)).toEqual(told(['7', 160], ['7', 100]));
  expect(keysOf(packets.toSpliced(1, 3))).toEqual(told(['7', 160], ['7', 100]));
});

test('a sender that marks every packet, or keeps one timestamp for all presses, is too', () => {
  const marked = press('3', 0, 100).map((packet) => ({ ...packet, marker: true }));
  expect(keysOf(marked)).toEqual(told(['3', 100]));
  const twice = [0, 1].flatMap((n) => press('3', 200 * n, 100, { sequence: 7 * n, timestamp: 0 }));
  expect(keysOf(twice)).toEqual(told(['3', 100], ['3', 100]));
});

test('a first packet that comes again a second later is no press', () => {
  const packets = press('4', 0, 100);
  expect(keysOf([...packets, { ...packets[0], atMs: 1200 }])).toEqual(told(['4', 100]));
});

test('an end that overtakes all other packets of its press leaves one press', () => {
  const packets = press('4', 0, 100).map((each, i) => ({
    ...each,
    atMs: i < 4 ? 200 + 20 * i : 100,
  }));
  expect(keysOf(packets)).toEqual(told(['4', 100]));
});

test('two presses whose surviving packets look like one moving timestamp are two', () => {
  const packets = [press('4', 0, 40)[0], ...press('4', 80, 200, { sequence: 65534 }).slice(4)];
  expect(keysOf(packets)).toEqual(told(['4', 20], ['4', 200]));
});

test('a press goes on through a move to another thread', () => {
  const rig = new Rig();
  const packets = press('9', 0, 200);
  rig.play(packets, 100);
  rig.move();
  rig.play(packets.slice(5), 600);
  expect(rig.keys).toEqual(told(['9', 200]));
});

function capture(name, startMs) {
  const file = readFileSync(`/usr/share/sip-tester/dtmf_2833_${name}.pcap`);
  const timeMsAt = (at) => file.readUInt32LE(at) * 1000 + file.readUInt32LE(at + 4) / 1000;
  const packets = [];
  for (let at = 24, end; at < file.length; at = end) {
    end = at + 16 + file.readUInt32LE(at + 8);
    packets.push({
      atMs: startMs + timeMsAt(at) - timeMsAt(24),
      bytes: file.subarray(at + 58, end),
    });
  }
  return packets;
}

test.for([150, 300, 1000, 4000])("SIPp's captures, %i ms apart amid audio", (gapMs, context) => {
  needs(context, 'sip-tester', '/usr/share/sip-tester/dtmf_2833_1.pcap');
  const typed = [...'11121#0**'];
  const names = { '#': 'pound', '*': 'star' };
  const events = typed.flatMap((key, i) => capture(names[key] ?? key, 7 + i * gapMs));
  const untilMs = 10 * gapMs;
  const audio = stream(tone(310, untilMs));
  const rig = new Rig();
  const heard = rig.play([...audio, ...events], untilMs);
  expect(rig.keys).toEqual(told(...typed.map((key) => [key, 280])));
  const undisturbed = new Rig().play(audio, untilMs);
  expect(heard.every((sample, i) => sample === undisturbed[i])).toBe(true);
  expect(rig.session.quality().packetsLost).toBe(0);
});

test('one press is one key, however its packets are lost, repeated or reordered (property)', () => {
  const delaysOfCopies = fc.array(fc.nat(120), { maxLength: 3 });
  const pressing = fc.record({
    key: fc.constantFrom('1', '1', '#'),
    frames: fc.integer({ min: 2, max: 10 }),
    pauseFrames: fc.integer({ min: 2, max: 10 }),
    fates: fc.array(delaysOfCopies, { minLength: 12, maxLength: 12 }),
  });
  const property = fc.property(fc.array(pressing, { maxLength: 6 }), (presses) => {
    let [startMs, sequence] = [0, 65520];
    const sent = presses.map(({ key, frames, pauseFrames, fates }) => {
      const packets = press(key, startMs, 20 * frames, { sequence });
      startMs += 20 * (frames + pauseFrames);
      sequence += packets.length;
      const arrivals = packets.flatMap((packet, i) =>
        fates[i].map((delayMs) => ({ ...packet, atMs: packet.atMs + delayMs })),
      );
      return { key, ms: 20 * frames, arrivals };
    });
    const arrived = sent.filter(({ arrivals }) => arrivals.length > 0);
    const lines = keysOf(arrived.flatMap(({ arrivals }) => arrivals)).map((x) => x.split(' '));
    const ups = lines.filter((_, i) => i % 2 === 1);
    expect(lines.map((line) => line.slice(0, 2))).toEqual(
      ups.flatMap(([key]) => [
        [key, 'down'],
        [key, 'up'],
      ]),
    );
    expect(ups.map(([key]) => key).sort()).toEqual(arrived.map(({ key }) => key).sort());

    // Order and durations can be known when no packet crosses into the next press.
    const times = arrived.map(({ arrivals }) => arrivals.map(({ atMs }) => atMs));
    if (times.some((each, i) => i > 0 && Math.min(...each) <= Math.max(...times[i - 1]))) return;
    expect(ups.map(([key]) => key)).toEqual(arrived.map(({ key }) => key));
    for (const [i, { ms, arrivals }] of arrived.entries()) {
      if (arrivals.some(({ payload }) => payload[1] & 0x80)) expect(Number(ups[i][2])).toBe(ms);
    }
  });
  fc.assert(property, propertyRuns(300));
});

test.for(['PCMU', 'opus'])(
  '%s that comes under the number of events presses no key',
  async (codec) => {
    await prepareCodec(codec);
    const pcm = noise(6000, 9000, { rate: codec === 'opus' ? 16000 : 8000 });
    const packets = stream(pcm, { codec }).map((packet) => ({
      ...packet,
      payloadType: EVENT_TYPE,
    }));
    expect(keysOf(packets)).toEqual([]);
  },
);

test.for([
  ['silence after it', (report) => [...report, ...Array(156).fill(0xff)]],
  ['the rest of an audio packet after it', (report) => [...report, 3, 77, 9, 200, 41, 5, 8, 1]],
  ['two more bytes', (report) => [...report, 0, 2]],
  ['four zeros before it', (report) => [0, 0, 0, 0, ...report]],
])('a report with %s is one press', ([, wrap]) => {
  const packets = [...press('7', 0, 100), ...press('7', 200, 100, { sequence: 1 })];
  const wrapped = packets.map((packet) => ({ ...packet, payload: wrap(packet.payload) }));
  expect(keysOf(wrapped)).toEqual(told(['7', 100], ['7', 100]));
});
