import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Negotiator } from '../../src/sip/sdp/negotiator.js';
import { sameVideo } from '../../src/sip/sdp/compare-streams.js';
import { propertyRuns } from '../harness/tools.js';

const PORT = 20002;
const AUDIO = 'm=audio 4000 RTP/AVP 0';
const T38 = 'm=image 4000 udptl t38';
const FAX = { faxing: true, t38Obstacle: undefined };

const sdp = (...lines) =>
  [
    'v=0',
    'o=- 1 1 IN IP4 127.0.0.9',
    's=-',
    'c=IN IP4 127.0.0.9',
    't=0 0',
    ...lines.flat(),
    '',
  ].join('\r\n');
/** Each format is `NAME` or `NAME fmtp`. They are numbered from 96. */
const video = (...formats) => [
  `m=video 5000 RTP/AVP ${formats.map((_, i) => 96 + i).join(' ')}`,
  ...formats.flatMap((format, i) => {
    const [name, ...fmtp] = format.split(' ');
    return [
      `a=rtpmap:${96 + i} ${name}/90000`,
      ...(fmtp[0] ? [`a=fmtp:${96 + i} ${fmtp.join(' ')}`] : []),
    ];
  }),
];
const h264 = (id, mode) => `H264 profile-level-id=${id};packetization-mode=${mode}`;
const over = (protocol, lines) => [lines].flat().map((line) => line.replace('RTP/AVP', protocol));
const crypto = (letter) => `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${letter.repeat(40)}`;
const VP8 = video('VP8');
const mediaLines = (text) => text.match(/^m=.*/gm);
const videoLines = (text) =>
  /^m=video [1-9][^]*?(?=\r\n(?:m=|$(?![^])))/m.exec(text)[0].split('\r\n');
const versionOf = (text) => Number(/^o=\S+ \d+ (\d+)/m.exec(text)[1]);

function server(options) {
  const causes = [];
  const negotiator = new Negotiator({
    address: '127.0.0.1',
    port: 20000,
    codecs: ['PCMU'],
    videoCodecs: ['H264', 'VP8', 'H263'],
    srtp: 'optional',
    log: { info: ({ cause }) => causes.push(cause) },
    ...options,
  });
  const take = (...lines) => negotiator.answer(sdp(...lines), FAX, PORT).sdp;
  return Object.assign(negotiator, { causes, take });
}

describe('answering', () => {
  test('a video phone', () => {
    const call = server();
    const answer = call.take(
      AUDIO,
      video(
        'H264 profile-level-id=42801F; packetization-mode=1; max-br=900; sprop-parameter-sets=Z0KAHw==,aM4=,BQE=,?',
      ),
      ...['c=IN IP4 127.0.0.7', 'b=AS:512', 'b=TIAS:500000', 'a=rtcp:6000', 'a=mid:v'],
      ...[
        'a=rtcp-fb:* nack pli',
        'a=rtcp-fb:96 ccm fir',
        'a=rtcp-fb:97 nack',
        'a=rtcp-fb:96 ccm tmmbr',
      ],
    );
    expect(videoLines(answer)).toEqual([
      'm=video 20002 RTP/AVP 96',
      'b=AS:512',
      'b=TIAS:500000',
      'a=rtpmap:96 H264/90000',
      'a=fmtp:96 profile-level-id=42801f;packetization-mode=1',
      'a=rtcp-fb:96 nack pli',
      'a=rtcp-fb:96 ccm fir',
      'a=mid:v',
      'a=sendrecv',
    ]);
    expect(call.videoConfig).toEqual({
      format: {
        codec: 'H264',
        packetizationMode: 1,
        profile: { idc: 66, constraints: 0x80, level: 31 },
        parameterSets: [Uint8Array.of(0x67, 0x42, 0x80, 0x1f), Uint8Array.of(0x68, 0xce)],
      },
      payloadType: 96,
      receiveFormats: expect.arrayContaining([
        { payloadType: 96, format: call.videoConfig.format },
      ]),
      feedback: { pli: true, fir: true, nack: false },
      remote: { address: '127.0.0.7', port: 5000, rtcpAddress: '127.0.0.7', rtcpPort: 6000 },
      rtcpMux: false,
      send: true,
      receive: true,
    });
    expect(call.causes).toEqual([]);
  });

  test.for([
    [['H263-1998', 'VP8', 'H264'], 98],
    [['H263-2000', 'vp8', 'VP9'], 97],
    [[h264('42e01f', 0), h264('64001f', 1)], 97],
    [[h264('64001f', 1), h264('4d001f', 1), h264('f4001f', 1)], 97],
    [[h264('4d001f', 1), h264('42001f', 1)], 97],
    [[h264('42001f', 1), h264('4d801f', 1)], 97],
    [[h264('42e01f', 2), h264('42e0', 1), h264('f4001f', 0)], 98],
  ])('of %j, type %i is taken', ([formats, type]) => {
    expect(mediaLines(server().take(AUDIO, video(...formats)))[1]).toBe(
      `m=video ${PORT} RTP/AVP ${type}`,
    );
  });

  test("the operator's order of codecs decides", () => {
    const call = server({ videoCodecs: ['H263', 'H264'] });
    call.take(AUDIO, video('VP8', 'H264', 'H263-1998'));
    expect(call.videoConfig.payloadType).toBe(98);
  });

  const QCIF = { width: 176, height: 144 };
  test.for([
    ['H264', 'packetization-mode=0', { packetizationMode: 0, parameterSets: [] }],
    ['VP8 max-fs=396; max-fr=15; x=y', 'max-fr=15;max-fs=396', { maxFrameSize: 396 }],
    ['VP8 max-fs=lots', undefined, {}],
    [
      'H263-1998 CUSTOM=320, 240, 2;qcif=1;CIF=33;K=1;F=1;I=0;N=2;P=1,3',
      'CUSTOM=320,240,2;QCIF=1;K=1;F=1;P=1,3',
      { sizes: [{ width: 320, height: 240 }, QCIF], annexes: ['F', 'K', 'P'] },
    ],
    ['H263-1998 QCIF=2 CUSTOM=321,240,1 T=1', 'QCIF=2;T=1', { sizes: [QCIF], annexes: ['T'] }],
    [
      'H263-2000 profile=3;level=45',
      'profile=3;level=45',
      { sizes: [{ width: 128, height: 96 }, QCIF], annexes: ['I', 'J', 'K', 'T'] },
    ],
  ])('the parameters of %s', ([offered, fmtp, format]) => {
    const call = server();
    expect(/^a=fmtp:96 (.*)/m.exec(call.take(AUDIO, video(offered)))?.[1]).toBe(fmtp);
    expect(call.videoConfig.format).toEqual({ codec: /^\w+/.exec(offered)[0], ...format });
  });

  test.for([
    ['a=sendonly', 'a=recvonly', { send: false, receive: true }],
    ['a=recvonly', 'a=sendonly', { send: true, receive: false }],
    ['a=inactive', 'a=inactive', { send: false, receive: false }],
    ['c=IN IP4 0.0.0.0', 'a=sendrecv', { send: false, receive: false }],
    ['a=rtcp-mux', 'a=rtcp-mux', { rtcpMux: true, remote: { rtcpPort: 5000 } }],
    ['a=rtcp-fb:* nack', 'a=rtcp-fb:96 nack', { feedback: { nack: true, pli: false } }],
  ])('%s on the video alone', ([offered, answered, config]) => {
    const call = server();
    const { sdp: answer, stream } = call.answer(sdp(AUDIO, VP8, offered), FAX, PORT);
    expect(videoLines(answer)).toContain(answered);
    expect(call.videoConfig).toMatchObject(config);
    expect(stream).toMatchObject({ send: true, receive: true, rtcpMux: false });
  });

  test('a bandwidth that makes no sense is left out', () => {
    expect(server().take(AUDIO, VP8, 'b=AS:0', 'b=TIAS:999999999')).not.toContain('b=');
  });

  test('the first usable camera is taken, wherever it stands', () => {
    const call = server();
    const answer = call.take(VP8, 'a=content:slides', video('VP9'), VP8, AUDIO, VP8);
    expect(mediaLines(answer).map((line) => Number(line.split(' ')[1]))).toEqual([
      0,
      0,
      PORT,
      20000,
      0,
    ]);
    expect(call.causes).toEqual([expect.stringMatching(/only one video stream.*has VP9/)]);
    expect(call.take(AUDIO, VP8, 'a=content:slides')).toContain(`m=video ${PORT}`);
  });

  test.for([
    [/has 34; this server has H264, VP8, H263-1998, H263-2000/, [AUDIO, 'm=video 5000 RTP/AVP 34']],
    [/H264 with unsupported parameters/, [AUDIO, video(h264('42e01f', 2))]],
    [/H263-2000 with unsupported/, [AUDIO, video('H263-2000 profile=8;level=10')]],
    [/VP8 with unsupported/, [AUDIO, VP8[0], 'a=rtpmap:96 VP8/8000']],
    [/Video over UDP\/TLS\/RTP\/SAVPF/, [AUDIO, over('UDP/TLS/RTP/SAVPF', VP8)]],
    [/VP8 under a payload type/, [AUDIO, 'm=video 5000 RTP/AVP 80', 'a=rtpmap:80 VP8/90000']],
    [/multicast/, [AUDIO, VP8, 'c=IN IP4 224.0.0.1']],
    [/a=rtcp is above/, [AUDIO, VP8, 'a=rtcp:70000']],
    [/needs a key/, [AUDIO, over('RTP/SAVP', VP8)]],
    [/media is encrypted/, [AUDIO, crypto('A'), VP8]],
    [/no a=crypto line is usable/, [AUDIO, crypto('A'), VP8, 'a=crypto:1 X inline:y']],
    [/SRTP is off/, [AUDIO, over('RTP/SAVP', VP8), crypto('A')], { srtp: 'off' }],
    [/Video is off/, [AUDIO, VP8], { videoCodecs: [] }],
    [/control leg/, [AUDIO, VP8], { inactive: true }],
    [/T\.38/, [T38, VP8]],
  ])('video is declined and the call goes on: %s', ([cause, lines, options]) => {
    const call = server(options);
    expect(call.read(sdp(...lines), FAX).video.selected).toBeUndefined();
    expect(mediaLines(call.take(...lines))).toEqual([
      expect.stringMatching(/^m=\w+ 20000 /),
      expect.stringMatching(/^m=video 0 /),
    ]);
    expect(call.videoConfig).toBeUndefined();
    expect(call.causes).toEqual([expect.stringMatching(cause)]);
  });

  test('an offer of video alone is refused, and changes nothing', () => {
    const call = server();
    const answer = call.take(AUDIO, VP8);
    expect(() => call.take('m=audio 0 RTP/AVP 0', video('H264'))).toThrow('no audio stream');
    expect([call.current(), call.videoConfig.format.codec]).toEqual([answer, 'VP8']);
  });

  test('the format in use stays while it is offered', () => {
    const call = server();
    call.take(AUDIO, video(h264('64001f', 0)));
    call.take(AUDIO, video(h264('42e01f', 1), h264('640028', 0)));
    expect(call.videoConfig).toMatchObject({ payloadType: 97, format: { profile: { level: 40 } } });
    call.take(AUDIO, video('VP8', h264('42e01f', 1)));
    expect(call.videoConfig.format.packetizationMode).toBe(1);
  });

  test('video has keys of its own, which last until the peer changes its own', () => {
    const call = server();
    const keysFor = (letter) =>
      call
        .take(over('RTP/SAVP', [AUDIO, crypto('A'), ...VP8, crypto(letter)]))
        .match(/(?<=inline:).*/g);
    const [audio, first] = keysFor('B');
    expect(first).not.toBe(audio);
    expect(call.videoConfig.srtp).toMatchObject({
      ours: { secret: first },
      theirs: { secret: 'B'.repeat(40) },
    });
    expect(keysFor('B')).toEqual([audio, first]);
    expect(keysFor('C')).toEqual([audio, expect.not.stringContaining(first)]);
  });

  test.for([
    [true, [...video('H264', 'VP8 max-fr=5'), 'a=rtcp-mux', 'a=rtcp-fb:* nack', 'b=AS:64']],
    [false, video('VP8 max-fs=99')],
    [false, [...VP8, 'a=sendonly']],
    [false, [...VP8, 'c=IN IP4 127.0.0.8']],
    [false, [VP8[0].replace('5000', '5002'), VP8[1]]],
    [false, ['m=video 0 RTP/AVP 96']],
  ])('it is %s that VP8 is unchanged by %j', ([same, lines]) => {
    const call = server();
    call.take(AUDIO, VP8);
    const before = call.videoConfig;
    call.take(AUDIO, lines);
    expect(sameVideo(before, call.videoConfig)).toBe(same);
  });
});

describe('offering', () => {
  const offering = (options) => {
    const call = server(options);
    return Object.assign(call, { offered: call.offer('audio', PORT) });
  };

  test('a new call lists every format', () => {
    const lines = videoLines(offering({ srtp: 'off' }).offered);
    expect(lines.filter((line) => !/^a=rtcp-fb:(?!96)/.test(line))).toEqual([
      'm=video 20002 RTP/AVP 96 97 98 99 100',
      ...['96 H264', '97 H264', '98 VP8', '99 H263-1998', '100 H263-2000'].map(
        (map) => `a=rtpmap:${map}/90000`,
      ),
      'a=fmtp:96 profile-level-id=42e01f;packetization-mode=1',
      'a=fmtp:97 profile-level-id=42e01f;packetization-mode=0',
      'a=fmtp:98 max-fr=30;max-fs=3600',
      'a=fmtp:99 CIF=1;QCIF=1',
      'a=fmtp:100 CIF=1;QCIF=1',
      ...['a=rtcp-fb:96 nack', 'a=rtcp-fb:96 nack pli', 'a=rtcp-fb:96 ccm fir'],
      ...['a=sendrecv', 'a=rtcp-mux'],
    ]);
  });

  test('an answer may use our numbers unexplained, or its own', () => {
    const [terse, own] = [offering(), offering()];
    terse.accept(sdp(AUDIO, 'm=video 5000 RTP/AVP 98 96'));
    expect(terse.videoConfig).toMatchObject({ payloadType: 98, format: { maxFrameSize: 3600 } });
    own.accept(sdp(AUDIO, 'm=video 5000 RTP/AVP 120', 'a=rtpmap:120 VP8/90000'));
    expect(own.videoConfig.payloadType).toBe(120);
    const inbound = own.videoConfig.receiveFormats.map((f) => `${f.payloadType} ${f.format.codec}`);
    expect(inbound.join()).toBe('98 VP8,120 VP8,96 H264,97 H264,99 H263,100 H263');
  });

  test.for([
    ['declines video', [AUDIO, 'm=video 0 RTP/AVP 96']],
    ['leaves video out', [AUDIO]],
    ['has a codec that was not offered', [AUDIO, video('VP9')]],
    ['has plain video beside encrypted audio', [AUDIO, crypto('A'), VP8]],
    ['declines the audio', ['m=audio 0 RTP/AVP 0', VP8]],
  ])('after an answer that %s, a refresh no longer names the port', ([, lines]) => {
    const call = offering();
    call.accept(sdp(...lines));
    expect(call.videoConfig).toBeUndefined();
    const refresh = call.current();
    expect(mediaLines(refresh)[1]).toMatch(/^m=video 0 /);
    expect([versionOf(refresh), call.current()]).toEqual([2, refresh]);
    call.acceptAgain(sdp(lines[0], crypto('A'), VP8, crypto('B')));
    expect(call.videoConfig).toBeUndefined();
  });

  test('an answer that leaves out video ahead of the audio still has its audio found', () => {
    const call = server();
    call.take(VP8, AUDIO);
    call.offer('audio', PORT);
    expect(call.accept(sdp(AUDIO)).remote.port).toBe(4000);
    expect(call.videoConfig).toBeUndefined();
  });

  test("video under our audio's key is declined", () => {
    const call = offering({ srtp: 'required' });
    const [ours] = call.offered.match(/^a=crypto.*/m);
    call.accept(sdp(over('RTP/SAVP', [AUDIO, crypto('A'), ...VP8, ours])));
    expect([call.videoConfig, ...call.causes]).toEqual([
      undefined,
      expect.stringContaining('repeats a key'),
    ]);
  });

  test("the format in use comes first, and the peer's numbers keep their meaning", () => {
    const call = server({ videoCodecs: ['VP8', 'H263'] });
    call.take(over('RTP/AVPF', video('VP9', 'H263-2000', 'VP8')), 'a=mid:v', AUDIO);
    const lines = videoLines(call.offer('audio', PORT));
    expect(lines[0]).toBe('m=video 20002 RTP/AVPF 98 99 97');
    expect(lines).toEqual(expect.arrayContaining(['a=rtpmap:99 H263-1998/90000', 'a=mid:v']));
  });

  test('an offer for a fax keeps the video, and changes nothing until it is taken', () => {
    const call = server();
    const answer = call.take(AUDIO, VP8);
    const before = call.videoConfig;
    const proposal = call.propose('t38', PORT);
    expect([call.current(), call.videoConfig]).toEqual([answer, before]);
    proposal.accept(sdp(T38, VP8));
    expect(call.videoConfig).toEqual({
      ...before,
      receiveFormats: expect.arrayContaining(before.receiveFormats),
    });
    call.take(T38, VP8);
    expect(call.videoConfig).toEqual(before);
  });
});

test('two negotiators agree on video, whichever offers or refreshes (property)', () => {
  const side = fc.record({
    videoCodecs: fc.shuffledSubarray(['H264', 'VP8', 'H263'], { minLength: 2 }),
    srtp: fc.constantFrom('optional', 'required'),
  });
  const steps = fc.array(fc.tuple(fc.boolean(), fc.boolean()), { minLength: 1, maxLength: 5 });
  const agree = (first, second, steps) => {
    const sides = [server(first), server(second)];
    let earlier;
    for (const [swapped, refreshes] of steps) {
      const [a, b] = swapped ? sides.toReversed() : sides;
      if (refreshes && earlier) a.acceptAgain(b.answer(a.current(), FAX, PORT).sdp);
      else a.accept(b.answer(a.offer('audio', PORT), FAX, PORT).sdp);
      const { srtp, payloadType, format } = a.videoConfig;
      expect(b.videoConfig).toEqual({
        ...a.videoConfig,
        srtp: { ours: srtp.theirs, theirs: srtp.ours },
        receiveFormats: expect.arrayContaining([{ payloadType, format }]),
      });
      expect(sameVideo((earlier ??= a.videoConfig), a.videoConfig)).toBe(true);
    }
  };
  fc.assert(fc.property(side, side, steps, agree), propertyRuns(30));
});

test("no text of the peer's video reaches our SDP or the log unchecked (property)", () => {
  const noise = fc.string({ unit: fc.constantFrom(...'1,;= \0\u2028"%', 'evil"', '42e01f', '0') });
  const name = fc.constantFrom(
    ...['profile-level-id', 'packetization-mode', 'sprop-parameter-sets', 'max-fs', 'max-fr'],
    ...['CIF', 'CUSTOM', 'P', 'K', 'profile', 'level', 'constructor'],
  );
  const fmtp = fc.array(fc.tuple(name, noise).map((pair) => pair.join('=')));
  const codec = fc.constantFrom('H264', 'VP8', 'H263-1998', 'H263-2000', '__proto__');
  const start = fc.constantFrom('b=AS:', 'b=TIAS:', 'a=rtcp-fb:* nack', 'a=mid:', 'c=IN IP4 ');
  const check = (codec, fmtp, start, rest) => {
    const call = server();
    const answer = call.take(AUDIO, video(`${codec} ${fmtp.join(';')}`), start + rest);
    const ours = [answer, call.offer('audio', call.videoConfig ? PORT : 0)];
    for (const text of ours) expect(text).toMatch(/^(?:[a-z]=[\w .,:;=/+-]+\r\n)+$/);
    for (const cause of call.causes) expect(cause).toMatch(/^[ !#-~]+$/);
  };
  fc.assert(fc.property(codec, fmtp, start, noise, check), propertyRuns(60));
});
