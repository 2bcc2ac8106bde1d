import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { ALL_FORMATS, BufferSource, EncodedPacketSink, Input } from 'mediabunny';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createAacDecoder } from '../../../src/content/prompts/formats/aac.js';
import { createAmrDecoder } from '../../../src/content/prompts/formats/amr.js';
import { Unplayable } from '../../../src/content/unplayable.js';
import { createVorbisDecoder } from '../../../src/content/prompts/formats/vorbis.js';
import {
  needs,
  outputOf,
  propertyRuns,
  scratchDirectory,
  seededRandom,
} from '../../harness/tools.js';

const ffmpeg = (...args) => outputOf('ffmpeg', ['-v', 'error', ...args]);
const floatsOf = (bytes) => new Float32Array(new Uint8Array(bytes).buffer);
const peakOf = (samples) => samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0);

/** Tones, hiss and clicks, partly shared by the channels: work for each of an encoder's tools. */
function busySound(rate, channels, frames) {
  const random = seededRandom(rate);
  const sound = new Float32Array(frames * channels);
  for (let i = 0; i < frames; i++) {
    const hiss = random() - 0.5;
    const click = i % 7000 > 5000 ? 0.9 * hiss * Math.exp(-((i % 7000) - 5000) / 150) : 0;
    const shared = 0.2 * Math.sin(i / 9) + 0.04 * hiss + click;
    for (let channel = 0; channel < channels; channel++) {
      const own = 0.03 * Math.sin(i / (3 + channel)) + (i > frames / 2 ? 0.04 * random() : 0);
      sound[i * channels + channel] = shared * (1 - channel / 8) + own;
    }
  }
  return sound;
}

// `order` is where ffmpeg puts each channel.
const AAC_TRACKS = [
  { rate: 8000, order: [0], options: '-b:a 12k' },
  { rate: 16000, order: [0], options: '-b:a 24k' },
  { rate: 22050, order: [0, 1], options: '-b:a 48k -aac_ms 1 -aac_pns 0' },
  { rate: 32000, order: [0], options: '-b:a 160k' },
  { rate: 44100, order: [0, 1], options: '-b:a 48k' },
  { rate: 48000, order: [2, 0, 1, 4, 5, 3], options: '-aac_coder fast' },
  { rate: 64000, order: [0, 1], options: '-b:a 256k -aac_pce 1 -cutoff 32000' },
  { rate: 96000, order: [0], options: '-b:a 192k -cutoff 48000' },
];
const VORBIS_TRACKS = [
  { rate: 8000, order: [0] },
  { rate: 44100, order: [0, 1] },
  { rate: 48000, order: [0, 2, 1, 4, 5, 3] },
];

/** Encodes and decodes them all with two runs of ffmpeg, which is slow to start. */
async function makeTracks() {
  const directory = scratchDirectory();
  const all = [
    ...AAC_TRACKS.map((track) => ({ ...track, name: `${track.rate}.mp4` })),
    ...VORBIS_TRACKS.map((track) => ({
      ...track,
      name: `${track.rate}.webm`,
      options: '-c:a libvorbis',
    })),
  ];
  const [inputs, outputs] = [[], []];
  for (const [i, { name, rate, order, options }] of all.entries()) {
    const raw = join(directory, `${name}.source`);
    writeFileSync(raw, busySound(rate, order.length, 20_000));
    inputs.push('-f', 'f32le', '-ar', rate, '-ac', order.length, '-i', raw);
    outputs.push('-map', i, ...words(options), join(directory, name));
  }
  await ffmpeg(...inputs, ...outputs);
  const decoded = await decodedByFfmpeg(all.map(({ name }) => join(directory, name)));
  const made = {};
  for (const [i, { name, order }] of all.entries()) {
    const source = new BufferSource(readFileSync(join(directory, name)));
    const track = await new Input({ source, formats: ALL_FORMATS }).getPrimaryAudioTrack();
    const packets = [];
    for await (const { data } of new EncodedPacketSink(track).packets()) packets.push(data);
    const config = new Uint8Array((await track.getDecoderConfig()).description);
    const reference = order.map((_, at) => channelOf(decoded[i], at, order.length));
    made[name] = { config, packets, reference };
  }
  return made;
}

let tracks;

/** A track that ffmpeg encoded, and its own decoding of every packet, priming included. */
async function encoded(extension, rate) {
  return (await (tracks ??= makeTracks()))[`${rate}.${extension}`];
}

function channelOf(samples, at, count) {
  return new Float32Array(samples.length / count).map((_, i) => samples[i * count + at]);
}

function words(text) {
  return text.split(' ').filter(Boolean);
}

async function decodedByFfmpeg(files) {
  await ffmpeg(
    ...files.flatMap((file) => ['-flags2', 'skip_manual', '-i', file]),
    ...files.flatMap((file, i) => ['-map', i, '-f', 'f32le', `${file}.raw`]),
  );
  return files.map((file) => floatsOf(readFileSync(`${file}.raw`)));
}

/** Decodes all the packets, closes the decoder, and returns each channel whole. */
function decodeAll(decoder, packets, rate) {
  const parts = packets.map((packet) => decoder.decode(packet));
  decoder.close();
  decoder.close();
  expect(new Set(parts.map((part) => part.sampleRate))).toEqual(new Set([rate]));
  return parts[0].channels.map((_, at) => {
    const bytes = parts.map(({ channels: { [at]: samples } }) => samples.slice().buffer);
    return floatsOf(Buffer.concat(bytes.map((buffer) => Buffer.from(buffer))));
  });
}

function signalToNoiseDb(reference, samples) {
  expect(samples.length).toBe(reference.length);
  let [signal, noise] = [0, 0];
  reference.forEach((sample, i) => {
    signal += sample ** 2;
    noise += (sample - samples[i]) ** 2;
  });
  return 10 * Math.log10(signal / noise);
}

/** Bytes from fields written in binary. */
function bitsOf(text) {
  const octets = text.replaceAll(' ', '').match(/.{1,8}/g) ?? [];
  return Uint8Array.from(octets, (octet) => parseInt(octet.padEnd(8, '0'), 2));
}

function binaryOf(bytes) {
  return Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('');
}

/** Random bytes, or one of `originals` with some bytes changed and perhaps its end cut off. */
function damaged(originals) {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const edited = fc
    .tuple(fc.constantFrom(...originals), edits, fc.option(fc.nat(), { freq: 2 }))
    .map(([original, changes, end]) => {
      const bytes = Uint8Array.from(original);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      return end === null ? bytes : bytes.subarray(0, end % bytes.length);
    });
  return fc.oneof(fc.uint8Array({ maxLength: 400, size: 'max' }), edited, edited);
}

/** Damaged packets must give bounded sound, of a length that `checkLength` accepts. */
function expectToSurviveDamage(decoder, packets, channelCount, checkLength) {
  onTestFinished(() => decoder.close());
  const property = fc.property(damaged(packets), (packet) => {
    const { channels } = decoder.decode(packet);
    expect(channels).toHaveLength(channelCount);
    for (const samples of channels) {
      checkLength(samples.length);
      expect(peakOf(samples)).toBeLessThanOrEqual(4);
    }
  });
  fc.assert(property, propertyRuns(300));
}

async function expectToOpenOrRefuse(create, config, packets, runs) {
  const property = fc.asyncProperty(damaged([config]), async (bytes) => {
    const decoder = await create(bytes).catch((error) => {
      expect(error).toBeInstanceOf(Unplayable);
    });
    if (!decoder) return;
    for (const packet of packets.slice(0, 4)) {
      expect(peakOf(decoder.decode(packet).channels[0])).toBeLessThanOrEqual(4);
    }
    decoder.close();
  });
  await fc.assert(property, propertyRuns(runs));
}

describe('AAC', () => {
  const stereo = () => encoded('mp4', 44100);
  const mono = () => encoded('mp4', 16000);

  test.for(AAC_TRACKS)(
    '$order.length channels at $rate Hz ($options) match ffmpeg sample for sample',
    async ({ rate, order }, context) => {
      needs(context, 'ffmpeg');
      const { config, packets, reference } = await encoded('mp4', rate);
      const channels = decodeAll(await createAacDecoder(config), packets, rate);
      expect(channels).toHaveLength(order.length);
      order.forEach((place, at) => {
        expect(signalToNoiseDb(reference[place], channels[at])).toBeGreaterThan(100);
      });
    },
  );

  // Each is one channel with two bands of codebook 1.
  test.for([
    ['pulses', '00 0 000010 0 0001 00010 0 0 1 01 000000 00000 0111 00101 0011 0 0 10000 0'],
    ['short Kaiser windows', `10 1 0010 1111111 0001 010 0 0 0 0 0 ${'10000 10001'.repeat(8)}`],
  ])('%s, which ffmpeg never writes, decode as it reads them', async ([, channel], context) => {
    needs(context, 'ffmpeg');
    const packet = bitsOf(`000 0000 10100000 0 ${channel} 111`);
    const length = (7 + packet.length).toString(2).padStart(13, '0');
    const adts = bitsOf(`111111111111 0 00 1 01 0011 0 001 0000 ${length} 11111111111 00`);
    const file = join(scratchDirectory(), 'packets.aac');
    writeFileSync(file, Buffer.concat([adts, packet, adts, packet, adts, packet]));
    const decoder = await createAacDecoder(bitsOf('00010 0011 0001 000'));
    const [samples] = decodeAll(decoder, [packet, packet, packet], 48000);
    expect(signalToNoiseDb((await decodedByFfmpeg([file]))[0], samples)).toBeGreaterThan(100);
  });

  // ffmpeg departs from the standard here, and makes two noises in both cases.
  test.for([
    ['one noise', '10', true],
    ['two noises', '00', false],
  ])('a pair of noise bands can be %s', async ([, midSide, same]) => {
    const channel = '10100000 1101 00001 100000000 000';
    const packet = bitsOf(`001 0000 1 0 00 0 000001 0 ${midSide} ${channel} ${channel} 111`);
    const decoder = await createAacDecoder(bitsOf('00010 0011 0010 000'));
    const [left, right] = decodeAll(decoder, [packet, packet], 48000);
    expect(Math.min(peakOf(left), peakOf(right))).toBeGreaterThan(0.001);
    expect(signalToNoiseDb(left, right) > 100).toBe(same);
  });

  test.for([
    ['HE-AAC', '00101 1000 0001 0101 00010 000', 1],
    ['HE-AAC v2', '11101 1000 0001 0101 00010 000', 1],
    ['a rate given in hertz', '00010 1111 000000000011111010000000 0001 000', 1],
    ['mono declared as stereo', '00010 1000 0010 000', 2],
  ])('%s plays as its core layer, passing over other data', async ([, config, count], context) => {
    needs(context, 'ffmpeg');
    const { packets, reference } = await mono();
    const data = '100 0000 1 00000010' + '1'.repeat(16);
    const upperLayer = '110 1111 00000010 1101' + '0'.repeat(124);
    const padded = packets.map((packet) => {
      // Seven fill elements more bring the packet back to a byte's edge.
      return bitsOf(data + upperLayer + '110 0000'.repeat(7) + binaryOf(packet));
    });
    const channels = decodeAll(await createAacDecoder(bitsOf(config)), padded, 16000);
    expect(channels).toHaveLength(count);
    expect(signalToNoiseDb(reference[0], channels.at(-1))).toBeGreaterThan(100);
  });

  test.for([
    ['the Main profile', '00001 0100 0010 000'],
    ['the ELD profile', '11111 000111 0100 0010 000'],
    ['audio object type 8', '01000 0100 0010 000'],
    ['frames of 960 samples', '00010 0100 0010 100'],
    ['24 channels', '00010 0100 1101 000'],
    ['no valid channel layout', '00010 0100 1000 000'],
    ['no valid sample rate', '00010 1101 0010 000'],
    ['data that ends too soon', ''],
  ])('a track with %s is refused by name', async ([cause, config]) => {
    const message = `has AAC audio with ${cause}, which can't be played; use AAC-LC`;
    await expect(createAacDecoder(bitsOf(config))).rejects.toEqual(new Unplayable(message));
  });

  test('half a packet is a frame of silence, and the sound then goes on', async (context) => {
    needs(context, 'ffmpeg');
    const { config, packets, reference } = await encoded('mp4', 32000);
    const cut = packets.with(5, packets[5].subarray(0, 100));
    const [samples] = decodeAll(await createAacDecoder(config), cut, 32000);
    expect(peakOf(samples.subarray(5 * 1024, 6 * 1024))).toBe(0);
    const later = (all) => all.subarray(7 * 1024);
    expect(signalToNoiseDb(later(reference[0]), later(samples))).toBeGreaterThan(20);
  });

  test('any packet gives one frame of bounded sound (property)', async (context) => {
    needs(context, 'ffmpeg');
    const { config, packets } = await stereo();
    const decoder = await createAacDecoder(config);
    expectToSurviveDamage(decoder, packets, 2, (length) => expect(length).toBe(1024));
  });

  test('any configuration opens or is refused (property)', async (context) => {
    needs(context, 'ffmpeg');
    const { config, packets } = await stereo();
    await expectToOpenOrRefuse(createAacDecoder, config, packets, 200);
  });
});

describe('Vorbis', () => {
  const stereo = () => encoded('webm', 44100);

  test.for(VORBIS_TRACKS)(
    '$order.length channels at $rate Hz match ffmpeg',
    async ({ rate, order }, context) => {
      needs(context, 'ffmpeg');
      const track = await encoded('webm', rate);
      const channels = decodeAll(await createVorbisDecoder(track.config), track.packets, rate);
      expect(channels).toHaveLength(order.length);
      order.forEach((place, at) => {
        expect(signalToNoiseDb(track.reference[place], channels[at])).toBeGreaterThan(100);
      });
      const source = channelOf(busySound(rate, order.length, 20_000), 0, order.length);
      expect(signalToNoiseDb(source, channels[0].subarray(0, 20_000))).toBeGreaterThan(10);
    },
  );

  test.for([
    ['an empty packet', new Uint8Array(0)],
    ['a header among the audio', Uint8Array.of(1, 2, 3)],
    ['an enormous packet', new Uint8Array(200_000)],
  ])('%s is silence, and what follows keeps its time', async ([, bad], context) => {
    needs(context, 'ffmpeg');
    const { config, packets, reference } = await stereo();
    const decoder = await createVorbisDecoder(config);
    const lengths = packets.map((packet) => decoder.decode(packet).channels[0].length);
    const at = lengths.findIndex((length, i) => length === 1024 && lengths[i + 1] === 1024);
    const start = lengths.slice(0, at).reduce((sum, length) => sum + length) - lengths[0];
    const [samples] = decodeAll(await createVorbisDecoder(config), packets.with(at, bad), 44100);
    expect(peakOf(samples.subarray(start, start + 1024))).toBe(0);
    const later = (all) => all.subarray(start + 2048);
    expect(signalToNoiseDb(later(reference[0]), later(samples))).toBeGreaterThan(100);
  });

  test('headers that are damaged, or name too many channels, are refused', async (context) => {
    needs(context, 'ffmpeg');
    const { config } = await stereo();
    const refusal = new Unplayable('has Vorbis audio with damaged headers');
    for (const bad of [new Uint8Array(0), config.subarray(0, 20), config.subarray(0, -100)]) {
      await expect(createVorbisDecoder(bad)).rejects.toEqual(refusal);
    }
    const crowded = config.with(Buffer.from(config).indexOf('vorbis') + 10, 200);
    await expect(createVorbisDecoder(crowded)).rejects.toThrow('with 200 channels');
  });

  test('any packet gives at most a block of bounded sound (property)', async (context) => {
    needs(context, 'ffmpeg');
    const { config, packets } = await stereo();
    const decoder = await createVorbisDecoder(config);
    decoder.decode(packets[0]);
    expectToSurviveDamage(decoder, packets, 2, (length) => {
      expect([128, 576, 1024]).toContain(length);
    });
  });

  test('any headers open or are refused (property)', async (context) => {
    needs(context, 'ffmpeg');
    const { config, packets } = await stereo();
    await expectToOpenOrRefuse(createVorbisDecoder, config, packets, 30);
  });
});

test('AMR gives back what sox encoded, 5 ms late', async (context) => {
  needs(context, 'sox');
  const raw = join(scratchDirectory(), 'sweep.f32');
  const source = Float32Array.from(
    { length: 4000 },
    (_, i) => 0.3 * Math.sin(i / 4 + (i / 160) ** 2),
  );
  writeFileSync(raw, source);
  const bytes = await outputOf('sox', [
    '-R',
    '-r',
    8000,
    '-c',
    1,
    raw,
    '-t',
    'amr-nb',
    '-C',
    7,
    '-',
  ]);
  const packet = bytes.subarray('#!AMR\n'.length);
  const [samples] = decodeAll(await createAmrDecoder(false), [packet], 8000);
  expect(signalToNoiseDb(source.subarray(0, -40), samples.subarray(40))).toBeGreaterThan(6);
});

test('AMR so loud that it clips keeps the direction of its peaks', async (context) => {
  needs(context, 'sox');
  const file = join(scratchDirectory(), 'loud.amr-nb');
  await outputOf('sox', [
    '-R',
    '-r',
    8000,
    '-n',
    '-C',
    7,
    file,
    ...words('synth 0.5 sine 310 gain 3'),
  ]);
  const reference = floatsOf(await outputOf('sox', [file, '-t', 'f32', '-']));
  expect(reference.filter((sample) => sample > 0.999).length).toBeGreaterThan(100);
  const bytes = readFileSync(file).subarray('#!AMR\n'.length);
  const packets = Array.from({ length: 25 }, (_, i) => bytes.subarray(32 * i, 32 * (i + 1)));
  const [samples] = decodeAll(await createAmrDecoder(false), packets, 8000);
  expect(signalToNoiseDb(reference, samples)).toBeGreaterThan(60);
});

describe.for([
  { type: 'amr-nb', wide: false, rate: 8000, sizes: [12, 13, 15, 17, 19, 20, 26, 31] },
  { type: 'amr-wb', wide: true, rate: 16000, sizes: [17, 23, 32, 36, 40, 46, 50, 58, 60] },
])('$type', ({ type, wide, rate, sizes }) => {
  const frameSamples = rate / 50;
  const NO_DATA = Uint8Array.of(0x7c);
  // Any bits make a valid frame, which spares an encoder. These go through every bit rate.
  const random = seededRandom(rate);
  const frames = Array.from({ length: 40 }, (_, i) => {
    const frameType = i % sizes.length;
    const body = Array.from({ length: sizes[frameType] }, () => 256 * random());
    return Uint8Array.of((frameType << 3) | 4, ...body);
  });

  test.for([1, 10])('packets of %i frames match sox', async (count, context) => {
    needs(context, 'sox');
    const file = join(scratchDirectory(), 'frames.amr');
    writeFileSync(file, Buffer.concat([Buffer.from(wide ? '#!AMR-WB\n' : '#!AMR\n'), ...frames]));
    const reference = floatsOf(await outputOf('sox', ['-t', type, file, '-t', 'f32', '-']));
    const packets = [];
    for (let i = 0; i < frames.length; i += count) {
      packets.push(Buffer.concat(frames.slice(i, i + count)));
    }
    const [samples] = decodeAll(await createAmrDecoder(wide), packets, rate);
    expect(signalToNoiseDb(reference, samples)).toBeGreaterThan(60);
  });

  test('a stream that starts with no data and comfort noise keeps its length', async () => {
    const decoder = await createAmrDecoder(wide);
    onTestFinished(() => decoder.close());
    const comfortNoise = Uint8Array.of((sizes.length << 3) | 4, 1, 2, 3, 4, 5);
    for (const packet of [NO_DATA, NO_DATA, NO_DATA, frames[0], comfortNoise, frames[1]]) {
      expect(decoder.decode(packet).channels[0]).toHaveLength(frameSamples);
    }
    const pair = Buffer.concat([comfortNoise, frames[2]]);
    expect(decoder.decode(pair).channels[0]).toHaveLength(2 * frameSamples);
  });

  test('a corrupt packet is silence as long as the one before', async () => {
    const decoder = await createAmrDecoder(wide);
    onTestFinished(() => decoder.close());
    const packet = Buffer.concat(frames.slice(0, 3));
    const reserved = Uint8Array.of(12 << 3);
    for (const bad of [packet.subarray(0, -1), reserved, Buffer.alloc(0), Buffer.alloc(51, 0x7c)]) {
      expect(peakOf(decoder.decode(packet).channels[0])).toBeGreaterThan(0);
      expect(decoder.decode(bad).channels).toEqual([new Float32Array(3 * frameSamples)]);
    }
  });

  test('any packet gives whole frames of bounded sound (property)', async () => {
    expectToSurviveDamage(await createAmrDecoder(wide), frames, 1, (length) => {
      expect(length).toBeGreaterThan(0);
      expect(length % frameSamples).toBe(0);
    });
  });
});
