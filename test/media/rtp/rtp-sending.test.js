import { beforeAll, describe, expect, test } from 'vitest';
import { RtcpReceiverInfo, RtcpRrPacket, RtcpSenderInfo, RtcpSrPacket } from 'werift-rtp';
import { CODECS } from '../../../src/media/codecs/codec.js';
import { createDecoder, prepareCodec } from '../../../src/media/codecs/registry.js';
import { amplitudeAt, noise, tone } from '../../harness/audio.js';
import { configFor, datagram, Rig, stream } from './rtp-rig.js';

beforeAll(() => prepareCodec('opus'));

function send(rig, ticks, sendFrame = (session) => session.sendSilence()) {
  for (let tick = 0; tick < ticks; tick++) {
    rig.nowMs += 20;
    rig.session.pull(rig.frame, rig.nowMs);
    sendFrame(rig.session, tick);
    rig.nowMs += 10;
    if (rig.session.needsHalfTick) rig.session.halfTick();
    rig.nowMs -= 10;
  }
}

const steps = (list, field) => list.slice(1).map((each, i) => (each[field] - list[i][field]) | 0);
const distinct = (values) => [...new Set(values)];

function expectOneStream(media) {
  expect(distinct(media.map(({ ssrc }) => ssrc))).toHaveLength(1);
  expect(distinct(steps(media, 'sequenceNumber').map((step) => step & 0xffff))).toEqual([1]);
}

describe('RTP', () => {
  const cases = Object.keys(CODECS).flatMap((codec) => [10, 20, 30, 40].map((ms) => [codec, ms]));
  test.each(cases)('%s leaves evenly with ptime %i', (codec, ptimeMs) => {
    const { sampleRate: rate, clockRate, payloadType } = CODECS[codec];
    const rig = new Rig(configFor(codec, { ptimeMs }));
    const pcm = tone(430, 600, { rate });
    send(rig, 30, (session, tick) =>
      session.sendPcm(pcm.subarray((tick * rate) / 50, ((tick + 1) * rate) / 50)),
    );
    const packetMs = codec === 'opus' && ptimeMs === 30 ? 20 : ptimeMs;
    expect(rig.media).toHaveLength(600 / packetMs);
    expectOneStream(rig.media);
    expect(distinct(steps(rig.media, 'atMs'))).toEqual([packetMs]);
    expect(distinct(steps(rig.media, 'timestamp'))).toEqual([(packetMs * clockRate) / 1000]);
    expect(distinct(rig.media.map((packet) => packet.payloadType))).toEqual([payloadType]);
    const decoder = createDecoder(codec);
    const heard = new Int16Array(pcm.length);
    rig.media.reduce(
      (at, { payload }) => at + decoder.decode(payload, 0, payload.length, heard, at),
      0,
    );
    expect(amplitudeAt(heard, 430, rate)).toBeGreaterThan(5000);
    decoder.close();
    rig.session.close();
  });

  test.each([20, 30])('encoded audio and silence leave as they are with ptime %i', (ptimeMs) => {
    const rig = new Rig(configFor('PCMA', { ptimeMs }));
    const [{ payload }] = stream(noise(60, 3000), { codec: 'PCMA', sizesMs: [60] });
    send(rig, 2, (session, tick) =>
      session.sendG711(payload.subarray(160 * tick, 160 * tick + 160)),
    );
    send(rig, 1, (session) => session.sendG711(payload.subarray(320)));
    send(rig, 3);
    const sent = rig.media.flatMap((packet) => [...packet.payload]);
    expect(sent).toEqual([...payload, ...Array(480).fill(0xd5)]);
  });

  test('the timeline runs on through hold and a change of codec', () => {
    const rig = new Rig();
    for (const config of [
      configFor(),
      configFor('PCMU', { send: false }),
      configFor('PCMU', { remote: undefined }),
      configFor('G722'),
      configFor('opus'),
    ]) {
      rig.session.reconfigure(config);
      send(rig, 2);
    }
    expectOneStream(rig.media);
    expect(steps(rig.media, 'timestamp')).toEqual([160, 800, 160, 160, 960]);
    expect(rig.media.map(({ marker }) => Number(marker))).toEqual([1, 0, 1, 0, 1, 0]);
    rig.session.close();
  });

  test('a move to another thread keeps the stream, its waiting audio and its counters', () => {
    const rig = new Rig(configFor('PCMU', { ptimeMs: 40 }));
    rig.play(stream(tone(300, 100)).toSpliced(2, 1), 100, () => rig.session.sendSilence());
    rig.move();
    expect(rig.session.lastHeardMs).toBe(100);
    send(rig, 4);
    expectOneStream(rig.media);
    expect(rig.media.map(({ payload }) => payload.length)).toEqual([320, 320, 160, 320, 320]);
    expect(steps(rig.media, 'timestamp')).toEqual([320, 320, 160, 320]);
    const counters = { packetsSent: 5, packetsReceived: 4, packetsLost: 1, concealedMs: 20 };
    expect(rig.session.quality()).toMatchObject(counters);
    expect(rig.control).toEqual([]);
  });

  test('ticks missed in a move show in the timestamps', () => {
    const rig = new Rig();
    send(rig, 1);
    rig.move(45);
    send(rig, 1);
    expect(steps(rig.media, 'timestamp')).toEqual([480]);
  });
});

describe('RTCP', () => {
  function talk(rig, packets, untilMs) {
    rig.play(packets, untilMs, (nowMs) => {
      rig.session.sendSilence();
      if (nowMs % 1000 === 0) rig.session.maintain(nowMs);
    });
  }

  test('reports come every few seconds, and tell what was sent and lost', () => {
    const rig = new Rig();
    const packets = stream(tone(300, 30000), { sequence: 65500 }).filter((_, i) => i % 10 !== 4);
    talk(rig, packets, 30000);
    expect(rig.control.length).toBeGreaterThanOrEqual(4);
    expect(steps(rig.control, 'atMs').filter((ms) => ms < 2500 || ms > 8000)).toEqual([]);
    for (const { atMs, parts } of rig.control) {
      const [{ ssrc, senderInfo, reports }, { chunks }] = parts;
      const ticks = atMs / 20;
      expect([ssrc, chunks[0].source]).toEqual([rig.media[0].ssrc, rig.media[0].ssrc]);
      expect(chunks[0].items).toMatchObject([{ type: 1, text: expect.stringMatching(/^\S{16}$/) }]);
      expect(senderInfo).toMatchObject({
        ntpTimestamp: BigInt(atMs / 1000) << 32n,
        rtpTimestamp: rig.media[ticks - 1].timestamp,
        packetCount: ticks,
        octetCount: 160 * ticks,
      });
      const loss = { fractionLost: 25, packetsLost: ticks / 10, highestSequence: 65499 + ticks };
      expect(reports).toMatchObject([{ ssrc: 0xfedcba98, ...loss, jitter: 0, lsr: 0 }]);
    }
  });

  test('on hold they are receiver reports, and with no address there are none', () => {
    const held = new Rig(configFor('PCMU', { send: false }));
    talk(held, [], 4000);
    expect(held.control[0].parts[0]).toMatchObject({ type: 201, reports: [] });
    const nowhere = new Rig(configFor('PCMU', { remote: undefined }));
    talk(nowhere, [], 4000);
    nowhere.session.close();
    expect(nowhere.control).toEqual([]);
  });

  test("the peer's sender report is echoed", () => {
    const rig = new Rig();
    const senderInfo = new RtcpSenderInfo({
      ntpTimestamp: 0x1111_8765_4321_0000n,
      rtpTimestamp: 0,
      packetCount: 1,
      octetCount: 160,
    });
    const bytes = new RtcpSrPacket({ ssrc: 0xfedcba98, senderInfo }).serialize();
    talk(rig, [...stream(tone(300, 4000)), { atMs: 500, bytes }], 4000);
    const [{ atMs, parts }] = rig.control;
    expect(parts[0].reports[0].lsr).toBe(0x87654321);
    expect(parts[0].reports[0].dlsr / 65.536).toBeCloseTo(atMs - 500, 1);
  });

  test("the peer's report gives its loss, its jitter and the round trip", () => {
    // The clock wraps before the echo, but after any first report: one stamped 0 can't be echoed.
    const startMs = 2 ** 32 * 1000 - 5000;
    const rig = new Rig(configFor(), startMs);
    talk(rig, [], startMs + 4500);
    const [{ atMs, parts }] = rig.control;
    const block = {
      fractionLost: 64,
      packetsLost: 9,
      highestSequence: 1,
      jitter: 100,
      lsr: Number((parts[0].senderInfo.ntpTimestamp >> 16n) & 0xffffffffn),
      dlsr: 3 * 65536,
    };
    const reports = [
      new RtcpReceiverInfo({ ...block, ssrc: parts[0].ssrc }),
      new RtcpReceiverInfo({ ...block, ssrc: (parts[0].ssrc ^ 1) >>> 0, packetsLost: 500 }),
    ];
    rig.nowMs = atMs + 3080;
    rig.receive(new RtcpRrPacket({ ssrc: 5, reports }).serialize());
    const peer = { fractionLost: 0.25, packetsLost: 9, jitterMs: 12.5, roundTripMs: 80 };
    expect(rig.session.quality().peer).toEqual(peer);
    expect(rig.session.lastHeardMs).toBe(rig.nowMs);
  });

  test('closing says BYE once, and nothing is sent after it', () => {
    const rig = new Rig();
    send(rig, 1);
    rig.session.close();
    rig.session.close();
    send(rig, 1);
    expect([rig.media.length, rig.control.length]).toEqual([1, 1]);
    const bye = rig.control[0].bytes.subarray(-8);
    expect([bye.readUInt32BE(0), bye.readUInt32BE(4)]).toEqual([0x81cb0001, rig.media[0].ssrc]);
  });

  test('STUN and cut-off packets are no sign of life', () => {
    const rig = new Rig();
    const rtp = datagram(stream(tone(300, 20))[0]);
    const rtcp = new RtcpRrPacket({ ssrc: 5 }).serialize();
    rig.nowMs = 500;
    rig.receive(Buffer.from([0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42, ...Array(12).fill(1)]));
    rig.session.receive(rtp, 11, 500);
    rig.session.receive(rtcp, 7, 500);
    expect(rig.session.lastHeardMs).toBe(0);
    rig.receive(rtp);
    expect(rig.session.lastHeardMs).toBe(500);
  });
});
