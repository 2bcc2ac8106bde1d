import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as werift from 'werift-rtp';
import { joinUnits, unitsOf, unitType } from '../../../src/media/codecs/video/h264.js';
import { SrtpSession } from '../../../src/media/rtp/srtp/srtp-session.js';
import { createPacketizer } from '../../../src/media/rtp/video/payloads/index.js';
import { VideoSession } from '../../../src/media/rtp/video/video-session.js';
import { needs, propertyRuns, seededRandom } from '../../harness/tools.js';
import { decodeColours, videoFrames } from '../../harness/video.js';

const { RtcpPacketConverter, RtcpPayloadSpecificFeedback, RtpHeader, RtpPacket } = werift;
const FORMATS = {
  H264: { codec: 'H264', packetizationMode: 1, parameterSets: [] },
  VP8: { codec: 'VP8' },
  H263: { codec: 'H263', sizes: [], annexes: [] },
};
const ALL_FEEDBACK = { pli: true, fir: true, nack: true };
const PEER = 0xfeed0001;
const START_MS = 5e9;
const FRAME_UNITS = 3600;
const range = (count, from = 0) => Array.from({ length: count }, (_, i) => from + i);
const steps = (values) => values.slice(1).map((value, i) => (value - values[i]) | 0);

/** A session on a clock of its own, with all that it sends and tells. */
function endpoint(changes = {}, carried = undefined) {
  const config = {
    format: FORMATS.VP8,
    payloadType: 96,
    receiveFormats: [{ payloadType: 96, format: changes.format ?? FORMATS.VP8 }],
    feedback: { pli: true, fir: true, nack: false },
    remote: { address: '127.0.0.1', port: 4000, rtcpAddress: '127.0.0.1', rtcpPort: 4001 },
    rtcpMux: false,
    send: true,
    receive: true,
    ...changes,
  };
  const srtp = config.srtp && new SrtpSession(config.srtp);
  const it = { config, nowMs: START_MS, media: [], control: [], frames: [], keyframeRequests: 0 };
  const resendMedia = (packet, bytes) => it.media.push(Buffer.from(packet.subarray(0, bytes)));
  const wire = {
    resendMedia,
    sendMedia: (packet, bytes) => resendMedia(packet, srtp?.protectMedia(packet, bytes) ?? bytes),
    sendControl(packet, bytes) {
      const data = Buffer.from(packet.subarray(0, bytes));
      it.control.push({ data, atMs: it.nowMs - START_MS });
    },
  };
  const listener = {
    frame: (frame, arrivedMs) => it.frames.push({ ...frame, arrivedMs }),
    keyframeRequested: () => it.keyframeRequests++,
  };
  const session = new VideoSession(config, wire, listener, 'the-audio-name', it.nowMs, carried);
  session.wanted = true;
  const socketBuffer = new Uint8Array(2048);
  return Object.assign(it, {
    session,
    hear(...datagrams) {
      for (const datagram of datagrams.flat()) {
        socketBuffer.set(datagram);
        session.receive(socketBuffer, datagram.length, it.nowMs);
        socketBuffer.fill(0xee);
      }
    },
    pass(ms, mostPackets = 1000) {
      for (let left = ms; left > 0; left -= 20) {
        session.tick(it.nowMs, mostPackets);
        it.nowMs += 20;
      }
    },
    /** Each frame's packets, 40 ms apart. */
    watch(...frames) {
      for (const packets of frames) {
        it.hear(packets);
        it.pass(40);
      }
    },
    send: (frame) => session.send(frame, it.nowMs),
    ids: () => it.frames.map(({ data }) => data[10]),
    sent: () => it.media.map((packet) => RtpPacket.deSerialize(packet).header),
    reports: () => it.control.map(({ data }) => partsOf(data)),
    /** Such as '500 PLI' or '0 FIR 1'. */
    asked: () =>
      it.reports().flatMap((parts, i) => {
        const names = parts.filter((part) => part.feedback).map(nameOf);
        return names.length > 0 ? [`${it.control[i].atMs} ${names.join(' + ')}`] : [];
      }),
  });
}

/** One at a time, since werift-rtp would read each on to the end of the datagram. */
function partsOf(data) {
  if (data.length === 0) return [];
  const bytes = 4 + 4 * data.readUInt16BE(2);
  return [
    ...RtcpPacketConverter.deSerialize(data.subarray(0, bytes)),
    ...partsOf(data.subarray(bytes)),
  ];
}

function nameOf({ feedback }) {
  if (feedback.lost) return `NACK ${feedback.lost.map((sequence) => sequence & 0xffff)}`;
  return feedback.fir ? `FIR ${feedback.fir[0].sequenceNumber}` : 'PLI';
}

/** A VP8 frame with a true header, and `id` in every byte after it. */
function vp8(id, { key = false, bytes = 100, timestamp = id * FRAME_UNITS } = {}) {
  const data = new Uint8Array(bytes).fill(id);
  data.set([key ? 0x30 : 0x31, 0, 0, 0x9d, 0x01, 0x2a, 176, 0, 144, 0]);
  const keyframe = key ? { codec: 'VP8', width: 176, height: 144 } : undefined;
  return { codec: 'VP8', data, timestamp: timestamp >>> 0, keyframe };
}
const key = (id, options) => vp8(id, { ...options, key: true });
const THREE_PACKETS = { bytes: 3000 };

/** The far end, whose packets werift-rtp builds. */
function camera({ ssrc = PEER, sequence = 100, marks = true, format = FORMATS.VP8 } = {}) {
  const packetizer = createPacketizer(format);
  const packet = (payload, fields) => {
    const sequenceNumber = sequence++ & 0xffff;
    const header = new RtpHeader({ payloadType: 96, ssrc, sequenceNumber, ...fields });
    return new RtpPacket(header, payload).serialize();
  };
  const film = (frame) =>
    packetizer.split(frame).map(({ header, body }, i, { length }) => {
      const fields = { timestamp: frame.timestamp, marker: marks && i === length - 1 };
      return packet(Buffer.concat([header, body]), fields);
    });
  return Object.assign(film, { packet });
}

function pli(mediaSsrc) {
  const feedback = new werift.PictureLossIndication({ senderSsrc: PEER, mediaSsrc });
  return new RtcpPayloadSpecificFeedback({ feedback }).serialize();
}

function fir(ssrc, sequenceNumber) {
  const words = [0x84ce0006, PEER, 0, 7, 9 << 24, ssrc, sequenceNumber << 24];
  return Buffer.from(Uint32Array.from(words).buffer).swap32();
}

function nack(mediaSourceSsrc, lost) {
  return new werift.GenericNack({ senderSsrc: PEER, mediaSourceSsrc, lost }).serialize();
}

describe('receiving video', () => {
  test('packets in order give a frame at once, across both wraps', () => {
    const us = endpoint();
    const film = camera({ sequence: 65532 });
    for (const id of range(4)) {
      const frame = vp8(id, { key: id === 0, bytes: 3000, timestamp: (id - 2) * FRAME_UNITS });
      us.hear(film(frame));
      expect(us.frames[id]).toMatchObject({ data: frame.data, arrivedMs: us.nowMs });
      us.pass(40);
    }
    expect(steps(us.frames.map((frame) => frame.timestamp))).toEqual([3600, 3600, 3600]);
    expect(us.session.traits).toEqual({ codec: 'VP8', width: 176, height: 144 });
    expect(us.session.quality()).toMatchObject({ packetsReceived: 12, framesReceived: 4 });
    expect(us.asked()).toEqual([]);
  });

  test('packets that are two ticks late, or come twice, do no harm', () => {
    const us = endpoint();
    const film = camera();
    const first = film(key(0, THREE_PACKETS));
    const [a, b, c] = film(vp8(1, THREE_PACKETS));
    us.watch(first, [c, a, c, ...first], [film(vp8(2))[0], b, b, a]);
    expect(us.ids()).toEqual([0, 1, 2]);
    expect(us.frames[1].data).toEqual(vp8(1, THREE_PACKETS).data);
    expect(us.session.quality().packetsLost).toBe(0);
    expect(us.asked()).toEqual([]);
  });

  test('with no markers, a frame ends at the next timestamp', () => {
    const us = endpoint();
    us.watch(...[key(0, THREE_PACKETS), vp8(1), vp8(2)].map(camera({ marks: false })));
    expect(us.ids()).toEqual([0, 1]);
  });

  test.for([
    ['its first packet', [1, 2]],
    ['a middle packet', [0, 2]],
    ['its last packet', [0, 1]],
    ['all of it', []],
  ])('when a frame loses %s, nothing comes until the keyframe that PLI asks for', ([, kept]) => {
    const us = endpoint();
    const frames = [key(0), vp8(1, THREE_PACKETS), vp8(2), vp8(3), vp8(4), key(5), vp8(6)];
    const packets = frames.map(camera());
    us.watch(
      ...packets.with(
        1,
        kept.map((i) => packets[1][i]),
      ),
    );
    us.pass(2000);
    expect(us.ids()).toEqual([0, 5, 6]);
    expect(us.asked()).toEqual([expect.stringMatching(/^1[04]0 PLI$/)]);
    expect(us.session.quality().packetsLost).toBe(3 - kept.length);
  });

  test('a keyframe just after a loss makes a request needless', () => {
    const us = endpoint();
    const [first, , third] = [key(0), vp8(1), key(2)].map(camera());
    us.watch(first, third, [], []);
    expect(us.ids()).toEqual([0, 2]);
    expect(us.asked()).toEqual([]);
  });

  test('joining in the middle of a frame asks for a keyframe by FIR', () => {
    const us = endpoint();
    const [first, ...rest] = [key(0, THREE_PACKETS), vp8(1), key(2)].map(camera());
    us.watch(first.slice(1), ...rest);
    expect(us.ids()).toEqual([2]);
    expect(us.asked()).toEqual(['0 FIR 1']);
  });

  test('padding and other payload types use up numbers inside a frame', () => {
    const us = endpoint();
    const film = camera();
    const { data } = key(0);
    const padding = film.packet.bind(null, Buffer.of(0, 0, 0, 4), { timestamp: 77 });
    const packets = [
      film.packet(Buffer.of(0x10, ...data.subarray(0, 50)), { timestamp: 0 }),
      padding().fill(0xa0, 0, 1),
      film.packet(Buffer.of(1, 2, 3), { payloadType: 120, timestamp: 5, marker: true }),
      camera({ ssrc: 9 }).packet(Buffer.of(1, 2, 3), { payloadType: 121 }),
      film.packet(Buffer.of(0, ...data.subarray(50)), { timestamp: 0, marker: true }),
    ];
    us.hear(packets);
    expect(us.frames).toMatchObject([{ data }]);
  });

  test.for([
    ['a new SSRC', { ssrc: 5, sequence: 7 }, 0],
    ['a new SSRC after a pause', { ssrc: 5, sequence: 7 }, 3000],
    ['numbers far ahead', { sequence: 20_000 }, 0],
    ['numbers a little ahead', { sequence: 900 }, 0],
    ['numbers far behind', { sequence: 50_000 }, 0],
    ['numbers that it has just used', { sequence: 103 }, 0],
    ['numbers just before its first, after a pause', { sequence: 60 }, 1500],
  ])('a sender that restarts with %s stays in step with the clock', ([, anew, pauseMs]) => {
    const us = endpoint();
    us.watch(
      ...range(10)
        .map((id) => vp8(id, { key: id === 0 }))
        .map(camera()),
    );
    us.pass(pauseMs);
    const later = range(4, 10).map((id) => vp8(id, { key: id === 10, timestamp: 3e9 + id * 3600 }));
    us.watch(...later.map(camera(anew)));
    expect(us.ids()).toEqual(range(14));
    const expected = range(13).map((i) => FRAME_UNITS + (i === 9 ? 90 * pauseMs : 0));
    expect(steps(us.frames.map((frame) => frame.timestamp))).toEqual(expected);
  });

  test('neither a stray packet nor the tail of a replaced source breaks the stream', () => {
    const us = endpoint();
    const [old, next] = [camera(), camera({ ssrc: 5 })];
    us.watch(old(key(0)), camera({ ssrc: 6 })(key(50)), camera({ sequence: 9000 })(key(51)));
    us.watch(old(vp8(1)), next(key(2, THREE_PACKETS)), old(key(52, THREE_PACKETS)), next(vp8(3)));
    expect(us.ids()).toEqual([0, 1, 2, 3]);
  });

  test.for([
    ['a clock that runs 1% fast', (id) => id * 3636],
    ['a clock that runs 1% slow', (id) => id * 3564],
    ['a jump of half a second', (id) => id * 3600 + (id > 9 ? 45_000 : 0)],
    ['a jump back by an hour', (id) => id * 3600 - (id > 9 ? 324e6 : 0)],
  ])('timestamps return to the clock after %s', ([, timestampOf]) => {
    const us = endpoint();
    const frames = range(750).map((id) => vp8(id, { key: !id, timestamp: timestampOf(id) }));
    us.watch(...frames.map(camera()));
    const { timestamp, arrivedMs } = us.frames[749];
    expect(Math.abs((timestamp - 90 * arrivedMs) | 0) / 90).toBeLessThan(100);
    expect(Math.min(...steps(us.frames.map((frame) => frame.timestamp)))).toBeGreaterThan(3300);
  });

  test('a frame of more than 1 MiB counts as lost', () => {
    const us = endpoint();
    const frames = [key(0, { bytes: 1e6 }), vp8(1, { bytes: 1.05e6 }), vp8(2), key(3)];
    us.watch(...frames.map(camera()));
    expect(us.ids()).toEqual([0, 3]);
    expect(us.asked()).toEqual(['40 PLI']);
  });

  test('no more than 1,024 packets wait behind a missing one', () => {
    const us = endpoint();
    const [first, , ...later] = range(1027)
      .map((i) => key(i & 255, { timestamp: i }))
      .map(camera());
    us.hear(first, ...later.slice(0, -1));
    expect(us.frames).toHaveLength(1);
    us.hear(later.at(-1));
    expect(us.frames).toHaveLength(1026);
  });

  test('nothing is given or asked for while we do not receive', () => {
    const us = endpoint({ receive: false });
    const film = camera();
    us.session.requestKeyframe(us.nowMs);
    us.watch(film(key(0)), film(vp8(1)));
    expect([us.frames, us.asked(), us.session.lastFrameMs]).toEqual([[], [], -Infinity]);
    expect(us.session.lastHeardMs).toBe(START_MS + 40);
    us.session.reconfigure({ ...us.config, receive: true });
    us.watch(film(vp8(2)), film(key(3)));
    expect([us.ids(), us.asked()]).toEqual([[3], ['80 FIR 1']]);
  });

  test.for(Object.keys(FORMATS))('unwanted %s is followed, but not repaired', (codec, context) => {
    needs(context, 'ffmpeg');
    const format = FORMATS[codec];
    const us = endpoint({ format, feedback: ALL_FEEDBACK });
    const packets = clip(codec).map(camera({ format }));
    us.session.wanted = false;
    us.watch(...packets.slice(0, 7).with(2, []));
    expect([us.frames, us.asked()]).toEqual([[], []]);
    expect(us.session.traits).toMatchObject({ codec, width: 176, height: 144 });
    us.session.wanted = true;
    us.watch(...packets.slice(7));
    expect(us.frames.map(({ data }) => data)).toEqual(
      clip(codec)
        .slice(10)
        .map(({ data }) => data),
    );
    expect(us.asked()).toEqual(['280 FIR 1']);
  });

  test('parameter sets sent once outlast a loss, a new offer and a move', (context) => {
    needs(context, 'ffmpeg');
    const format = FORMATS.H264;
    const isSet = (unit) => unitType(unit) >= 7;
    const bare = (frame) => ({
      ...frame,
      data: joinUnits(unitsOf(frame.data).filter((unit) => !isSet(unit))),
    });
    const film = camera({ format });
    const frames = clip('H264');
    const us = endpoint({ format });
    us.session.wanted = false;
    us.watch(film(frames[0]).toSpliced(3, 1), [], film(bare(frames[5])));
    us.session.reconfigure({ ...us.config, format: { ...format, packetizationMode: 0 } });
    const successor = endpoint({ format }, structuredClone(us.session.exportState()));
    successor.watch(film(bare(frames[10])));
    expect(successor.frames).toMatchObject([{ data: frames[10].data }]);
  });

  test('a keyframe whose new SPS was lost is not given with the old one', (context) => {
    needs(context, 'ffmpeg');
    const format = FORMATS.H264;
    const film = camera({ format });
    const [smaller] = videoFrames('H264', { size: '64x48', frames: 1 });
    const us = endpoint({ format });
    us.watch(film(clip('H264')[0]), film({ ...smaller, timestamp: 3600 }).slice(1), [], []);
    us.watch(film({ ...smaller, timestamp: 14_400 }));
    expect(us.frames.map(({ keyframe }) => keyframe.width)).toEqual([176, 64]);
  });
});

describe('asking for a keyframe', () => {
  function watching(changes) {
    const us = endpoint(changes);
    const film = camera();
    us.hear(film(key(0)));
    return { us, film, ask: () => us.session.requestKeyframe(us.nowMs) };
  }

  test.for([
    [{ pli: true, fir: true }, 'FIR 1', 'PLI'],
    [{ pli: true, fir: false }, 'PLI', 'PLI'],
    [{ pli: false, fir: true }, 'FIR 1', 'FIR 2'],
    [{ pli: false, fir: false }, 'PLI + FIR 1', 'PLI + FIR 2'],
  ])('with %o, a switch sends %s and a loss %s', ([feedback, atSwitch, atLoss]) => {
    const { us, film, ask } = watching({ feedback });
    ask();
    us.hear(film(key(1)));
    us.pass(1000);
    us.watch(film(vp8(25, THREE_PACKETS)).slice(1), []);
    expect(us.asked()).toEqual([`0 ${atSwitch}`, `1060 ${atLoss}`]);
  });

  test('it goes in a compound packet that names both streams', () => {
    const { us, ask } = watching({ feedback: {} });
    ask();
    const [[report, names, picture, full]] = us.reports();
    const { ssrc } = report;
    expect(report).toMatchObject({ type: 201, reports: [{ ssrc: PEER, highestSequence: 100 }] });
    expect(names.chunks).toMatchObject([{ source: ssrc, items: [{ text: 'the-audio-name' }] }]);
    expect(picture.feedback).toMatchObject({ senderSsrc: ssrc, mediaSsrc: PEER });
    expect(full.feedback).toMatchObject({ senderSsrc: ssrc, mediaSsrc: 0, fir: [{ ssrc: PEER }] });
  });

  test('repeats keep their number and back off, however often it is asked, until unwanted', () => {
    const { us, ask } = watching();
    for (let tick = 0; tick < 600; tick++) {
      ask();
      us.pass(20);
    }
    us.session.wanted = false;
    us.pass(10_000);
    expect(us.asked()).toEqual([0, 500, 1500, 3500, 7500, 11_500].map((ms) => `${ms} FIR 1`));
    expect(us.session.quality().refreshRequestsSent).toBe(6);
  });

  test('one made in the quiet time goes when that ends', () => {
    const { us, film, ask } = watching();
    ask();
    us.watch([], film(key(1)));
    ask();
    us.pass(900);
    expect(us.asked()).toEqual(['0 FIR 1', '500 FIR 2']);
  });

  test('an answer that comes damaged calls for a new FIR, and other damage does not', () => {
    const { us, film, ask } = watching();
    ask();
    us.hear(film(vp8(1, THREE_PACKETS)).toSpliced(1, 1));
    us.pass(600);
    us.hear(film(key(15, THREE_PACKETS)).toSpliced(1, 1));
    us.pass(600);
    expect(us.asked()).toEqual(['0 FIR 1', '500 FIR 1', '1000 FIR 2']);
  });

  test('a packet that is asked for by NACK repairs its frame', () => {
    const { us, film } = watching({ feedback: ALL_FEEDBACK });
    const packets = film(vp8(1, { bytes: 40_000 }));
    const missed = [1, 2, 17, 18, 30];
    us.hear(packets.filter((_, i) => !missed.includes(i)));
    us.pass(60);
    us.hear(packets[1], packets[17], packets[18]);
    us.pass(100);
    us.hear(packets[2], packets[30]);
    us.pass(1000);
    expect(us.asked()).toEqual(['0 NACK 102,103,118,119,131', '100 NACK 103,131']);
    expect(us.ids()).toEqual([0, 1]);
  });

  test('three unanswered NACKs are followed by PLI', () => {
    const { us, film } = watching({ feedback: ALL_FEEDBACK });
    us.hear(film(vp8(1, THREE_PACKETS)).slice(1));
    us.pass(400);
    expect(us.asked()).toEqual(['0 NACK 101', '100 NACK 101', '200 NACK 101', '300 PLI']);
  });
});

describe('sending video', () => {
  test('sources are joined into one stream, each from a keyframe, B-frames as spaced', () => {
    const us = endpoint();
    const play = (origin, order) =>
      order.map((n, i) => {
        const taken = us.send(vp8(i, { key: n === 0, timestamp: origin + n * FRAME_UNITS }));
        us.pass(40);
        return taken;
      });
    expect(play(-5000, [9, 0, 3, 1, 2, 6])).toEqual([false, true, true, true, true, true]);
    us.session.cut(false);
    expect(us.send(vp8(1))).toBe(false);
    play(123_456_789, [0, 2, 1]);
    us.pass(5000);
    us.session.cut(false);
    play(0, [0]);
    const sent = us.sent();
    const timesMs = sent.map(({ timestamp }) => ((timestamp - sent[0].timestamp) | 0) / 90);
    expect(timesMs).toEqual([0, 120, 40, 80, 240, 250, 330, 290, 5320]);
    expect(new Set(steps(sent.map((header) => header.sequenceNumber)))).toEqual(new Set([1]));
    expect(new Set(sent.map(({ ssrc }) => ssrc)).size).toBe(1);
  });

  test('a flood of frames that stand still does not push the timeline far ahead', () => {
    const us = endpoint();
    for (let tick = 0; tick < 20; tick++) {
      for (let i = 0; i < 100; i++) us.send(key(0, { timestamp: -100 * tick - i }));
      us.pass(20);
    }
    us.pass(1100);
    us.session.cut(true);
    us.send(key(1));
    us.pass(20);
    const stamps = us.sent().map(({ timestamp }) => timestamp);
    expect(Math.min(...steps(stamps))).toBeGreaterThan(0);
    expect((stamps.at(-1) - stamps[0]) | 0).toBe(90 * 1500);
  });

  test('a tick sends no more than it may, and a cut lets a begun frame finish', () => {
    const us = endpoint();
    [key(0, THREE_PACKETS), vp8(1), vp8(2)].forEach(us.send);
    expect(us.session.tick(us.nowMs, 2)).toBe(2);
    us.session.cut(true);
    us.send(key(3));
    expect(us.session.tick(us.nowMs, 10)).toBe(2);
    expect(us.media.map((packet) => packet.at(-1))).toEqual([0, 0, 0, 3]);
    expect(us.sent().map(({ marker }) => marker)).toEqual([false, false, true, true]);
  });

  test.for([
    ['too much', (us) => range(3, 2).forEach((id) => us.send(vp8(id, { bytes: 800_000 })))],
    ['too long', (us) => us.pass(1100, 0)],
  ])('when %s waits, whole frames are dropped and a keyframe is wanted', ([, overflow]) => {
    const us = endpoint();
    [key(0, THREE_PACKETS), vp8(1)].forEach(us.send);
    us.pass(20, 1);
    overflow(us);
    expect(us.keyframeRequests).toBe(1);
    expect([vp8(5), key(6)].map(us.send)).toEqual([false, true]);
    us.pass(20);
    expect(us.media.map((packet) => packet.at(-1))).toEqual([0, 0, 0, 6]);
  });

  test('a queue that overflows goes on from a keyframe that it holds', () => {
    const us = endpoint();
    us.send(key(0));
    us.pass(600, 0);
    [vp8(15), key(16), vp8(17)].forEach(us.send);
    us.pass(600, 0);
    us.pass(20);
    expect([us.media.map((packet) => packet.at(-1)), us.keyframeRequests]).toEqual([[16, 17], 0]);
  });

  test('after a frame that cannot be carried, only a keyframe is taken', () => {
    const us = endpoint();
    const frames = [key(0), vp8(1, { bytes: 2 ** 20 + 1 }), vp8(2), { ...key(3), codec: 'H263' }];
    expect([...frames, key(4)].map(us.send)).toEqual([true, false, false, false, true]);
  });

  test('hold, a new payload type and a move keep the SSRC, sequence and timeline', () => {
    const us = endpoint();
    us.send(key(0));
    us.pass(40);
    us.session.reconfigure({ ...us.config, rtcpMux: true });
    us.send(vp8(1));
    us.pass(40);
    us.session.reconfigure({ ...us.config, send: false });
    expect([us.send(key(2)), us.keyframeRequests]).toEqual([false, 0]);
    us.pass(40);
    us.session.reconfigure({ ...us.config, payloadType: 100 });
    expect([us.send(vp8(3)), us.keyframeRequests]).toEqual([false, 1]);
    us.send(key(3, THREE_PACKETS));
    us.pass(20, 1);
    const successor = endpoint({ payloadType: 100 }, structuredClone(us.session.exportState()));
    us.session.close();
    successor.nowMs = us.nowMs + 20;
    expect([vp8(4), key(99)].map(successor.send)).toEqual([false, true]);
    successor.pass(20);
    const sent = [...us.sent(), ...successor.sent()];
    expect(sent.map(({ payloadType }) => payloadType)).toEqual([96, 96, 100, 100, 100, 100]);
    expect(steps(sent.map((header) => header.sequenceNumber))).toEqual([1, 1, 1, 1, 1]);
    expect(steps(sent.map((header) => header.timestamp))).toEqual([3600, 7200, 0, 0, 3600]);
    expect(new Set(sent.map(({ ssrc }) => ssrc)).size).toBe(1);
    expect(us.control).toEqual([]);
    expect(successor.session.quality()).toMatchObject({ packetsSent: 6, framesSent: 4 });
  });

  test('sender reports tie the timeline to the clock, and the last has a BYE', () => {
    const us = endpoint();
    us.send(key(0, { timestamp: 31_337 }));
    us.pass(4000);
    const [{ ssrc, timestamp }] = us.sent();
    const [[{ senderInfo, ...report }]] = us.reports();
    const ntpMs = Math.round((Number(senderInfo.ntpTimestamp) / 2 ** 32) * 1000);
    expect(ntpMs).toBe(START_MS + us.control[0].atMs);
    expect((senderInfo.rtpTimestamp - timestamp) | 0).toBe(90 * us.control[0].atMs);
    expect({ ...report, ...senderInfo }).toMatchObject({ ssrc, packetCount: 1, octetCount: 104 });
    us.control.length = 0;
    us.session.close();
    us.session.close();
    const ends = us.control.map(({ data }) => data.subarray(-8).toString('hex'));
    expect(ends).toEqual([`81cb0001${ssrc.toString(16).padStart(8, '0')}`]);
  });
});

describe("the peer's feedback", () => {
  function sending(changes, frame = key(0, THREE_PACKETS)) {
    const us = endpoint(changes);
    us.send(frame);
    us.pass(20);
    const [first] = us.media;
    return { us, ssrc: first.readUInt32BE(8), sequence: first.readUInt16BE(2) };
  }

  test.for([
    ['PLI alone', 1, (ssrc) => pli(ssrc)],
    ['PLI for stream 0', 1, () => pli(0)],
    ['the FIR of RFC 2032', 1, () => Buffer.from('80c00001feed0001', 'hex')],
    ['FIR among those for others', 1, (ssrc) => fir(ssrc, 1)],
    [
      'a report with both PLI and FIR',
      1,
      (ssrc) => Buffer.concat([Buffer.from('80c90001feed0001', 'hex'), pli(ssrc), fir(ssrc, 1)]),
    ],
    ['PLI for another stream', 0, () => pli(7)],
    ['FIR for other streams', 0, () => fir(8, 1)],
    ['FIR that is cut short', 0, (ssrc) => fir(ssrc, 1).subarray(0, 24)],
  ])('%s counts as %i request', ([, count, request]) => {
    const { us, ssrc } = sending();
    us.hear(request(ssrc));
    expect([us.keyframeRequests, us.session.quality().refreshRequestsReceived]).toEqual([
      count,
      count,
    ]);
  });

  test('a repeated FIR counts only if it has gone unanswered, or the answer was lost', () => {
    const { us, ssrc } = sending();
    const wishesAfter = (ms, number) => {
      us.pass(ms);
      us.hear(fir(ssrc, number));
      return us.keyframeRequests;
    };
    expect([wishesAfter(0, 7), wishesAfter(200, 7), wishesAfter(400, 7)]).toEqual([1, 1, 2]);
    us.pass(400);
    us.send(key(25));
    expect([wishesAfter(200, 7), wishesAfter(400, 7), wishesAfter(20, 8)]).toEqual([2, 3, 4]);
  });

  test('a NACK is answered three times at most, and only for what is recent', () => {
    const { us, ssrc, sequence } = sending({ feedback: ALL_FEEDBACK });
    const [first, , third] = us.media.splice(0);
    for (let i = 0; i < 5; i++) {
      us.hear(nack(ssrc, [sequence, sequence + 2, sequence + 3, sequence + 512]));
      us.hear(nack(ssrc, [sequence]), nack(7, [sequence + 1]));
      us.pass(20);
    }
    us.pass(1000);
    us.hear(nack(ssrc, [sequence + 1]));
    us.pass(20);
    expect(us.media).toEqual([first, third, first, third, first, third]);
  });

  test('a NACK for packets that newer ones have pushed out gets none of the wrong bytes', () => {
    const { us, ssrc, sequence } = sending({ feedback: ALL_FEEDBACK }, key(0, { bytes: 400_000 }));
    const sent = us.media.splice(0).map((packet) => packet.toString('hex'));
    us.hear(nack(ssrc, range(sent.length, sequence)));
    us.pass(20);
    expect(us.media.length).toBeGreaterThan(200);
    expect(us.media.map((packet) => packet.toString('hex'))).toEqual(sent.slice(-us.media.length));
  });

  test('under SRTP, a packet sent again decrypts, and so do those after it', () => {
    const master = Buffer.from(range(30));
    const ours = {
      suite: 'AES_CM_128_HMAC_SHA1_80',
      secret: master.toString('base64'),
      mkiBytes: 0,
    };
    const { us, ssrc, sequence } = sending({
      feedback: ALL_FEEDBACK,
      srtp: { ours, theirs: ours },
    });
    us.media.splice(1, 1);
    us.hear(nack(ssrc, [sequence + 1]));
    us.send(vp8(1));
    us.pass(20);
    const peer = endpoint();
    const srtp = new SrtpSession({ ours, theirs: ours });
    peer.hear(us.media.map((data) => data.subarray(0, srtp.unprotect(data, data.length, 0))));
    expect(peer.frames.map(({ data }) => data)).toEqual([key(0, THREE_PACKETS).data, vp8(1).data]);
  });
});

/** Frames of several packets, with a keyframe every five. */
function clip(codec) {
  return videoFrames(codec, { frames: 20, gop: 5, noise: true, sliceBytes: 2000 });
}

/** Sends `frames` between two sessions, over a network that is bad after the first packet. */
function overBadNetwork(frames, { seed, loss, repeats, mostDelayMs, nack }) {
  const random = seededRandom(seed);
  const changes = { format: FORMATS[frames[0].codec], feedback: { ...ALL_FEEDBACK, nack } };
  const [from, to] = [endpoint(changes), endpoint(changes)];
  let flying = [];
  const launch = (data, target) => {
    if (random() < repeats) launch(data, target);
    if (random() >= loss) flying.push({ data, target, dueMs: to.nowMs + random() * mostDelayMs });
  };
  for (let tick = 0; tick < 2 * frames.length + 30; tick++) {
    if (frames[tick / 2]) from.send(frames[tick / 2]);
    from.pass(20);
    if (tick === 0) to.hear(from.media.shift());
    for (const data of from.media.splice(0)) launch(data, to);
    for (const { data } of to.control.splice(0)) launch(data, from);
    const due = flying.filter(({ dueMs }) => dueMs <= to.nowMs).sort((a, b) => a.dueMs - b.dueMs);
    flying = flying.filter(({ dueMs }) => dueMs > to.nowMs);
    for (const { data, target } of due) target.hear(data);
    to.pass(20);
  }
  return to.frames;
}

describe('video over a bad network', () => {
  const networks = fc.record({
    seed: fc.nat(),
    loss: fc.constantFrom(0, 0.01, 0.05, 0.3),
    repeats: fc.constantFrom(0, 0.3),
    mostDelayMs: fc.constantFrom(0, 50, 400),
    nack: fc.boolean(),
  });

  test.for(Object.keys(FORMATS))(
    'each %s frame is whole, and a keyframe or the next after the last (property)',
    (codec, context) => {
      needs(context, 'ffmpeg');
      const frames = clip(codec);
      const check = (network) => {
        const places = overBadNetwork(frames, network).map(({ data }) =>
          frames.findIndex((frame) => Buffer.compare(frame.data, data) === 0),
        );
        places.forEach((place, i) => {
          const last = places[i - 1] ?? -1;
          expect(place).toBeGreaterThan(last);
          if (!frames[place].keyframe) expect(place).toBe(last + 1);
        });
        if (network.loss === 0 && network.mostDelayMs <= 50) expect(places).toEqual(range(20));
      };
      fc.assert(fc.property(networks, check), propertyRuns(60));
    },
  );

  test.for(Object.keys(FORMATS))('what is left of %s decodes in ffmpeg', (codec, context) => {
    needs(context, 'ffmpeg');
    const network = { seed: 3, loss: 0.02, repeats: 0.1, mostDelayMs: 40 };
    const left = overBadNetwork(clip(codec), { ...network, nack: false });
    expect(left.length).toBeGreaterThan(0);
    expect(left.length).toBeLessThan(20);
    expect(decodeColours(left)).toEqual({ colours: left.map(() => 'red'), errors: '' });
    expect(overBadNetwork(clip(codec), { ...network, nack: true })).toHaveLength(20);
  });

  test('after any datagrams, the next good keyframe is delivered (property)', () => {
    const datagram = fc
      .tuple(
        fc.constantFrom(0x80, 0x81, 0x84, 0x90, 0xa0, 0x00),
        fc.constantFrom(96, 96 + 128, 192, 200, 201, 205, 206),
        fc.nat(8),
        fc.uint8Array({ maxLength: 40, max: 2, size: 'max' }),
        fc.uint8Array({ maxLength: 20 }),
      )
      .map(([first, second, low, few, any]) => Buffer.of(first, second, 0, low, ...few, ...any));
    const check = (datagrams) => {
      const us = endpoint({ feedback: ALL_FEEDBACK });
      us.watch(datagrams);
      us.pass(1000);
      us.hear(camera()(key(200, THREE_PACKETS)));
      expect(us.frames.at(-1).data).toEqual(key(200, THREE_PACKETS).data);
    };
    fc.assert(fc.property(fc.array(datagram, { maxLength: 30 }), check), propertyRuns(100));
  });
});
