import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { H264RtpPayload, Vp8RtpPayload } from 'werift-rtp';
import { VIDEO_CODECS } from '../../../src/media/codecs/video/frame.js';
import {
  joinUnits,
  ParameterSets,
  unitsOf,
  unitType,
} from '../../../src/media/codecs/video/h264.js';
import { keyframeTraits } from '../../../src/media/codecs/video/traits.js';
import {
  levelOrder,
  profileName,
  canRelay,
  canPlay,
} from '../../../src/media/rtp/video/compatibility.js';
import {
  createDepacketizer,
  createPacketizer,
} from '../../../src/media/rtp/video/payloads/index.js';
import { packetizedByFfmpeg, picturesFromPayloads, picturesOf } from '../../harness/ffmpeg-rtp.js';
import { needs, propertyRuns } from '../../harness/tools.js';
import { annexBUnits, decodeColours, videoFrames } from '../../harness/video.js';

const bytes = (...parts) =>
  Uint8Array.from(parts.flatMap((part) => (typeof part === 'number' ? part : [...part])));
const filled = (length, byte = 7) => new Uint8Array(length).fill(byte);
const hex = (data) => Buffer.from(data).toString('hex');

function profileOf(id) {
  const [idc, constraints, level] = Buffer.from(id, 'hex');
  return { idc, constraints, level };
}

const h264 = (id, packetizationMode = 1, parameterSets = []) => ({
  codec: 'H264',
  packetizationMode,
  parameterSets,
  profile: id ? profileOf(id) : undefined,
});
const h263 = (sizes = [], annexes = []) => ({ codec: 'H263', sizes, annexes });
const vp8 = (maxFrameSize) => ({ codec: 'VP8', maxFrameSize });
const FORMATS = { H264: h264(), VP8: vp8(), H263: h263() };

const onWire = (payloads) => payloads.map(({ header, body }) => Buffer.concat([header, body]));
const split = (format, data) => createPacketizer(format).split({ codec: format.codec, data });
const join = (format, ...payloads) => createDepacketizer(format).join(payloads, 0);
const noisy = (codec) => videoFrames(codec, { frames: 4, gop: 2, noise: true });

// H.264 headers written bit by bit, for what x264 never sends.
const ue = (value) => (value + 1).toString(2).padStart(2 * (value + 1).toString(2).length - 1, '0');
const se = (value) => ue(value > 0 ? 2 * value - 1 : -2 * value);
const u8 = (value) => value.toString(2).padStart(8, '0');

function unit(firstByte, ...fields) {
  const escaped = [firstByte];
  for (const bits of `${fields.join('')}1`.match(/.{1,8}/g)) {
    const byte = parseInt(bits.padEnd(8, '0'), 2);
    if (byte <= 3 && escaped.at(-1) === 0 && escaped.at(-2) === 0) escaped.push(3);
    escaped.push(byte);
  }
  return bytes(escaped);
}

function sps({ id = 0, across = 11, idc = 66, chroma = '', order = ue(2), crop = '0' } = {}) {
  const size = [ue(across - 1), ue(8), '11', crop, '0'];
  return unit(0x67, u8(idc), u8(0), u8(30), ue(id), chroma, ue(0), order, ue(1), '0', ...size);
}
const pps = (id = 0, spsId = 0, rest = '') => unit(0x68, ue(id), ue(spsId), rest);
const idr = (ppsId = 0, macroblock = 0) => unit(0x65, ue(macroblock), ue(7), ue(ppsId));
const slice = (ppsId = 0, macroblock = 0) => unit(0x41, ue(macroblock), ue(5), ue(ppsId));
const stap = (...units) => bytes(24, ...units.flatMap((u) => [u.length >> 8, u.length & 255, u]));
const SEI = bytes(6, 5, 1, 9, 0x80);
const DELIMITER = bytes(9, 0xf0);
const FILLER = bytes(12, 0xff, 0xff, 0x80);

describe.for(VIDEO_CODECS)('%s beside ffmpeg', (codec) => {
  test('what ffmpeg packetizes joins into the frames that it was given', (context) => {
    needs(context, 'ffmpeg');
    const frames = noisy(codec);
    const depacketizer = createDepacketizer(FORMATS[codec]);
    const groups = packetizedByFfmpeg(frames, 500);
    const joined = groups.map((payloads, i) => depacketizer.join(payloads, frames[i].timestamp));
    const comparable = (frame) => ({ ...frame, data: hex(frame.data) });
    expect(joined.map(comparable)).toEqual(frames.map(comparable));
    expect(joined.map((frame) => frame.keyframe?.width)).toEqual([176, undefined, 176, undefined]);
    for (const payloads of groups) {
      const starts = payloads.map((payload) => depacketizer.startsFrame(payload));
      expect([starts[0], ...starts.slice(-5)]).toEqual([true, false, false, false, false, false]);
    }
  });

  test('ffmpeg gets the same pictures from our packets as from the frames', async (context) => {
    needs(context, 'ffmpeg');
    const frames = noisy(codec);
    const packetizer = createPacketizer(FORMATS[codec]);
    const groups = frames.map((frame) => onWire(packetizer.split(frame)));
    const pictures = await picturesFromPayloads(codec, groups);
    expect(pictures.length).toBe(4 * 176 * 144 * 1.5);
    expect(pictures.equals(picturesOf(frames))).toBe(true);
  });
});

describe('what a keyframe shows', () => {
  const pixels = (format) => ['-pix_fmt', format];
  const plus = (...args) => ['-c:v', 'h263p', ...args];
  test.for([
    ['H264', '100x50', 'Constrained Baseline', 'baseline', []],
    ['H264', '100x52', 'Main', 'main', ['-flags', '+ildct']],
    ['H264', '100x51', 'High 4:2:2', 'high422', pixels('yuv422p')],
    ['H264', '101x51', 'High 4:4:4 Predictive', 'high444', pixels('yuv444p')],
    ['H264', '101x51', 'High', 'high', pixels('gray')],
    ['VP8', '101x51', '', '', []],
    ['H263', '128x96', 'F', '', ['-obmc', 1]],
    ['H263', '100x52', '', '', plus()],
    [
      'H263',
      '176x144',
      'DIJKT',
      '',
      plus('-umv', 1, '-flags', '+aic+loop', '-structured_slices', 1),
    ],
  ])('%s from ffmpeg at %s, %s', ([codec, size, tools, profile, args], context) => {
    needs(context, 'ffmpeg');
    const encoderArgs = [...args, '-s', size];
    const [{ keyframe }, next] = videoFrames(codec, { frames: 2, profile, encoderArgs });
    expect(`${keyframe.width}x${keyframe.height}`).toBe(size);
    const found = keyframe.profile ? profileName(keyframe.profile) : keyframe.annexes?.join('');
    expect(found ?? '').toBe(tools);
    expect(next.keyframe).toBeUndefined();
  });

  const traitsOf = (...units) => keyframeTraits('H264', joinUnits(units));

  test('an SPS with scaling lists, a picture order cycle and escaped bytes', () => {
    const lists = ['1', se(1).repeat(16), '1', se(-8), '0000', '1', se(2).repeat(64), '0'];
    const chroma = [ue(1), ue(0), ue(0), '0', '1', ...lists].join('');
    const order = [ue(1), '0', se(-(2 ** 30)), se(2 ** 29), ue(2), se(3), se(-3)].join('');
    const set = sps({ idc: 100, chroma, order, across: 20 });
    expect(hex(set)).toContain('000003');
    expect(traitsOf(set, pps(), idr())).toMatchObject({ width: 320, height: 144 });
  });

  test('an IDR frame that cannot be decoded alone is no keyframe', () => {
    expect(traitsOf(sps(), pps(), idr())).toBeDefined();
    const allCropped = sps({ crop: ['1', ue(88), ue(0), ue(0), ue(0)].join('') });
    for (const units of [
      [pps(), idr()],
      [sps(), idr()],
      [sps(), pps(1), idr(0)],
      [sps(), pps(0, 1), idr()],
      [idr(), sps(), pps()],
      [sps().subarray(0, 6), pps(), idr()],
      [sps({ across: 5000 }), pps(), idr()],
      [allCropped, pps(), idr()],
    ]) {
      expect(traitsOf(...units)).toBeUndefined();
    }
    const whole = joinUnits([sps(), pps(), idr(), idr(0, 50)]);
    expect(keyframeTraits('H264', whole.subarray(0, -1))).toBeUndefined();
  });
});

describe('H.264 parameter sets', () => {
  /** The units of what each timestamp's payloads join to. */
  function received(format, ...groups) {
    const depacketizer = createDepacketizer(format);
    return groups
      .map((payloads) => depacketizer.join(payloads, 0))
      .map((frame) => (frame?.data ? unitsOf(frame.data) : frame));
  }

  test('sets given only in SDP let a decoder start at a later IDR frame', (context) => {
    needs(context, 'ffmpeg');
    const frames = noisy('H264');
    const isSet = (nal) => [7, 8].includes(unitType(nal));
    const depacketizer = createDepacketizer(h264('', 1, unitsOf(frames[0].data).filter(isSet)));
    const bare = frames.map(({ data }) => unitsOf(data).filter((nal) => !isSet(nal)));
    const joined = bare.map((units) => depacketizer.join(units, 0));
    expect(decodeColours(joined.slice(2))).toEqual({ colours: ['red', 'red'], errors: '' });
    const unaided = decodeColours(bare.map((units) => ({ codec: 'H264', data: joinUnits(units) })));
    expect(unaided.errors).toContain('PPS');
  });

  test('sets sent once, under timestamps of their own, lead every IDR frame', () => {
    const whole = [sps(), pps(), idr()];
    const frames = received(h264(), [sps()], [pps()], [idr()], [slice()], [idr()]);
    expect(frames).toEqual([undefined, undefined, whole, [slice()], whole]);
  });

  test('an IDR frame whose sets never came is broken', () => {
    expect(join(h264(), idr())).toBe('broken');
  });

  test('sets in the stream replace those in SDP, and those of another SPS are left out', () => {
    const format = h264('', 1, [sps(), pps(), sps({ id: 1 }), pps(1, 1)]);
    const wider = sps({ across: 22 });
    expect(received(format, [SEI, wider, idr()])).toEqual([[wider, pps(), SEI, idr()]]);
  });

  test('a PPS sent with another frame stays in it, and leads later IDR frames', () => {
    const [, ...later] = received(h264(), [sps(), pps(), idr()], [pps(1), slice(1)], [idr()]);
    expect(later).toEqual([
      [pps(1), slice(1)],
      [sps(), pps(), pps(1), idr()],
    ]);
  });

  test('a PPS changed between pictures reaches the next one, once', () => {
    const changed = pps(0, 0, '0101');
    const start = [sps(), pps(), idr()];
    const after = [[changed, slice()], [slice()]];
    const alone = received(h264(), start, [changed], [slice()], [slice()]);
    expect(alone).toEqual([start, undefined, ...after]);
    expect(received(h264(), [...start, changed], [slice()], [slice()])).toEqual([start, ...after]);
  });

  test('a PPS changed between two fields stays between them', () => {
    const fields = [sps(), pps(), idr(), pps(0, 0, '0101'), slice()];
    expect(received(h264(), fields)).toEqual([fields]);
  });

  test('sets are kept from a broken frame, and when their packet is overwritten', () => {
    const depacketizer = createDepacketizer(h264());
    const packet = Buffer.from(stap(sps(), pps()));
    expect(depacketizer.join([packet, bytes(0x7c, 0x85, 0x88)], 0)).toBe('broken');
    packet.fill(0);
    expect(unitsOf(depacketizer.join([idr()], 0).data)).toEqual([sps(), pps(), idr()]);
  });

  test('beyond 8 KB the oldest sets are forgotten, but repeats do not add up', () => {
    const large = (id) => bytes(pps(id), filled(1000));
    const sets = new ParameterSets([]);
    for (let id = 0; id < 100; id++) sets.complete([sps(), large(id)]);
    for (let i = 0; i < 100; i++) sets.complete([large(99)]);
    const expected = [sps(), ...[92, 93, 94, 95, 96, 97, 98, 99].map(large), idr(99)];
    expect(sets.complete([idr(99)]).map(hex)).toEqual(expected.map(hex));
  });
});

describe('H.264 payloads', () => {
  const start = bytes(0x5c, 0x81, slice().subarray(1));
  const middle = bytes(0x5c, 0x01, 5);
  const end = bytes(0x5c, 0x41, 6);

  test.for([0, 1])('fragments, empty ones too, are joined in mode %i', (mode) => {
    const payloads = [bytes(0x5c, 0x81), bytes(0x5c, 1, 0x9a), bytes(0x5c, 1), bytes(0x5c, 0x41)];
    expect(createDepacketizer(h264('', mode)).startsFrame(payloads[0])).toBe(true);
    expect(join(h264('', mode), ...payloads).data).toEqual(joinUnits([bytes(0x41, 0x9a)]));
  });

  test('delimiters, filler, end of stream and reserved types are dropped, and SEI kept', () => {
    const payloads = [stap(DELIMITER, SEI), bytes(), start, end, FILLER, bytes(30, 1), bytes(11)];
    expect(unitsOf(join(h264(), ...payloads).data)).toEqual([SEI, bytes(slice(), 6)]);
    expect(join(h264(), DELIMITER, SEI, FILLER)).toBeUndefined();
  });

  test.for([
    ['no first fragment', [middle, end]],
    ['no last fragment', [start, middle]],
    ['two first fragments', [start, start, end]],
    ['a unit among fragments', [start, SEI, end]],
    ['a fragment marked as damaged', [start, end.with(0, 0xdc)]],
    ['a STAP-A cut short', [stap(slice(), SEI).subarray(0, -1)]],
    ['a packet of interleaved mode', [slice(), bytes(25, 0, 0)]],
    ['no slice for the top of the picture', [SEI, slice(0, 40)]],
    ['over 2,048 units', Array(21).fill(stap(...Array(100).fill(slice())))],
    ['over 8 KB of parameter sets', [...Array(9).fill(bytes(pps(), filled(1000))), slice()]],
  ])('a frame with %s is broken', ([, payloads]) => {
    expect(join(h264(), ...payloads)).toBe('broken');
  });

  test('a later slice does not start a frame, however it is packed', () => {
    const depacketizer = createDepacketizer(h264());
    const packed = (nal) => [nal, stap(nal), bytes(0x5c, 0x81, nal.subarray(1))];
    const starts = (nal) => packed(nal).map((payload) => depacketizer.startsFrame(payload));
    expect(starts(slice())).toEqual([true, true, true]);
    expect(starts(slice(0, 40))).toEqual([false, false, false]);
  });

  test('mode 0 sends units of up to 2,000 bytes whole, and leaves out a larger SEI', () => {
    const sent = (...units) => split(h264('', 0), joinUnits(units));
    const largest = filled(2000, 0x41);
    expect(onWire(sent(filled(2001, 6), largest)).map(hex)).toEqual([hex(largest)]);
    expect(sent(slice(), filled(2001, 0x41))).toBeUndefined();
  });

  test('werift puts our fragments back together', () => {
    const units = [sps(), pps(), bytes(idr(), filled(5000))];
    let read;
    const stream = onWire(split(h264(), joinUnits(units))).flatMap((payload) => {
      read = H264RtpPayload.deSerialize(payload, read?.fragment);
      return read.payload ?? [];
    });
    expect(annexBUnits(Buffer.concat(stream)).map(hex)).toEqual(units.map(hex));
  });
});

describe('VP8 payloads', () => {
  const data = bytes(0x31, 2, 3, 4);

  test('every combination of descriptor extensions is skipped', () => {
    for (const pictureId of [[], [0x11], [0x92, 0x34]]) {
      for (let ltk = 0; ltk < 8; ltk++) {
        const flags = (pictureId.length > 0 ? 0x80 : 0) | (ltk << 4);
        const rest = [flags, pictureId, ltk & 4 ? [0xff] : [], ltk & 3 ? [0xff] : []];
        const payloads = [bytes(0xb0, ...rest, 0x31, 2), bytes(0x91, ...rest, 3), bytes(1, 4)];
        expect(join(vp8(), ...payloads).data).toEqual(data);
      }
    }
  });

  test.for([
    ['no start', [bytes(0, data)]],
    ['only its second partition', [bytes(0x11, data)]],
    ['two starts', [bytes(0x10, data), bytes(0x10, data)]],
    ['a descriptor cut short', [bytes(0x10, data), bytes(0x80, 0x80, 0x80)]],
    ['half its first partition', [bytes(0x10, 0x50, 0, 0, 0x9d, 1, 0x2a, 16, 0, 16, 0, 1)]],
  ])('a frame with %s is broken', ([, payloads]) => {
    expect(join(vp8(), ...payloads)).toBe('broken');
  });

  test("werift reads one PictureID for all of a frame's packets, and one start", () => {
    const read = onWire(split(vp8(), filled(3000))).map((p) => Vp8RtpPayload.deSerialize(p));
    const fields = read.map(({ sBit, pid, mBit, pictureId }) => [sBit, pid, mBit, pictureId]);
    expect(fields).toEqual([1, 0, 0].map((sBit) => [sBit, 0, 1, read[0].pictureId]));
    expect(hex(Buffer.concat(read.map(({ payload }) => payload)))).toBe(hex(filled(3000)));
  });

  test('the PictureID goes up by one, whatever the timestamps, and wraps at 15 bits', () => {
    const packetizer = createPacketizer(vp8());
    const ids = Array.from({ length: 2 ** 15 + 1 }, (_, i) => {
      const [{ header }] = packetizer.split({ codec: 'VP8', data, timestamp: i % 7 });
      return (header[2] << 8) + header[3] - 0x8000;
    });
    expect(ids.every((id, i) => id === (ids[0] + i) % 2 ** 15)).toBe(true);
  });
});

describe('H.263 payloads', () => {
  const picture = bytes(0x80, 2, 0x0a, 9);
  const endOfSequence = bytes(4, 0, 0xfc);

  test('VRC bytes, extra picture headers and the end of a sequence are left out', () => {
    const withBoth = bytes(0x07, (1 << 3) | 5, 0xee, filled(33, 0x80), 0x84, 1);
    const frame = join(h263(), bytes(6, 0, 0xee, picture), withBoth, bytes(0, 0, 2), endOfSequence);
    expect(frame.data).toEqual(bytes(0, 0, picture, 0, 0, 0x84, 1, 2));
    expect(createDepacketizer(h263()).startsFrame(withBoth)).toBe(false);
    expect(join(h263(), endOfSequence)).toBeUndefined();
  });

  test.for([
    ['a GOB first', [bytes(4, 0, 0x84, 1)]],
    ['a follow-on packet first', [bytes(0, 0, picture)]],
    ['a header cut short', [bytes(4, 0, picture), bytes(4, 9 << 3, 0x80)]],
  ])('a frame with %s is broken', ([, payloads]) => {
    expect(join(h263(), ...payloads)).toBe('broken');
  });

  test('every packet starts at a start code when the GOBs are small enough', (context) => {
    needs(context, 'ffmpeg');
    const [{ data }] = videoFrames('H263', {
      frames: 1,
      size: '128x96',
      noise: true,
      sliceBytes: 1,
    });
    const payloads = onWire(split(h263(), data));
    expect(payloads.length).toBeGreaterThan(3);
    expect(payloads.filter((payload) => payload[0] !== 4 || payload[2] < 0x80)).toEqual([]);
  });
});

describe('any frame or payload', () => {
  // Lengths around the packet size, of bytes that often make start codes.
  const body = fc
    .tuple(
      fc.array(fc.constantFrom(0, 0, 0, 3, 0x84, 0x55), { minLength: 1, maxLength: 12 }),
      fc.oneof(fc.nat(4000), fc.integer({ min: 1190, max: 1202 })),
    )
    .map(([pattern, length]) => filled(length).map((_, i) => pattern[i % pattern.length]));
  const bodies = fc.array(body, { minLength: 1, maxLength: 3 });
  const FRAME_DATA = {
    H264: (parts) => joinUnits(parts.map((part) => Buffer.concat([slice(), part]))),
    VP8: (parts) => Buffer.concat([bytes(0x31, 0, 0), ...parts]),
    H263: (parts) => Buffer.concat([bytes(0, 0, 0x80, 2), ...parts]),
  };

  test.for(VIDEO_CODECS)('%s comes back whole from views of 1,200 bytes (property)', (codec) => {
    const roundTrip = fc.property(bodies.map(FRAME_DATA[codec]), (data) => {
      const payloads = split(FORMATS[codec], data);
      expect(payloads.every((payload) => payload.body.buffer === data.buffer)).toBe(true);
      const packets = onWire(payloads);
      expect(Math.max(...packets.map((packet) => packet.length))).toBeLessThanOrEqual(1200);
      expect(createDepacketizer(FORMATS[codec]).startsFrame(packets[0])).toBe(true);
      expect(hex(join(FORMATS[codec], ...packets).data)).toBe(hex(data));
    });
    fc.assert(roundTrip, propertyRuns());
  });

  const LEADS = {
    H264: [sps(), pps(), idr(), slice(), [0x67, 100], [24, 0, 2], [0x7c, 0x85], [0x7c, 0x45]],
    VP8: [[0x10], [0x90], [0], [0x10, 0x10, 0, 0, 0x9d, 1, 0x2a]],
    H263: [[4, 0, 0x80, 2], [4, 0, 0x80, 2, 0x1c], [0, 0], [7]],
  };

  test.for(VIDEO_CODECS)('%s garbage is refused, or can be sent on (property)', (codec) => {
    const payload = fc
      .tuple(fc.constantFrom([], ...LEADS[codec]), fc.uint8Array({ maxLength: 24 }))
      .map((parts) => bytes(...parts));
    const survives = fc.property(fc.array(fc.array(payload, { maxLength: 5 })), (groups) => {
      const depacketizer = createDepacketizer(FORMATS[codec]);
      for (const payloads of groups) {
        for (const data of payloads) {
          expect(depacketizer.startsFrame(data)).toBeTypeOf('boolean');
          keyframeTraits(codec, data);
          split(FORMATS[codec], data);
        }
        const frame = depacketizer.join(payloads, 0);
        if (!frame?.data) continue;
        expect(frame.keyframe).toEqual(keyframeTraits(codec, frame.data));
        expect(split(FORMATS[codec], frame.data)).toBeDefined();
      }
    });
    fc.assert(survives, propertyRuns());
  });
});

describe('who can be sent what', () => {
  const QCIF = { width: 176, height: 144 };
  const CIF = { width: 352, height: 288 };
  const shows = (id) => ({ codec: 'H264', ...QCIF, profile: profileOf(id) });

  test.for([
    ['Constrained Baseline', ['42e01f', '42401f', '4d801f', '58c01f']],
    ['Baseline', ['42001f', '42a01f', '58801f']],
    ['Main', ['4d001f', '4d401f']],
    ['Extended', ['58001f']],
    ['High', ['64001f']],
    ['Constrained High', ['640c1f']],
    ['High 10 Intra', ['6e101f']],
    ['profile 83', ['53001f']],
  ])('%s has one name, however it is written', ([name, ids]) => {
    for (const id of ids) expect(profileName(profileOf(id))).toBe(name);
  });

  test('level 1b lies between 1 and 1.1, in both its spellings', () => {
    const ids = ['42e00a', '42f00b', '4d100b', '640009', '42e00b', '6e100b'];
    expect(ids.map((id) => levelOrder(profileOf(id)))).toEqual([10, 10.5, 10.5, 10.5, 11, 11]);
  });

  test.for([
    ['42c01f', ['42e01f', '42001f', '4d001f', '640c1f', '64001f', 'f4001f', '']],
    ['42001f', ['42001f', '']],
    ['4d401f', ['4d001f', '64001f', 'f4001f']],
    ['64001f', ['64001f', 'f4001f']],
    ['42c020', ['']],
  ])('a prompt in %s plays to just the profiles and levels that include it', ([id, expected]) => {
    const receivers = ['42e01f', '42001f', '4d001f', '640c1f', '64001f', 'f4001f', ''];
    expect(receivers.filter((other) => canPlay(h264(other), shows(id), 100))).toEqual(expected);
  });

  test('a prompt with a unit over 2,000 bytes needs mode 1', () => {
    const fits = (mode, unitBytes) => canPlay(h264('42e01f', mode), shows('42c00b'), unitBytes);
    expect([fits(0, 2000), fits(0, 2001), fits(1, 2001)]).toEqual([true, false, true]);
  });

  test('VP8 must fit max-fs in area, and in each side', () => {
    const fits = (width, height) => canPlay(vp8(1200), { codec: 'VP8', width, height }, 0);
    expect([fits(640, 480), fits(641, 480)]).toEqual([true, false]);
    expect([fits(1552, 16), fits(1553, 16)]).toEqual([true, false]);
  });

  test('H.263 may be smaller than asked, but custom sizes and annexes must be asked for', () => {
    const fits = (format, size, annexes) => canPlay(format, { codec: 'H263', ...size, annexes }, 0);
    const custom = { width: 320, height: 240 };
    expect([fits(h263([CIF]), QCIF), fits(h263([QCIF]), CIF)]).toEqual([true, false]);
    expect([fits(h263([custom]), custom), fits(h263([CIF]), custom)]).toEqual([true, false]);
    expect([fits(h263([], ['F']), CIF, ['F']), fits(h263(), CIF, ['F'])]).toEqual([true, false]);
  });

  test('legs that negotiated the same always fit, and other codecs never', () => {
    const formats = [h264('42e00a', 0), vp8(99), h263([QCIF], ['F'])];
    for (const sender of formats) {
      const traits = { ...shows('640033'), ...CIF, codec: sender.codec, annexes: ['D'] };
      expect(formats.filter((receiver) => canRelay(sender, traits, receiver))).toEqual([sender]);
      expect(formats.filter((receiver) => canRelay(sender, undefined, receiver))).toEqual([sender]);
    }
    expect(canPlay(vp8(), shows('42c00b'), 0)).toBe(false);
  });

  test('mode 0 goes to mode 1, but never the other way', () => {
    expect(canRelay(h264('42e01f', 0), undefined, h264('42e01f', 1))).toBe(true);
    expect(canRelay(h264('42e01f', 1), shows('42c00b'), h264('42e01f', 0))).toBe(false);
  });

  test.for([
    ['a higher profile', h264('64001f'), h264('42e01f'), shows('42c01f'), shows('4d401f')],
    ['a higher level', h264('42e028'), h264('42e00d'), shows('42c00d'), shows('42c014')],
    ['no profile', h264(), h264('42001f'), shows('42c01f'), shows('42c020')],
    ['no max-fs', vp8(), vp8(99), QCIF, CIF],
    ['a larger size', h263([QCIF, CIF]), h263([QCIF]), QCIF, CIF],
    ['no size', h263(), h263([QCIF]), QCIF, CIF],
    ['an annex', h263([], ['F']), h263(), QCIF, { ...QCIF, annexes: ['F'] }],
  ])('a sender with %s fits once its video shows so', ([, sender, receiver, within, beyond]) => {
    const fits = (traits) =>
      canRelay(sender, traits && { codec: sender.codec, ...traits }, receiver);
    expect([fits(undefined), fits(within), fits(beyond)]).toEqual([false, true, false]);
    expect(canRelay(receiver, undefined, sender)).toBe(true);
  });
});
