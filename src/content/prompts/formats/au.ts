// Six 32-bit words: ".snd", data offset, data size (all ones if unknown), encoding, rate, channels.
import { type Audio, Unplayable, unsupported } from './audio.js';
import { type SampleType, readPcm } from './pcm.js';

const HEADER_BYTES = 24;

const SAMPLE_TYPES: Record<number, SampleType | undefined> = {
  1: 'PCMU',
  2: 'int8',
  3: 'int16',
  4: 'int24',
  5: 'int32',
  6: 'float32',
  7: 'float64',
  27: 'PCMA',
};

export function isAu(bytes: Buffer): boolean {
  return ['.snd', 'dns.'].includes(bytes.toString('latin1', 0, 4));
}

export function readAu(bytes: Buffer): Audio {
  if (bytes.length < HEADER_BYTES) throw new Unplayable('is an AU file with half a header');
  const littleEndian = bytes.toString('latin1', 0, 4) === 'dns.';
  const [offset, size, encoding, rateHz, channels] = [4, 8, 12, 16, 20].map((at) =>
    littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at),
  );
  if (offset < HEADER_BYTES) throw new Unplayable('is an AU file with a damaged header');
  const type = SAMPLE_TYPES[encoding];
  if (!type) {
    const name = encoding >= 23 && encoding <= 26 ? 'ADPCM' : `encoding ${encoding}`;
    throw unsupported(`an AU file in ${name}`);
  }
  const data = bytes.subarray(offset, size === 0 ? undefined : offset + size);
  return readPcm(data, { type, rateHz, channels, littleEndian });
}
