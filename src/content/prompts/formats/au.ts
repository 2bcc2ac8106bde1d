import { AU_HEADER_BYTES, readAuHeader } from '../../containers/audio-file/au.js';
import { Unplayable, unsupported } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { type SampleType, readPcm } from './pcm.js';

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

export function readAu(bytes: Buffer): DecodedAudio {
  const header = readAuHeader(bytes);
  if (!header) throw new Unplayable('is an AU file with half a header');
  const { littleEndian, dataAt, dataBytes, code, rateHz, channels } = header;
  if (dataAt < AU_HEADER_BYTES) throw new Unplayable('is an AU file with a damaged header');
  const type = SAMPLE_TYPES[code];
  if (!type) {
    const name = code >= 23 && code <= 26 ? 'ADPCM' : `encoding ${code}`;
    throw unsupported(`an AU file in ${name}`);
  }
  const data = bytes.subarray(dataAt, dataAt + dataBytes);
  return readPcm(data, { type, rateHz, channels, littleEndian });
}
