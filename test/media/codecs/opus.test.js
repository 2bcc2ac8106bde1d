import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loadOpus } from '../../../src/media/codecs/opus/libopus.js';
import { OpusDecoder, OpusEncoder } from '../../../src/media/codecs/opus/opus.js';
import { createDecoder, createEncoder, prepareCodec } from '../../../src/media/codecs/registry.js';
import { amplitudeAt, decibels, joined, tone } from '../../harness/audio.js';
import { needs, outputOf, propertyRuns } from '../../harness/tools.js';

const rate = 16000;

async function opened(create) {
  await prepareCodec('opus');
  const codec = create('opus');
  onTestFinished(() => codec.close());
  return codec;
}

function packetsOf(encoder, pcm, samples) {
  return Array.from({ length: pcm.length / samples }, (_, i) => {
    const out = new Uint8Array(1500);
    return out.slice(12, 12 + encoder.encode(pcm, i * samples, samples, out, 12));
  });
}

function heardFrom(decoder, packets) {
  const frames = packets.map((packet) => {
    const datagram = Uint8Array.of(1, 2, 3, ...packet);
    const out = new Int16Array(5 + decoder.samplesIn(datagram, 3, packet.length));
    expect(decoder.decode(datagram, 3, packet.length, out, 5)).toBe(out.length - 5);
    return out.subarray(5);
  });
  return joined(...frames);
}

function errorDbAt(pcm, hz, amplitude) {
  return Math.abs(decibels(amplitudeAt(pcm.subarray(rate / 4), hz, rate) / amplitude));
}

/** The audio packets of an Ogg Opus file, which follow its two headers. */
function oggPackets(file) {
  const packets = [[]];
  for (let page = 0; page < file.length;) {
    const sizes = file.subarray(page + 27, page + 27 + file[page + 26]);
    page += 27 + sizes.length;
    for (const size of sizes) {
      packets.at(-1).push(...file.subarray(page, (page += size)));
      if (size < 255) packets.push([]);
    }
  }
  return packets.slice(2, -1);
}

test('Opus is loaded only when it is asked for', async () => {
  vi.resetModules();
  const registry = await import('../../../src/media/codecs/registry.js');
  await Promise.all(['PCMU', 'PCMA', 'G722'].map(registry.prepareCodec));
  expect(() => registry.createEncoder('opus')).toThrow(/prepareCodec/);
});

test.for([10, 20, 40])('%i ms packets carry wideband sound at about 24 kbit/s', async (ms) => {
  const pcm = tone([500, 5000], 1200, { rate });
  const packets = packetsOf(await opened(createEncoder), pcm, ms * 16);
  const heard = heardFrom(await opened(createDecoder), packets);
  expect(heard.length).toBe(pcm.length);
  expect(errorDbAt(heard, 500, 6000)).toBeLessThan(3);
  expect(errorDbAt(heard, 5000, 6000)).toBeLessThan(3);
  const bitsPerSecond = (8 * packets.reduce((sum, packet) => sum + packet.length, 0)) / 1.2;
  expect(bitsPerSecond).toBeGreaterThan(16000);
  expect(bitsPerSecond).toBeLessThan(30000);
});

test.for([2.5, 120])("ffmpeg's %f ms stereo packets are heard as mono", async (ms, context) => {
  needs(context, 'ffmpeg');
  const source = 'aevalsrc=0.25*sin(2*PI*700*t)|0.25*sin(2*PI*3000*t):s=48000:d=1';
  const encoding = ['-c:a', 'libopus', '-b:a', '128k', '-frame_duration', ms, '-f', 'ogg', '-'];
  const file = await outputOf('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', source, ...encoding]);
  const packets = oggPackets(file);
  const heard = heardFrom(await opened(createDecoder), packets);
  expect(heard.length).toBe(packets.length * ms * 16);
  expect(errorDbAt(heard, 700, 4096)).toBeLessThan(1.5);
  expect(errorDbAt(heard, 3000, 4096)).toBeLessThan(1.5);
});

test.for([
  ['no bytes', []],
  ['two equal frames in an odd length', [0x49, 1, 2, 3]],
  ['a frame longer than the packet', [0x4a, 200, 1]],
  ['a count of no frames', [0x4b, 0]],
  ['140 ms of audio', [0x4b, 7]],
])('a packet with %s gives no samples', async ([, bytes]) => {
  const decoder = await opened(createDecoder);
  const packet = Uint8Array.from(bytes);
  expect(decoder.samplesIn(packet, 0, packet.length)).toBe(0);
  expect(decoder.decode(packet, 0, packet.length, new Int16Array(4000), 0)).toBe(0);
});

test('any bytes decode to as many samples as were announced (property)', async () => {
  const decoder = await opened(createDecoder);
  const out = new Int16Array(1920);
  const agrees = (packet) =>
    decoder.samplesIn(packet, 0, packet.length) ===
    decoder.decode(packet, 0, packet.length, out, 0);
  fc.assert(fc.property(fc.uint8Array({ maxLength: 300, size: 'max' }), agrees), propertyRuns());
});

test('a length that Opus has no frame for is named in the error', async () => {
  const encoder = await opened(createEncoder);
  expect(() => packetsOf(encoder, tone(500, 30, { rate }), 480)).toThrow(/480 samples/);
});

test('two thousand calls, each closed twice, leave the memory no larger', async () => {
  const runtime = await loadOpus();
  const bytes = runtime.library.HEAPU8.length;
  for (let call = 0; call < 2000; call++) {
    const pair = [new OpusEncoder(runtime), new OpusDecoder(runtime)];
    for (const codec of [...pair, ...pair]) codec.close();
  }
  expect(runtime.library.HEAPU8.length).toBe(bytes);
});

test('a call is still heard after other calls have made the memory grow', async () => {
  const runtime = await loadOpus();
  const [encoder, decoder] = [new OpusEncoder(runtime), new OpusDecoder(runtime)];
  const bytes = runtime.library.HEAPU8.length;
  while (runtime.library.HEAPU8.length === bytes) new OpusEncoder(runtime);
  const heard = heardFrom(decoder, packetsOf(encoder, tone(500, 600, { rate }), 320));
  expect(errorDbAt(heard, 500, 6000)).toBeLessThan(3);
});
