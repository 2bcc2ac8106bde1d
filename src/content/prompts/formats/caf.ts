// "caff" version flags, then chunks: a 4-letter name, a 64-bit size and a body. All big-endian.
//
// "desc", always first:  0 rate, a double   8 codec   12 flags   16 bytes a packet   24 channels
// "data", whose size is -1 or 4 if unknown:  0 a count of edits   4 the audio
import { MAX_CHUNKS } from '../../containers/audio-file/chunks.js';
import { readAppleAudio } from './apple-codecs.js';
import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';

const IS_FLOAT = 1;
const IS_LITTLE_ENDIAN = 2;

export function isCaf(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 6) === 'caff\0\x01';
}

function findChunk(bytes: Buffer, name: string, minBytes: number): Buffer {
  for (let at = 8, count = 0; count < MAX_CHUNKS && at + 12 <= bytes.length; count++) {
    const end = at + 12 + Number(bytes.readBigUInt64BE(at + 4));
    const body = bytes.subarray(at + 12, end === at + 16 ? undefined : end);
    if (bytes.toString('latin1', at, at + 4) === name && body.length >= minBytes) return body;
    at = end;
  }
  throw new Unplayable(`is a CAF file with no ${name} chunk`);
}

export function readCaf(bytes: Buffer): DecodedAudio {
  const description = findChunk(bytes, 'desc', 32);
  const name = description.toString('latin1', 8, 12);
  const [flags, packetBytes, channels] = [12, 16, 24].map((at) => description.readUInt32BE(at));
  const bits = (8 * packetBytes) / channels;
  const layout = {
    codec: name === 'lpcm' && flags & IS_FLOAT ? `fl${bits}` : name,
    bits,
    rateHz: description.readDoubleBE(0),
    channels,
    littleEndian: (flags & IS_LITTLE_ENDIAN) !== 0,
  };
  return readAppleAudio(findChunk(bytes, 'data', 4).subarray(4), layout, 'a CAF file');
}
