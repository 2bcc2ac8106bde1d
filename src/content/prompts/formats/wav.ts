// "RIFF" size "WAVE", then chunks: a 4-letter name, a 32-bit size, and a body padded to even size.
//
// "fmt ":  0 format tag   2 channels   4 rate   8 bytes a second   12 block size   14 bits
//          and if the tag is 0xFFFE (extensible), the real tag at 24
//
// Wave64 has the same chunks, with 16-byte names, 64-bit sizes that count the header, and padding to 8.
import { IMA_WAV, MS_ADPCM, readAdpcm } from './adpcm.js';
import { type Audio, MOST_CHUNKS, Unplayable, unsupported } from './audio.js';
import { readG722 } from './g722.js';
import { readGsm } from './gsm.js';
import { readMp3 } from './mp3.js';
import { type SampleType, readPcm } from './pcm.js';

const EXTENSIBLE = 0xfffe;
const MS_GSM = 0x31;
const MPEG_TAGS = [0x50, 0x55];
const G722 = 0x28f;
const ADPCM_FRAMINGS = new Map([
  [0x02, MS_ADPCM],
  [0x11, IMA_WAV],
]);
const WAVE64_HEADER_BYTES = 24;

/** By format tag, then by the size of a sample in bytes. */
const SAMPLE_TYPES: Record<number, Record<number, SampleType | undefined> | undefined> = {
  1: { 1: 'uint8', 2: 'int16', 3: 'int24', 4: 'int32' },
  3: { 4: 'float32', 8: 'float64' },
  6: { 1: 'PCMA' },
  7: { 1: 'PCMU' },
};

const OTHER_FORMATS: Record<number, string | undefined> = {
  0x10: 'OKI ADPCM',
  0x20: 'Yamaha ADPCM',
  0x22: 'TrueSpeech',
  0x45: 'G.726 ADPCM',
  0x64: 'G.726 ADPCM',
  0xff: 'AAC',
  0x160: 'Windows Media Audio',
  0x161: 'Windows Media Audio',
  0x2000: 'AC-3',
  0xf1ac: 'FLAC',
};

export function isWav(bytes: Buffer): boolean {
  return /^(RIFF|RIFX|RF64|BW64).{4}WAVE/s.test(bytes.toString('latin1', 0, 12));
}

export function isWave64(bytes: Buffer): boolean {
  return /^riff\.\x91\xcf.{17}wave/s.test(bytes.toString('latin1', 0, 28));
}

interface Chunks {
  format?: Buffer;
  data?: Buffer;
}

function findWave64Chunks(bytes: Buffer): Chunks {
  const chunks: Chunks = {};
  let at = 40;
  for (let count = 0; count < MOST_CHUNKS && at + WAVE64_HEADER_BYTES <= bytes.length; count++) {
    const name = bytes.toString('latin1', at, at + 4);
    const stated = Number(bytes.readBigUInt64LE(at + 16));
    // A writer that streams leaves the size empty or far too large.
    const size = name === 'data' && stated <= WAVE64_HEADER_BYTES ? bytes.length : stated;
    const body = bytes.subarray(at + WAVE64_HEADER_BYTES, at + size);
    if (name === 'fmt ') chunks.format ??= body;
    if (name === 'data') chunks.data ??= body;
    at += Math.ceil(size / 8) * 8;
  }
  return chunks;
}

function findChunks(bytes: Buffer, littleEndian: boolean): Chunks {
  const nameAt = (at: number): string => bytes.toString('latin1', at, at + 4);
  let format: Buffer | undefined;
  let data: Buffer | undefined;
  let longDataSize: number | undefined;
  let at = 12;
  for (let count = 0; count < MOST_CHUNKS && at + 8 <= bytes.length && !(format && data); count++) {
    const name = nameAt(at);
    let size = littleEndian ? bytes.readUInt32LE(at + 4) : bytes.readUInt32BE(at + 4);
    at += 8;
    if (name === 'data') {
      if (size === 0xffffffff) size = longDataSize ?? size;
      // A writer that streams, or that crashed, leaves the size at zero or far too large.
      if (size === 0 && !/^(LIST|id3 |ID3 |fmt )$/.test(nameAt(at))) size = bytes.length;
    }
    const body = bytes.subarray(at, at + size);
    if (name === 'data') data = body;
    if (name === 'fmt ') format = body;
    if (name === 'ds64' && body.length >= 16) longDataSize = Number(body.readBigUInt64LE(8));
    at += size;
    // Some writers forget the padding.
    if (size % 2 === 1 && !/^(data|fmt )$/.test(nameAt(at))) at++;
  }
  return { format, data };
}

export function readWav(bytes: Buffer): Audio | Promise<Audio> {
  const littleEndian = bytes.toString('latin1', 0, 4) !== 'RIFX';
  return readChunks(findChunks(bytes, littleEndian), littleEndian);
}

export function readWave64(bytes: Buffer): Audio | Promise<Audio> {
  return readChunks(findWave64Chunks(bytes), true);
}

function readChunks({ format, data }: Chunks, littleEndian: boolean): Audio | Promise<Audio> {
  if (!format || format.length < 16) throw new Unplayable('is a WAV file with no format chunk');
  if (!data) throw new Unplayable('is a WAV file with no data chunk');

  const view = new DataView(format.buffer, format.byteOffset, format.length);
  const field = (at: number): number => view.getUint16(at, littleEndian);
  const tag = field(0) === EXTENSIBLE && format.length >= 26 ? field(24) : field(0);
  const [channels, blockBytes, bits] = [field(2), field(12), field(14)];
  const rateHz = view.getUint32(4, littleEndian);

  if (MPEG_TAGS.includes(tag)) return readMp3(data);
  if (tag === MS_GSM) {
    if (channels !== 1) throw unsupported(`MS-GSM in ${channels} channels`);
    return readGsm(data, 'msgsm', rateHz);
  }
  if (tag === G722) {
    if (channels !== 1) throw unsupported(`G.722 in ${channels} channels`);
    return readG722(data, rateHz);
  }
  const framing = ADPCM_FRAMINGS.get(tag);
  if (framing) {
    if (bits !== 4) throw unsupported(`a WAV file in ${bits}-bit ${framing.codec}`);
    return readAdpcm(data, framing, { rateHz, channels, blockBytes });
  }
  const types = SAMPLE_TYPES[tag];
  if (!types) {
    const name = OTHER_FORMATS[tag] ?? `format 0x${tag.toString(16)}`;
    throw unsupported(`a WAV file in ${name}`);
  }
  // The block size is often wrong, so it counts only where samples don't fill their container.
  const isPadded = bits > 16 && bits < 32 && blockBytes === 4 * channels;
  const type = types[isPadded ? 4 : Math.ceil(bits / 8)];
  if (!type) throw unsupported(`a WAV file with ${bits}-bit samples`);
  return readPcm(data, { type, rateHz, channels, littleEndian });
}
