import { findAiffChunks } from '../../containers/audio-file/aiff.js';
import { readAppleAudio } from './apple-codecs.js';
import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';

export function readAiff(bytes: Buffer): DecodedAudio {
  const { format, sound } = findAiffChunks(bytes);
  if (!format) throw new Unplayable('is an AIFF file with no format chunk');
  if (!sound || sound.length < 8) throw new Unplayable('is an AIFF file with no sound chunk');
  const { codec = 'NONE', bits, rateHz, channels } = format;
  const layout = { codec, bits, rateHz, channels, littleEndian: codec === 'sowt' };
  return readAppleAudio(sound.subarray(8 + sound.readUInt32BE(0)), layout, 'an AIFF file');
}
