import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { CODECS } from '../../../src/media/codecs/codec.js';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { createDecoder, prepareCodec } from '../../../src/media/codecs/registry.js';
import { amplitudeAt, joined, noise, rms, silence, tone } from '../../harness/audio.js';
import { propertyRuns, seededRandom } from '../../harness/tools.js';
import { configFor, datagram, EVENT_TYPE, Rig, stream } from './rtp-rig.js';

beforeAll(() => prepareCodec('opus'));

const HZ = 310;
const hum = (ms) => tone(HZ, ms);
const part = (pcm, fromMs, toMs) => pcm.subarray(fromMs * 8, toMs * 8);
const decoded = (packets) =>
  joined(
    ...packets.map(({ payload, payloadType }) =>
      Int16Array.from(payload, (byte) => (payloadType === 8 ? ALAW : ULAW).samples[byte]),
    ),
  );
const same = (a, b) => a.length === b.length && a.every((sample, i) => sample === b[i]);

function weakestFrame(pcm) {
  let least = Infinity;
  for (let i = 0; i < pcm.length; i += 160) least = Math.min(least, rms(pcm.subarray(i, i + 160)));
  return least;
}

/** The hum alone steps by up to 1,700 between samples; a cut in it by up to 12,000. */
function expectNoClick(pcm) {
  const step = pcm.reduce((most, x, i) => Math.max(most, i ? Math.abs(x - pcm[i - 1]) : 0), 0);
  expect(step).toBeLessThan(2100);
}

/** How long after its arrival a packet of noise, put in place of the one at `atMs`, is heard. */
function probe(packets, atMs) {
  const packet = packets.find((each) => each.atMs >= atMs);
  packet.payload = stream(noise(20, 9000))[0].payload;
  const tail = part(decoded([packet]), 10, 20);
  return (heard) => {
    const at = heard.findIndex((_, i) => tail.every((sample, j) => heard[i + j] === sample));
    return at < 0 ? Infinity : (at - 80) / 8 + 20 - Math.ceil(packet.atMs / 20) * 20;
  };
}

describe('on a clean network', () => {
  test('each packet is played, unchanged, on the tick that it is read', () => {
    const packets = stream(noise(3000, 3000), { sequence: 65500, timestamp: 2 ** 32 - 8000 });
    const rig = new Rig();
    expect(same(rig.play(packets, 3000), decoded(packets))).toBe(true);
    expect(rig.session.quality()).toMatchObject({
      packetsReceived: 150,
      packetsLost: 0,
      packetsLate: 0,
      concealedMs: 0,
      jitterMs: 0,
      delayMs: 0,
    });
  });

  test('the sender may switch between the two laws', () => {
    const [ulaw, alaw] = ['PCMU', 'PCMA'].map((codec) => stream(hum(400), { codec }));
    const packets = ulaw.map((packet, i) => (i % 5 < 2 ? alaw[i] : packet));
    expect(same(new Rig().play(packets, 400), decoded(packets))).toBe(true);
  });

  test.each([[5], [10], [30], [50], [200], [20, 10, 60, 5, 35]].map((sizes) => [sizes]))(
    'packets of %j ms are played whole',
    (sizesMs) => {
      const packets = stream(noise(8000, 3000), { sizesMs });
      const rig = new Rig();
      const [heard, sent] = [part(rig.play(packets, 7000), 2000, 7000), decoded(packets)];
      const from = sent.findIndex((_, i) => same(sent.subarray(i, i + 20), heard.subarray(0, 20)));
      expect(same(heard, sent.subarray(from, from + heard.length))).toBe(true);
      expect(2000 - from / 8).toBeLessThan(Math.max(...sizesMs) + 20);
    },
  );

  test.each([
    ['G722', 20],
    ['G722', 30],
    ['opus', 20],
    ['opus', 10],
    ['opus', 60],
  ])('%s in %i ms packets is heard in wideband, through a loss', (codec, sizeMs) => {
    const options = { codec, sizesMs: [sizeMs], timestamp: 2 ** 31 - 4000 };
    const packets = stream(tone([400, 5000], 1400, { rate: 16000 }), options).toSpliced(5, 1);
    const rig = new Rig(configFor(codec));
    const heard = rig.play(packets, 1200).subarray(12000);
    const decoder = createDecoder(codec);
    const sent = new Int16Array(1400 * 16);
    packets.reduce(
      (at, { payload }) => at + decoder.decode(payload, 0, payload.length, sent, at),
      0,
    );
    decoder.close();
    for (const hz of [400, 5000]) {
      const expected = amplitudeAt(sent.subarray(12000, 19200), hz, 16000);
      expect(amplitudeAt(heard, hz, 16000)).toBeGreaterThan(Math.max(1000, 0.9 * expected));
    }
    expect(rig.session.quality()).toMatchObject({ packetsLost: 1, concealedMs: sizeMs });
    rig.session.close();
  });

  test.each([
    ['G722', 320, 0],
    ['opus', 320, 0],
    ['opus', 160, 0],
    ['PCMU', 320, 80],
    ['PCMU', 960, 240],
    ['G722', 960, 240],
    ['G722', 320, 80, true],
  ])(
    '%s whose timestamps advance by %i is heard whole, but for %i ms',
    (codec, step, mostGapMs, marksAll = false) => {
      const rate = CODECS[codec].sampleRate;
      const packets = stream(tone(400, 4000, { rate }), { codec })
        .map((packet, i) => ({ ...packet, timestamp: i * step, marker: marksAll || packet.marker }))
        .toSpliced(150, 1);
      const rig = new Rig(configFor(codec));
      const heard = rig.play(packets, 4000);
      const frames = Array.from({ length: 198 }, (_, i) => heard.subarray(((i + 2) * rate) / 50));
      const gaps = frames.filter((pcm) => rms(pcm.subarray(0, rate / 50)) < 3000);
      expect(20 * gaps.length).toBeLessThanOrEqual(mostGapMs);
      expect(rig.session.quality()).toMatchObject({ packetsLost: 1, delayMs: 0 });
      expect(rig.session.quality().jitterMs).toBeLessThan(1);
      rig.session.close();
    },
  );

  test('CSRCs, an extension and padding are not taken for audio', () => {
    const packets = stream(hum(100)).map((packet) => {
      const header = datagram({ ...packet, payload: [] });
      header[0] |= 0x32;
      const extras = [...Array(8).fill(7), 0xbe, 0xde, 0, 1, 0x12, 1, 2, 3];
      return { ...packet, bytes: Buffer.from([...header, ...extras, ...packet.payload, 0, 0, 3]) };
    });
    expect(same(new Rig().play(packets, 100), decoded(packets))).toBe(true);
  });

  test.each([13, 77, EVENT_TYPE])('a pause filled with type %i is no loss', (payloadType) => {
    const packets = stream(hum(3000))
      .filter((_, i) => i < 52 || i >= 100)
      .map((packet, i) => ({ ...packet, sequence: i }));
    for (const i of [50, 51]) Object.assign(packets[i], { payloadType, payload: [60, 0, 0, 0] });
    const rig = new Rig();
    const heard = rig.play(packets, 3000);
    expect(rms(part(heard, 1100, 2000))).toBe(0);
    expect(same(part(heard, 2020, 3000), decoded(packets.slice(53)))).toBe(true);
    expect(rig.session.quality()).toMatchObject({ packetsLost: 0, concealedMs: 0 });
  });

  test('a quiet frame leaves the buffer alone, unless the floor is 0', () => {
    const packets = stream(noise(60, 20));
    const { session, frame } = new Rig();
    const pull = (i) => {
      session.receive(datagram(packets[i]), 172, 20 * i);
      return session.pull(frame.fill(7), 20 * i);
    };
    expect([pull(0), pull(1), rms(frame)]).toEqual([0, 0, 7]);
    session.floorPower = 0;
    expect(pull(2)).toBe(Math.floor(rms(decoded([packets[2]])) ** 2));
    expect(same(frame, decoded([packets[2]]))).toBe(true);
  });

  test('no tone just above the floor is mistaken for quiet', () => {
    for (let hz = 100; hz < 3900; hz += 25) {
      const heard = new Rig().play(stream(tone(hz, 100, { amplitude: 110 })), 100);
      expect(weakestFrame(heard), `${hz} Hz`).toBeGreaterThan(60);
    }
  });

  test('nothing is heard while the stream is send-only', () => {
    const rig = new Rig(configFor('PCMU', { receive: false }));
    const packets = stream(hum(400));
    expect(rms(rig.play(packets, 200))).toBe(0);
    rig.session.reconfigure(configFor());
    expect(same(rig.play(packets.slice(10), 400), decoded(packets.slice(10)))).toBe(true);
  });
});

describe('when the stream jumps', () => {
  test.each([
    ['a new SSRC', { ssrc: 7, sequence: 9, timestamp: 1 }],
    ['sequence numbers far ahead', { sequence: 30000, timestamp: 13000 }],
    ['sequence numbers a little back', { sequence: 1030, timestamp: 13000 }],
    ['timestamps far ahead', { sequence: 1050, timestamp: 2 ** 31 }],
    ['timestamps a little back', { sequence: 1050, timestamp: 12500 }],
    ['both reset', { sequence: 0, timestamp: 0 }],
    ['the same packets again', {}],
  ])('it is followed, with no added delay: %s', (_, numbers) => {
    const second = stream(noise(1000, 3000), { ...numbers, startMs: 1000 });
    const rig = new Rig();
    const heard = rig.play([...stream(hum(1000)), ...second], 2000);
    const fromMs = 'sequence' in numbers ? 40 : 160;
    expect(same(part(heard, 1000 + fromMs, 2000), part(decoded(second), fromMs, 1000))).toBe(true);
    expect(rig.session.quality().packetsLost).toBe(0);
  });

  test('a replaced source that goes on sending is not mixed in', () => {
    const second = stream(noise(500, 3000), { ssrc: 7, startMs: 500 });
    const heard = new Rig().play([...stream(hum(1000)), ...second], 1000);
    expect(same(part(heard, 540, 1000), part(decoded(second), 20, 480))).toBe(true);
  });

  test('repeats and a very old packet change nothing', () => {
    const packets = stream(hum(4000));
    const repeats = packets.map((packet) => ({ ...packet, atMs: packet.atMs + 45 }));
    const heard = new Rig().play([...packets, ...repeats, { ...packets[3], atMs: 3500 }], 4000);
    expect(same(heard, decoded(packets))).toBe(true);
  });

  test('speech after a minute of nothing is played at once', () => {
    const second = stream(hum(200), { sequence: 1010, timestamp: 485000, startMs: 60000 });
    const heard = new Rig().play([...stream(hum(200)), ...second], 60200);
    expect(same(part(heard, 60000, 60200), decoded(second))).toBe(true);
  });
});

describe('on a bad network', () => {
  test('a lost packet in a steady tone can hardly be told', () => {
    const packets = stream(hum(400));
    const rig = new Rig();
    const heard = rig.play(packets.toSpliced(10, 1), 400);
    const sent = decoded(packets);
    const error = heard.map((sample, i) => sample - sent[i]);
    expect(rms(part(error, 200, 230))).toBeLessThan(rms(sent) / 10);
    expect(rig.session.quality()).toMatchObject({ packetsLost: 1, concealedMs: 20, delayMs: 0 });
  });

  test('a long gap fades out and comes back without a click', () => {
    const heard = new Rig().play(stream(hum(800)).toSpliced(10, 16), 800);
    expect(rms(part(heard, 240, 260))).toBeLessThan(rms(part(heard, 200, 220)) * 0.6);
    expect(rms(part(heard, 280, 520))).toBe(0);
    expectNoClick(heard);
  });

  test.each([1, 2, 3])('with 60 ms of jitter and 1 in 20 lost, sound goes on (seed %i)', (seed) => {
    const random = seededRandom(seed);
    const packets = stream(hum(30000))
      .map((packet) => ({ ...packet, atMs: packet.atMs + 60 * random() }))
      .filter(() => random() >= 0.05);
    const rig = new Rig();
    let mostDelayMs = 0;
    const watch = () => (mostDelayMs = Math.max(mostDelayMs, rig.session.quality().delayMs));
    const heard = part(rig.play(packets, 29900, watch), 200, 29900);
    expect(weakestFrame(heard)).toBeGreaterThan(1500);
    expectNoClick(heard);
    const { packetsLate, packetsLost, concealedMs, jitterMs } = rig.session.quality();
    expect(packetsLate).toBeLessThan(6);
    expect(Math.abs(packetsLost - (1500 - packets.length))).toBeLessThan(4);
    expect(concealedMs).toBeLessThan(20 * (packetsLost + 12));
    expect(mostDelayMs).toBeLessThanOrEqual(60);
    expect(jitterMs).toBeGreaterThan(4);
  });

  test.each([
    [2000, 0],
    [2000, 2],
    [2000, 5],
    [1900, 0],
    [300, 0],
  ])('after a %i ms stall and a packet every %i ms, the delay is soon gone', (stallMs, gapMs) => {
    const packets = stream(hum(6000));
    const endMs = 1000 + stallMs;
    const delayIn = probe(packets, endMs + 1900);
    for (const [i, packet] of packets.slice(50).entries()) {
      packet.atMs = Math.max(packet.atMs, endMs + i * gapMs);
    }
    const heard = new Rig().play(packets, 6000);
    expect(delayIn(heard)).toBe(0);
    expectNoClick(part(heard, 0, endMs + 1800));
  });

  test('delay taken on for one hiccup is given up in a pause, and no word is cut', () => {
    const word = joined(hum(500), silence(200));
    const packets = stream(joined(...Array(10).fill(word)));
    for (const packet of packets.slice(62, 68)) packet.atMs = packets[65].atMs;
    const rig = new Rig();
    const heard = rig.play(packets, 7000);
    const energy = (pcm) => Math.round(rms(pcm) ** 2 * pcm.length);
    expect(energy(part(heard, 2100, 7000))).toBe(energy(part(decoded(packets), 2100, 7000)));
    expect(same(part(heard, 6300, 7000), part(decoded(packets), 6300, 7000))).toBe(true);
  });

  test('in a steady tone it is given up without a click', () => {
    const packets = stream(hum(7000));
    const delayIn = probe(packets, 6900);
    for (const packet of packets.slice(60, 63)) packet.atMs = packets[62].atMs;
    const heard = new Rig().play(packets, 7000);
    expect(delayIn(heard)).toBe(0);
    expectNoClick(part(heard, 0, 6800));
    expect(weakestFrame(heard)).toBeGreaterThan(3000);
  });

  /** A long call, too long to keep: its quality once a second. */
  function longCall(seconds, arrivalMsOf) {
    const { session, frame } = new Rig();
    const bytes = datagram(stream(tone(400, 20))[0]);
    const qualities = [];
    for (let nowMs = 20, n = 0, dueMs = 0; nowMs <= seconds * 1000; nowMs += 20) {
      for (; dueMs <= nowMs; dueMs = arrivalMsOf(++n)) {
        bytes.writeUInt16BE(n & 0xffff, 2);
        bytes.writeUInt32BE(n * 160, 4);
        session.receive(bytes, bytes.length, nowMs);
      }
      session.pull(frame, nowMs);
      if (nowMs % 1000 === 0) qualities.push(session.quality());
    }
    return qualities;
  }

  test.each([0.999, 1.001])('a sender clock at %f leaves the delay alone for an hour', (rate) => {
    const random = seededRandom(4);
    const qualities = longCall(3600, (n) => 10 + n * 20 * rate + random());
    expect(Math.max(...qualities.map(({ delayMs }) => delayMs))).toBeLessThanOrEqual(40);
    const lastMinutes = qualities.slice(-300).map(({ delayMs }) => delayMs);
    expect(lastMinutes.reduce((sum, ms) => sum + ms) / 300).toBeLessThan(15);
    expect(qualities.at(-1).packetsLost).toBe(0);
    expect(qualities.at(-1).concealedMs).toBeLessThan(4000);
  });

  test('hiccups that come minutes apart each cost delay for only seconds', () => {
    const qualities = longCall(600, (n) => 10 + n * 20 + (n % 5000 === 2500 ? 15 : 0));
    expect(qualities.at(-1).concealedMs).toBe(6 * 20);
    expect(qualities.filter(({ delayMs }) => delayMs > 0).length).toBeLessThanOrEqual(6 * 5);
  });

  test.each([0.5, 0.05, 0.005])('a sender that misses the tick by chance %f settles', (chance) => {
    const random = seededRandom(5);
    const qualities = longCall(300, (n) => 20 + n * 20 + (random() < chance ? 0.2 : -0.2));
    expect(qualities.at(-1).concealedMs).toBeLessThanOrEqual(60);
    expect(Math.max(...qualities.map(({ delayMs }) => delayMs))).toBe(20);
    expect(qualities.at(-1).jitterMs).toBeLessThan(0.2);
  });
});

test.each(['PCMU', 'G722', 'opus'])('%s survives any datagrams (property)', (codec) => {
  const config = configFor(codec);
  const rate = codec === 'PCMU' ? 8000 : 16000;
  const good = stream(tone(HZ, 600, { rate }), { codec, ssrc: 99, startMs: 1000 });
  const payload = fc.uint8Array({ maxLength: 400, size: 'max' });
  const number = (span) => fc.oneof(fc.integer(), fc.nat(span), fc.nat(span));
  const plausible = fc.record({
    payloadType: fc.constantFrom(config.format.payloadType, config.format.payloadType, EVENT_TYPE),
    ssrc: fc.constantFrom(1, 1, 1, 2),
    sequence: number(30),
    timestamp: number(8000),
    payload,
  });
  const bytes = fc.oneof(
    payload,
    fc
      .tuple(
        fc.integer({ min: 128, max: 191 }),
        fc.constantFrom(0, 101, 200, 201),
        fc.nat(12),
        payload,
      )
      .map(([flags, type, words, rest]) => Uint8Array.of(flags, type, 0, words, ...rest)),
    { arbitrary: plausible.map(datagram), weight: 4 },
  );
  const rubbish = fc.array(fc.record({ atMs: fc.nat(999), bytes }), { maxLength: 40, size: 'max' });
  const property = fc.property(rubbish, (packets) => {
    const rig = new Rig(config);
    const heard = rig.play([...packets, ...good], 2400);
    const frames = Array.from({ length: 70 }, (_, i) => heard.subarray(((50 + i) * rate) / 50));
    const humming = frames.filter(
      (pcm) => amplitudeAt(pcm.subarray(0, rate / 50), HZ, rate) > 4000,
    );
    expect(humming.length).toBeGreaterThan(20);
    const downs = rig.keys.filter((line) => line.endsWith('down')).length;
    expect(rig.keys).toHaveLength(2 * downs);
    const { peer, ...figures } = rig.session.quality();
    expect(peer).toBeUndefined();
    for (const figure of Object.values(figures)) expect(figure).toBeGreaterThanOrEqual(0);
    rig.session.close();
  });
  fc.assert(property, propertyRuns(40));
});
