import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { buildPackets } from '../../bench/audio.js';
import { Histogram } from '../../bench/histogram.js';
import { Leg } from '../../bench/leg.js';
import { faultOf } from '../../bench/recordings.js';
import { VideoLeg } from '../../bench/video-leg.js';
import { openBackend } from '../../src/media/engine/sockets/backends.js';
import { outputOf } from '../harness/tools.js';

const RUN = fileURLToPath(new URL('../../bench/run.js', import.meta.url));
const ROWS = 'rooms,call-rate,record,video';

test('a tiny benchmark reports on a real server and on the baseline', async () => {
  const args = [RUN, '--scale', 0.01, '--seconds', 0.3, '--only', ROWS];
  const report = String(await outputOf(process.execPath, args));
  expect(report).toMatch(/\| 10 legs in rooms of 10 \|.* µs per leg-second, .* × baseline/);
  expect(report).toMatch(/\| Baseline \| 10 \|/);
  expect(report).toMatch(/\| Rooms of 10 \| 10 \|/);
  expect(report).toMatch(/\| Video, 10 legs in rooms of 10 \|.*% of frames delivered/);
  expect(report).toContain('0 of 5 calls failed');
  expect(report).toMatch(/\| 10 calls recorded to WAV.*files whole/);
});

test('a recording is whole only with the right length and the audio that was sent', () => {
  const loop = createHash('shake256', { outputLength: 8000 }).digest();
  const sent = Buffer.concat([loop.subarray(1600), loop, loop.subarray(0, 1600)]);
  const fault = (audio, sentMs = 2000) => {
    const wav = Buffer.concat([Buffer.from('RIFF....WAVEdata....'), audio]);
    wav.writeUInt32LE(wav.length - 8, 4);
    wav.writeUInt32LE(audio.length, 16);
    return faultOf(wav, { bytes: wav.length, ms: audio.length / 8, sentMs }, loop);
  };
  expect(fault(sent)).toBeUndefined();
  expect(fault(sent, 3000)).toBe('2000 ms of 3000');
  expect(fault(Buffer.from(sent).fill(0xff, 3200, 4800))).toBe('a break of 10 frames');
  const cut = Buffer.concat([sent.subarray(0, 3200), sent.subarray(4800)]);
  expect(fault(cut)).toBe('a break of 10 frames');
  expect(fault(sent.map((byte, at) => (at % 1600 === 800 ? ~byte : byte)))).toBe(
    '90% of the audio',
  );
});

test.each(['PCMU', 'G722'])('a %s leg tells speech from noise, and sees a loss', async (codec) => {
  const packets = await buildPackets(codec);
  const hear = (kind) => {
    const listener = new Leg(0, undefined, codec);
    const gaps = new Histogram();
    listener.startCounting(gaps, 200);
    let frame;
    const socket = { send: (packet, bytes) => listener.receive(packet, bytes, 20 * frame) };
    const sender = new Leg(0, socket, codec, packets[kind]);
    for (frame = 0; frame < 200; frame++) if (frame !== 100) sender.send(frame);
    return { ...listener.stopCounting(), p99Ms: gaps.p99Ms, maxMs: gaps.maxMs };
  };
  expect(hear('noise')).toEqual({ received: 199, skipped: 1, audible: 0, p99Ms: 20, maxMs: 40 });
  expect(hear('speech').audible).toBeGreaterThan(160);
});

test('a video leg counts whole frames, and sees whose they are', () => {
  const viewer = new VideoLeg(0, undefined, 0);
  const seen = [];
  viewer.onSwitch = () => seen.push(viewer.watching);
  let [packets, bytes] = [0, 0];
  const send = (packet, length) => {
    bytes += length;
    if (++packets !== 40) viewer.receive(packet, length);
  };
  const sender = new VideoLeg(0, { send }, 7);
  for (let frame = 0; frame < 500; frame++) sender.send(frame);
  expect({ frames: viewer.framesReceived, seen }).toEqual({ frames: 299, seen: [7] });
  // 500 kbit/s for ten seconds, with headers and one keyframe.
  expect(bytes / 625_000).toBeCloseTo(1.04, 1);
});

test("a video leg heeds a keyframe request from the server's RTCP port", async () => {
  const backend = await openBackend('auto');
  onTestFinished(() => backend.close());
  const [own, rtp, rtcp] = await Promise.all([0, 0, 0].map(() => backend.open('127.0.0.1', 0)));
  own.setPeer({ address: '127.0.0.1', port: rtp.port });
  rtcp.setPeer({ address: '127.0.0.1', port: own.port });
  const leg = Object.assign(new VideoLeg(0, own, 0), { keyframeDue: false });
  const fir = Buffer.concat([Buffer.of(0x84, 206, 0, 4), Buffer.alloc(16)]);
  rtcp.send(fir, fir.length);
  backend.flush();
  const poll = () => {
    own.prepareRead?.();
    backend.collect();
    own.poll(leg);
    return leg.keyframeDue;
  };
  await expect.poll(poll, { timeout: 10_000 }).toBe(true);
});
