import {
  findWavChunks,
  findWave64Chunks,
  readWavFormat,
  type WavChunks,
} from '../../containers/audio-file/wav.js';
import { IMA_WAV, MS_ADPCM, readAdpcm } from './adpcm.js';
import { Unplayable, unsupported } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { readG722 } from './g722.js';
import { readGsm } from './gsm.js';
import { readMp3 } from './mp3.js';
import { type SampleType, readPcm } from './pcm.js';

const MS_GSM = 0x31;
const MPEG_TAGS = [0x50, 0x55];
const G722 = 0x28f;
const ADPCM_FRAMINGS = new Map([
  [0x02, MS_ADPCM],
  [0x11, IMA_WAV],
]);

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

export function readWav(bytes: Buffer): DecodedAudio | Promise<DecodedAudio> {
  return readChunks(findWavChunks(bytes));
}

export function readWave64(bytes: Buffer): DecodedAudio | Promise<DecodedAudio> {
  return readChunks(findWave64Chunks(bytes));
}

function readChunks({
  littleEndian,
  format,
  data,
}: WavChunks): DecodedAudio | Promise<DecodedAudio> {
  const fields = format && readWavFormat(format, littleEndian);
  if (!fields) throw new Unplayable('is a WAV file with no format chunk');
  if (!data) throw new Unplayable('is a WAV file with no data chunk');
  const { tag, channels, rateHz, blockBytes, bits } = fields;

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
