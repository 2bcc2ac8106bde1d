import { createCipheriv, createHmac } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { RtpHeader, SrtcpSession, SrtpSession as WeriftSession } from 'werift-rtp';
import { Hmac } from '../../../src/media/rtp/srtp/hmac.js';
import { KeyStream } from '../../../src/media/rtp/srtp/key-stream.js';
import { findOpenSsl } from '../../../src/media/rtp/srtp/openssl.js';
import { WINDOW_PACKETS } from '../../../src/media/rtp/srtp/replay-window.js';
import { SrtpSession } from '../../../src/media/rtp/srtp/srtp-session.js';
import { SUITES } from '../../../src/media/rtp/srtp/suites.js';
import { deriveKey } from '../../../src/media/rtp/srtp/transform.js';
import { MAX_SOURCES } from '../../../src/media/rtp/srtp/decryptor.js';
import { propertyRuns } from '../../harness/tools.js';

const hex = (text) => Buffer.from(text, 'hex');
const bytesFrom = (seed, length) => Buffer.from(Array.from({ length }, (_, i) => seed + 7 * i));
const keyOf = (seed, suite = SUITES[0], mkiBytes = 0) => ({
  suite,
  secret: bytesFrom(seed, 30).toString('base64'),
  mkiBytes,
});
const [A, B, C] = [1, 2, 3].map((seed) => keyOf(seed));
const session = (ours, theirs) => new SrtpSession({ ours, theirs });
const REPORT = hex('81c90007fedcba98' + '0a'.repeat(24));

function rtp(sequence, { ssrc = 0x89abcdef, bytes = 160 } = {}) {
  const header = new RtpHeader({ sequenceNumber: sequence & 0xffff, ssrc, timestamp: 5 });
  return Buffer.concat([header.serialize(12), bytesFrom(sequence, bytes)]);
}

function seal(sender, plain) {
  const packet = Buffer.concat([plain, Buffer.alloc(14)]);
  const method = plain[1] === REPORT[1] ? 'protectControl' : 'protectMedia';
  return packet.subarray(0, sender[method](packet, plain.length));
}

function open(receiver, sealed, nowMs = 0) {
  const packet = Buffer.from(sealed);
  const length = receiver.unprotect(packet, packet.length, nowMs);
  return length === 0 ? undefined : packet.subarray(0, length);
}

describe('against figures and code from elsewhere', () => {
  const WAYS = [
    ['called directly', findOpenSsl()],
    ['through node:crypto', null],
  ];

  test.runIf(process.platform === 'linux')('OpenSSL can be called directly', () => {
    expect(findOpenSsl()).not.toBeNull();
  });

  test.for(WAYS)("%s, the key stream is AES-CTR's at every length", ([, openSsl]) => {
    const [key, salt] = [bytesFrom(200, 16), bytesFrom(130, 14)];
    const [ours, other] = [key, bytesFrom(1, 16)].map((each) => new KeyStream(each, salt, openSsl));
    const counter = hex('00000000' + '89abcdef' + 'fedcba987654' + '0000').map(
      (byte, i) => byte ^ salt[i],
    );
    const stream = createCipheriv('aes-128-ctr', key, counter).update(Buffer.alloc(2048));
    for (let bytes = 0; bytes <= 2048; bytes++) {
      const data = Buffer.alloc(bytes + 2);
      other.apply(Buffer.alloc(16), 0, 16, 1, 1);
      ours.apply(data, 1, 1 + bytes, 0x89abcdef | 0, 0xfedcba987654);
      expect(data.toString('hex')).toBe(`00${stream.toString('hex', 0, bytes)}00`);
    }
  });

  test.for(WAYS)('%s, the key stream is that of RFC 3711 B.2', ([, openSsl]) => {
    const key = hex('2B7E151628AED2A6ABF7158809CF4F3C');
    const data = Buffer.alloc(32);
    new KeyStream(key, hex('F0F1F2F3F4F5F6F7F8F9FAFBFCFD'), openSsl).apply(data, 0, 32, 0, 0);
    expect(data).toEqual(hex('E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB'));
  });

  test('session keys are those of RFC 3711 B.3', () => {
    const master = hex('E1F97A0D3E018BE0D64FA32C06DE41390EC675AD498AFEEBB6960B3AABE6');
    const secret = master.toString('base64');
    expect(deriveKey(secret, 0, 16)).toEqual(hex('C61E7A93744F39EE10734AFE3FF7A087'));
    expect(deriveKey(secret, 1, 20)).toEqual(hex('CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4'));
    expect(deriveKey(secret, 2, 14)).toEqual(hex('30CBBC08863D8C85D49DB34A9AE1'));
  });

  test.for(WAYS)("%s, the HMAC is node:crypto's at every length", ([, openSsl]) => {
    const [key, data] = [bytesFrom(9, 20), bytesFrom(200, 2048)];
    const hmac = new Hmac(key, openSsl);
    for (let bytes = 0; bytes <= data.length; bytes++) {
      const theirs = createHmac('sha1', key).update(data.subarray(0, bytes));
      const ours = Buffer.from(hmac.sign(data, bytes, 0x80000102 | 0));
      expect(ours.toString('hex')).toBe(theirs.update(hex('80000102')).digest('hex'));
    }
  });

  const keys = {
    localMasterKey: bytesFrom(1, 30).subarray(0, 16),
    localMasterSalt: bytesFrom(1, 30).subarray(16),
    remoteMasterKey: bytesFrom(1, 30).subarray(0, 16),
    remoteMasterSalt: bytesFrom(1, 30).subarray(16),
  };

  test("packets of any size equal werift's, across a rollover", () => {
    const werift = new WeriftSession({ keys, profile: 1 });
    const [sender, receiver] = [session(A, B), session(B, A)];
    for (let sequence = 65500; sequence < 65600; sequence++) {
      const bytes = sequence < 65560 ? 160 : [4, 33, 0, 1200, 2026][sequence % 5];
      const plain = rtp(sequence, { bytes });
      const theirs = werift.encrypt(plain.subarray(12), RtpHeader.deSerialize(plain));
      expect(seal(sender, plain).toString('hex')).toBe(theirs.toString('hex'));
      expect(open(receiver, theirs).equals(plain)).toBe(true);
    }
  });

  test('werift and we read the SRTCP of each other', () => {
    const werift = new SrtcpSession({ keys, profile: 1 });
    const [sender, receiver] = [session(A, B), session(B, A)];
    for (let count = 0; count < 3; count++) {
      expect(werift.decrypt(seal(sender, REPORT))).toEqual(REPORT);
      expect(open(receiver, werift.encrypt(Buffer.from(REPORT)))).toEqual(REPORT);
    }
  });
});

describe.for(SUITES)('under %s', (suite) => {
  const [ours, theirs] = [keyOf(1, suite), keyOf(2, suite)];

  test('a packet with any byte changed or cut is refused, and leaves no state', () => {
    const [sender, receiver] = [session(ours, theirs), session(theirs, ours)];
    for (const plain of [rtp(7), REPORT]) {
      const sealed = seal(sender, plain);
      const before = structuredClone(receiver.exportState());
      for (let at = 0; at < sealed.length; at++) {
        const changed = sealed.map((byte, i) => (i === at ? byte ^ 0x10 : byte));
        expect(open(receiver, changed)).toBeUndefined();
        expect(open(receiver, sealed.subarray(0, at))).toBeUndefined();
      }
      expect(receiver.isAuthentic(sealed, sealed.length)).toBe(true);
      expect(receiver.exportState()).toEqual(before);
      expect(open(receiver, sealed)).toEqual(plain);
      expect(open(receiver, sealed)).toBeUndefined();
    }
  });

  test('an MKI before the tag is passed over', () => {
    const sender = session(ours, theirs);
    const receiver = session(theirs, keyOf(1, suite, 4));
    for (const [plain, at] of [
      [rtp(7), 172],
      [REPORT, REPORT.length + 4],
    ]) {
      const sealed = seal(sender, plain);
      const marked = Buffer.concat([sealed.subarray(0, at), hex('00000001'), sealed.subarray(at)]);
      expect(open(receiver, marked)).toEqual(plain);
    }
  });
});

test('CSRCs and a header extension stay readable', () => {
  const header = hex('9100000100000002000000030000000abede000111223344');
  const plain = Buffer.concat([header, bytesFrom(0, 20)]);
  const sealed = seal(session(A, B), plain);
  expect(sealed.subarray(0, 24)).toEqual(header);
  expect(sealed.subarray(24, 28)).not.toEqual(plain.subarray(24, 28));
  expect(open(session(B, A), sealed)).toEqual(plain);
});

test('in any order, a packet is taken once, unless it is behind the window (property)', () => {
  const sender = session(A, B);
  const sealed = Array.from({ length: 400 }, (_, i) => seal(sender, rtp(65400 + i)));
  const property = fc.property(fc.array(fc.nat(399), { maxLength: 80, size: 'max' }), (order) => {
    const receiver = session(B, A);
    const taken = new Set();
    for (const i of order) {
      const fresh = !taken.has(i) && i > Math.max(...taken) - WINDOW_PACKETS;
      expect(open(receiver, sealed[i])?.equals(rtp(65400 + i))).toBe(fresh || undefined);
      if (fresh) taken.add(i);
    }
  });
  fc.assert(property, { seed: 1, numRuns: propertyRuns(50) });
});

test('arbitrary bytes are refused (property)', () => {
  const receiver = session(B, A);
  const start = fc.constantFrom('', '8000', '9f00', '80c8');
  const property = fc.property(start, fc.uint8Array({ maxLength: 90, size: 'max' }), (a, b) => {
    expect(open(receiver, Buffer.concat([hex(a), b]))).toBeUndefined();
  });
  fc.assert(property, { seed: 1, numRuns: propertyRuns() });
});

test('past the limit a new SSRC is refused, and the known ones go on', () => {
  const [sender, receiver] = [session(A, B), session(B, A)];
  const passes = (sequence, ssrc) => !!open(receiver, seal(sender, rtp(sequence, { ssrc })));
  for (let ssrc = 0; ssrc <= MAX_SOURCES; ssrc++) expect(passes(1, ssrc)).toBe(ssrc < MAX_SOURCES);
  expect(passes(2, 0)).toBe(true);
});

test('a repeated sequence number gets another key stream', () => {
  const sender = session(A, B);
  const [first, second] = [1, 2].map(() => seal(sender, rtp(9)).subarray(12, 172));
  expect(first).not.toEqual(second);
});

describe('after three rollovers', () => {
  const NEXT = 200_001;
  function longCall() {
    const [sender, receiver] = [session(A, B), session(B, A)];
    for (let sequence = 0; sequence < NEXT; sequence += 20_000) {
      expect(open(receiver, seal(sender, rtp(sequence)))).toEqual(rtp(sequence));
    }
    return [sender, receiver];
  }

  test('both ends go on from carried state, and under the same keys agreed again', () => {
    const [sender, receiver] = longCall();
    const old = [seal(sender, rtp(NEXT)), seal(sender, REPORT)];
    for (const packet of old) expect(open(receiver, packet)).toBeDefined();
    const moved = (each) => new SrtpSession(structuredClone(each.exportState()));
    const [nextSender, nextReceiver] = [moved(sender), moved(receiver)];
    nextSender.rekey({ ours: { ...A }, theirs: { ...B } }, 0);
    nextReceiver.rekey({ ours: { ...B }, theirs: { ...A } }, 0);
    for (const packet of old) expect(open(nextReceiver, packet)).toBeUndefined();
    for (const plain of [rtp(NEXT + 1), REPORT]) {
      expect(open(nextReceiver, seal(nextSender, plain))).toEqual(plain);
    }
  });

  test.for(['starts anew', 'counts on'])('a peer changes its key and %s', (manner) => {
    const [sender, receiver] = longCall();
    const renewed = session(C, B);
    if (manner === 'counts on') for (let n = 0; n < NEXT; n += 20_000) seal(renewed, rtp(n));
    receiver.rekey({ ours: B, theirs: C }, 1000);
    expect(open(receiver, seal(renewed, rtp(NEXT)), 1000)).toEqual(rtp(NEXT));
    expect(open(receiver, seal(sender, rtp(NEXT)), 2999)).toEqual(rtp(NEXT));
    expect(open(receiver, seal(sender, rtp(NEXT + 1)), 3000)).toBeUndefined();
  });

  test('a peer counts on past a key under which it sent nothing, as during a hold', () => {
    const [, receiver] = longCall();
    const resumed = session(C, B);
    for (let n = 0; n < NEXT; n += 20_000) seal(resumed, rtp(n));
    receiver.rekey({ ours: B, theirs: keyOf(4) }, 1000);
    receiver.rekey({ ours: B, theirs: C }, 9000);
    expect(open(receiver, seal(resumed, rtp(NEXT)), 9000)).toEqual(rtp(NEXT));
  });
});
