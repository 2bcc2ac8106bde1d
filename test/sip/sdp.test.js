import fc from 'fast-check';
import { parse } from 'sdp-transform';
import { describe, expect, test } from 'vitest';
import { Negotiator } from '../../src/sip/sdp/negotiator.js';
import { sameStream } from '../../src/sip/sdp/compare-streams.js';
import { Refusal } from '../../src/support/errors.js';
import { propertyRuns } from '../harness/tools.js';

const ALL = ['opus', 'G722', 'PCMU', 'PCMA'];
const PCMU = 'm=audio 4000 RTP/AVP 0';
const OPUS = ['m=audio 4000 RTP/AVP 96', 'a=rtpmap:96 opus/48000/2'];

const server = (codecs = ALL, address = '127.0.0.1') =>
  new Negotiator({ address, port: 20000, codecs });
const from = (connection, ...lines) =>
  ['v=0', 'o=- 1 1 IN IP4 127.0.0.9', 's=-', `c=IN ${connection}`, 't=0 0', ...lines, ''].join(
    '\r\n',
  );
const sdp = (...lines) => from('IP4 127.0.0.9', ...lines);
const streamFor = (...lines) => server().answer(sdp(...lines)).stream;
const mediaLines = (text) => text.match(/^m=.*/gm) ?? [];
const typesOf = (formats) => formats.map(({ payloadType }) => payloadType);
const versionOf = (text) => parse(text).origin.sessionVersion;

function refusalOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof Refusal) return `${error.code} ${error.message}`;
    throw error;
  }
}

describe('answering', () => {
  test('an ordinary phone', () => {
    const offer = sdp('m=audio 4000 RTP/AVP 18 8 0 97', 'a=rtpmap:97 telephone-event/8000');
    const answer = server().answer(offer);
    expect(answer.sdp.replace(/mscmld \d+/, 'mscmld ID').split('\r\n')).toEqual([
      'v=0',
      'o=mscmld ID 1 IN IP4 127.0.0.1',
      's=-',
      'c=IN IP4 127.0.0.1',
      't=0 0',
      'm=audio 20000 RTP/AVP 0 97',
      'a=rtpmap:0 PCMU/8000',
      'a=rtpmap:97 telephone-event/8000',
      'a=fmtp:97 0-15',
      'a=ptime:20',
      'a=sendrecv',
      '',
    ]);
    expect(answer.stream).toEqual({
      format: { codec: 'PCMU', payloadType: 0 },
      receiveFormats: [
        { codec: 'PCMA', payloadType: 8 },
        { codec: 'PCMU', payloadType: 0 },
      ],
      eventFormats: [{ payloadType: 97, clockRate: 8000 }],
      ptimeMs: 20,
      remote: { address: '127.0.0.9', port: 4000, rtcpAddress: '127.0.0.9', rtcpPort: 4001 },
      rtcpMux: false,
      send: true,
      receive: true,
    });
  });

  test.for([
    [['m=audio 4000/2 RTP/AVP 0'], 'PCMU', 0],
    [['m=audio  4000  RTP/AVP  8 '], 'PCMA', 8],
    [['m=audio 4000 RTP/AVP 0 9', 'a=rtpmap:9 g722/16000'], 'G722', 9],
    [['m=audio 4000 RTP/AVP 100', 'a=rtpmap: 100 pcmu/8000/1'], 'PCMU', 100],
    [['m=audio 4000 RTP/AVP 0 8', 'a=rtpmap:0 speex/8000'], 'PCMA', 8],
    [
      ['m=audio 4000 RTP/AVP 96 97 8', 'a=rtpmap:96 PCMU/16000', 'a=rtpmap:97 PCMU/8000/2'],
      'PCMA',
      8,
    ],
    [['m=audio 4000 RTP/AVPF 0 107', 'a=rtpmap:107 OPUS/48000/2'], 'opus', 107],
    [['m=audio 4000 RTP/AVP 8', 'a=rtpmap:96 opus/48000/2'], 'PCMA', 8],
  ])('%j gives %s under type %i', ([lines, codec, payloadType]) => {
    const stream = streamFor(...lines);
    expect(stream.receiveFormats).toContainEqual({ codec, payloadType });
    expect(stream).toMatchObject({ format: { codec, payloadType }, remote: { port: 4000 } });
  });

  test("telephone events follow the codec's clock rate, or else keep their own", () => {
    const narrow = 'a=rtpmap:101 telephone-event/8000';
    const lines = [
      'm=audio 4000 RTP/AVP 96 9 101 110',
      OPUS[1],
      narrow,
      'a=rtpmap:110 Telephone-Event/48000',
    ];
    expect(mediaLines(server().answer(sdp(...lines)).sdp)).toEqual([
      'm=audio 20000 RTP/AVP 96 110',
    ]);
    expect(typesOf(streamFor(...lines).eventFormats)).toEqual([110, 101]);
    expect(mediaLines(server(['G722']).answer(sdp(...lines)).sdp)).toEqual([
      'm=audio 20000 RTP/AVP 9 101',
    ]);
    for (const rate of [8000, 16000]) {
      const offer = sdp(
        'm=audio 4000 RTP/AVP 96 101',
        OPUS[1],
        `a=rtpmap:101 telephone-event/${rate}`,
      );
      expect(server().answer(offer).sdp).toContain(`a=rtpmap:101 telephone-event/${rate}`);
    }
  });

  test('the first usable audio stream is taken, and the rest are declined in place', () => {
    const offer = sdp(
      'm=video 5000 RTP/AVP 31 34',
      'm=audio 5002 RTP/SAVP 0',
      'm=audio 5004 RTP/AVP 18',
      'm=audio 5006 RTP/AVPF 8',
      'c=IN IP4 127.0.0.7',
      'a=mid:0',
      PCMU,
      'm=image 5008 udptl t38',
    );
    const answer = server().answer(offer);
    expect(mediaLines(answer.sdp)).toEqual([
      'm=video 0 RTP/AVP 31',
      'm=audio 0 RTP/SAVP 0',
      'm=audio 0 RTP/AVP 18',
      'm=audio 20000 RTP/AVPF 8',
      'm=audio 0 RTP/AVP 0',
      'm=image 0 udptl t38',
    ]);
    expect(answer.sdp).toContain('a=mid:0\r\n');
    expect(answer.stream.remote).toMatchObject({ address: '127.0.0.7', port: 5006 });
  });

  test.for([[[]], [['m=audio 0 RTP/AVP 18']]])('an offer of %j gives an idle stream', ([lines]) => {
    const answer = server().answer(sdp(...lines));
    expect(mediaLines(answer.sdp)).toEqual(lines);
    expect(answer.stream).toMatchObject({ format: { codec: 'PCMU' }, send: false, receive: false });
    expect(answer.stream.remote).toBeUndefined();
  });

  test.for([
    [[PCMU, 'a=sendonly'], 'recvonly', false, true],
    [[PCMU, 'a=recvonly'], 'sendonly', true, false],
    [['a=inactive', PCMU], 'inactive', false, false],
    [['a=inactive', PCMU, 'a=sendrecv'], 'sendrecv', true, true],
    [[PCMU, 'a=inactive-ish'], 'sendrecv', true, true],
    [[PCMU, 'c=IN IP4 0.0.0.0'], 'sendrecv', false, false],
    [[PCMU, 'c=IN IP6 ::'], 'sendrecv', false, false],
  ])('%j is answered %s', ([lines, direction, send, receive]) => {
    const answer = server().answer(sdp(...lines));
    expect(parse(answer.sdp).media[0].direction).toBe(direction);
    expect(answer.stream).toMatchObject({ send, receive });
    expect(answer.stream.remote === undefined).toBe(lines[1].startsWith('c='));
  });

  test.for([
    [[PCMU, 'a=ptime: 30'], 30],
    [['a=ptime:10', PCMU], 10],
    [[PCMU, 'a=ptime:25'], 20],
    [[PCMU, 'a=ptime:40.0'], 40],
    [[PCMU, 'a=ptime:120'], 40],
    [[PCMU, 'a=ptime:soon'], 20],
    [[PCMU, 'a=ptime:40', 'a=maxptime:35'], 30],
    [[PCMU, 'a=maxptime:5'], 10],
    [[...OPUS, 'a=ptime:30'], 20],
  ])('%j gives packets of %i ms', ([lines, ptimeMs]) => {
    expect(streamFor(...lines).ptimeMs).toBe(ptimeMs);
  });

  test.for([
    [[PCMU, 'a=rtcp:5001'], '127.0.0.9', 5001],
    [[PCMU, 'a=rtcp:5001 IN IP4 127.0.0.8'], '127.0.0.8', 5001],
    [[PCMU, 'a=rtcp:5001 IN IP4 0.0.0.0'], '127.0.0.9', 5001],
    [[PCMU, 'a=rtcp:5001', 'a=rtcp-mux'], '127.0.0.9', 4000],
    [['m=audio 4000 RTP/AVP 72', 'a=rtpmap:72 PCMU/8000', 'a=rtcp-mux'], '127.0.0.9', 4001],
  ])('%j has RTCP sent to %s:%i', ([lines, rtcpAddress, rtcpPort]) => {
    const answer = server().answer(sdp(...lines));
    const rtcpMux = rtcpPort === 4000;
    expect(answer.stream).toMatchObject({ rtcpMux, remote: { rtcpAddress, rtcpPort } });
    expect(answer.sdp.includes('a=rtcp-mux')).toBe(rtcpMux);
  });

  test('IPv6 addresses are put in their usual form', () => {
    const answer = server(ALL, '::1').answer(from('IP6 0:0:0:0:0:0:0:1', PCMU));
    expect(answer.sdp).toContain('c=IN IP6 ::1\r\n');
    expect(answer.stream.remote.address).toBe('::1');
    expect(streamFor(PCMU, 'c=IN IP6 ::FFFF:127.0.0.3').remote.address).toBe('127.0.0.3');
  });

  test.for([
    ['hello', /^400 .*v=0/],
    [sdp('m=audio RTP/AVP 0'), /^400 .*m= line/],
    [sdp('m=audio 70000 RTP/AVP 0'), /^400 Port 70000/],
    [sdp(PCMU, 'a=rtcp:70000'), /^400 .*a=rtcp/],
    [`v=0\n${PCMU}`, /^400 .*no c= line/],
    [sdp(...Array(65).fill(PCMU)), /^400 .*more than 64/],
    [sdp('m=audio 4000 RTP/AVP 18 3'), /^488 .*G729\/8000, GSM\/8000.*opus, G722, PCMU, PCMA/],
    [sdp('m=audio 4000 RTP/SAVP 0'), /^488 .*RTP\/SAVP/],
    [sdp('m=audio 0 RTP/AVP 0', 'm=image 4000 udptl t38'), /^488 .*no audio/],
    [from('IP4 localhost', PCMU), /^488 .*localhost is a host name/],
    [from('IP4 239.1.1.1/16', PCMU), /^488 .*multicast/],
    [from('IP6 FF02::1', PCMU), /^488 .*multicast/],
    [from('IP6 ::1', PCMU), /^488 .*is IPv6, but .* is IPv4/],
  ])('bad offer %# is refused with its cause', ([offer, refusal]) => {
    expect(refusalOf(() => server().answer(offer))).toMatch(refusal);
  });
});

describe('later exchanges', () => {
  test('the version rises only when our SDP changes', () => {
    const call = server();
    const offers = [sdp(PCMU), from('IP4 127.0.0.5', PCMU), sdp(PCMU, 'a=sendonly'), sdp(PCMU)];
    expect(offers.map((offer) => versionOf(call.answer(offer).sdp))).toEqual([1, 1, 2, 3]);
    expect([call.offer(), call.offer(), call.current()].map(versionOf)).toEqual([4, 4, 4]);
  });

  test('the current codec is kept while it is offered', () => {
    const call = server();
    const codecFor = (types) =>
      call.answer(sdp(`m=audio 4000 RTP/AVP ${types}`)).stream.format.codec;
    expect(['8', '9 0 8', '0 9'].map(codecFor)).toEqual(['PCMA', 'PCMA', 'G722']);
  });

  test("a late offer lists everything, and the answer's first codec is used", () => {
    const call = server();
    expect(mediaLines(call.offer())).toEqual(['m=audio 20000 RTP/AVP 111 9 0 8 101 96']);
    expect(call.accept(sdp('m=audio 4000 RTP/AVP 8 9 101', 'a=recvonly'))).toMatchObject({
      format: { codec: 'PCMA', payloadType: 8 },
      eventFormats: [
        { payloadType: 101, clockRate: 8000 },
        { payloadType: 96, clockRate: 48000 },
      ],
      rtcpMux: false,
      send: true,
      receive: false,
    });
    expect(refusalOf(() => call.accept(sdp(PCMU)))).toMatch(/^400 .*nothing was offered/);
  });

  test('an answer with its own numbers is sent those, and heard under both', () => {
    const call = server();
    call.offer();
    const stream = call.accept(
      sdp(
        'm=audio 4000 RTP/AVP 120 121',
        'a=rtpmap:120 opus/48000/2',
        'a=rtpmap:121 telephone-event/48000',
      ),
    );
    expect(stream.format.payloadType).toBe(120);
    expect(typesOf(stream.receiveFormats)).toEqual([111, 120, 9, 0, 8]);
    expect(typesOf(stream.eventFormats)).toEqual([121, 96, 101]);
  });

  test('an answer that begins with a codec which we left out is sent one that we offered', () => {
    const call = server();
    call.offer('g711');
    expect(call.accept(sdp('m=audio 4000 RTP/AVP 9 8')).format.codec).toBe('PCMA');
  });

  test('a number that the peer now gives to a codec that we lack is not heard as its old one', () => {
    const call = server();
    call.answer(sdp(...OPUS));
    expect(typesOf(call.answer(sdp(PCMU)).stream.receiveFormats)).toEqual([0, 96]);
    const offer = sdp('m=audio 4000 RTP/AVP 0 96', 'a=rtpmap:96 iLBC/8000');
    expect(typesOf(call.answer(offer).stream.receiveFormats)).toEqual([0]);
  });

  test('our offer keeps earlier m-lines, and reuses no number', () => {
    const call = server();
    call.answer(
      sdp(
        'm=video 5000 RTP/AVP 31',
        'm=audio 4000 RTP/AVPF 8 111 96',
        'a=rtpmap:111 iLBC/8000',
        'a=rtpmap:96 telephone-event/8000',
        'a=inactive',
      ),
    );
    const offer = call.offer();
    expect(mediaLines(offer)).toEqual([
      'm=video 0 RTP/AVP 31',
      'm=audio 20000 RTP/AVPF 8 97 9 0 96 101',
    ]);
    expect(offer).toContain('a=sendrecv');
    expect(refusalOf(() => call.accept(sdp(PCMU)))).toMatch(/^488 .*no m= line/);
    expect(call.accept(sdp('m=video 0 RTP/AVP 31', 'm=audio 0 RTP/AVPF 8')).remote).toBeUndefined();
  });

  test('after a call without media, our offer adds audio', () => {
    const call = server(['PCMU']);
    call.answer(sdp('m=video 0 RTP/AVP 31'));
    expect(mediaLines(call.offer())).toEqual([
      'm=video 0 RTP/AVP 31',
      'm=audio 20000 RTP/AVP 0 101',
    ]);
  });

  test('a reordered offer is the same stream, and a moved or held one is not', () => {
    const first = streamFor('m=audio 4000 RTP/AVP 0 8');
    expect(sameStream(first, streamFor('m=audio 4000 RTP/AVP 8 0'))).toBe(true);
    expect(sameStream(first, streamFor('m=audio 4002 RTP/AVP 0 8'))).toBe(false);
    expect(sameStream(first, streamFor('m=audio 4000 RTP/AVP 0 8', 'a=sendonly'))).toBe(false);
  });
});

describe('any input', () => {
  const type = fc.constantFrom(0, 8, 9, 18, 72, 96, 97, 101, 111, 128);
  const line = fc.oneof(
    fc
      .tuple(
        fc.constantFrom('audio', 'audio', 'video'),
        fc.constantFrom(0, 4000, 65535),
        fc.constantFrom('AVP', 'AVPF', 'SAVP'),
        fc.array(type),
      )
      .map(
        ([media, port, profile, types]) => `m=${media} ${port} RTP/${profile} ${types.join(' ')}`,
      ),
    fc
      .tuple(
        type,
        fc.constantFrom('PCMU/8000', 'opus/48000/2', 'telephone-event/8000', '7/1', '__proto__'),
      )
      .map(([number, name]) => `a=rtpmap:${number} ${name}`),
    fc.constantFrom('a=sendonly', 'a=rtcp-mux', 'a=ptime:30', 'c=IN IP4 0.0.0.0', 'c=IN IP6 ::1'),
    fc
      .tuple(
        fc.constantFrom(
          'a=mid:',
          'a=rtcp:',
          'a=ptime:',
          'a=rtpmap:0 ',
          't=',
          'c=IN IP4 ',
          'm=video 1 RTP/AVP 31',
        ),
        fc.string({ unit: fc.constantFrom(...'\r\n\0\t\u0085\u2028 %s1e."é', 'a=evil') }),
      )
      .map((parts) => parts.join('')),
  );
  const description = fc.array(line, { maxLength: 8 }).map((lines) => sdp(...lines));
  const steps = fc.array(
    fc.tuple(fc.constantFrom('answer', 'answer', 'offer', 'accept'), description),
  );
  const OUR_LINE =
    /^(v=0|o=mscmld \d+ \d+ IN IP4 127.0.0.1|s=-|c=IN IP4 127.0.0.1|t=\d+ \d+|m=[!-~]+ (0|20000)( [!-~]+){2,}|a=(rtpmap|fmtp|ptime|mid):[ -~]+|a=(sendrecv|sendonly|recvonly|inactive|rtcp-mux))$/;

  test('we send only lines of our own, and a refusal changes nothing (property)', () => {
    const anonymous = (text) => text.replace(/mscmld \d+/, '');
    const check = (exchanges) => {
      const [call, spared] = [server(), server()];
      for (const [method, text] of exchanges) {
        const before = call.current();
        const refusal = refusalOf(() => call[method](text));
        if (refusal) expect(refusal).toMatch(/^(400|488) [ !#-~]+$/);
        else spared[method](text);
        const after = call.current();
        expect(anonymous(after)).toBe(anonymous(spared.current()));
        for (const sent of after.split('\r\n').slice(0, -1)) expect(sent).toMatch(OUR_LINE);
        if (before) expect(versionOf(after) - versionOf(before)).toBe(after === before ? 0 : 1);
        if (method === 'answer' && !refusal)
          expect(mediaLines(after)).toHaveLength(text.match(/[\r\n]m=/g)?.length ?? 0);
      }
      expect(anonymous(call.offer())).toBe(anonymous(spared.offer()));
    };
    fc.assert(fc.property(steps, check), propertyRuns());
  });

  test('two negotiators agree, whichever offers (property)', () => {
    const codecs = fc.shuffledSubarray(ALL, { minLength: 1 });
    const check = (ours, theirs, turns) => {
      const pair = [server(ours), server(theirs)];
      fc.pre(ours.some((codec) => theirs.includes(codec)));
      const formats = turns.map((reversed) => {
        const [offerer, answerer] = reversed ? pair.toReversed() : pair;
        const answer = answerer.answer(offerer.offer());
        const stream = offerer.accept(answer.sdp);
        expect(stream.format).toEqual(answer.stream.format);
        expect(stream.receiveFormats).toContainEqual(stream.format);
        expect(stream.eventFormats[0]).toEqual(answer.stream.eventFormats[0]);
        return stream.format;
      });
      for (const format of formats) expect(format).toEqual(formats[0]);
    };
    fc.assert(
      fc.property(codecs, codecs, fc.array(fc.boolean(), { minLength: 1, maxLength: 4 }), check),
      propertyRuns(),
    );
  });
});
