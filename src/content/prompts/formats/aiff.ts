// "FORM" size "AIFF" or "AIFC", then chunks as in WAV, but big-endian.
//
// "COMM":  0 channels   2 frames   6 bits   8 rate, an 80-bit float   18 codec, in AIFC only
// "SSND":  0 offset of the audio past byte 8   4 block size
import { readAppleAudio } from './apple-codecs.js';
import { type Audio, MOST_CHUNKS, Unplayable } from './audio.js';

export function isAiff(bytes: Buffer): boolean {
  return /^FORM.{4}AIF[FC]/s.test(bytes.toString('latin1', 0, 12));
}

function findChunks(bytes: Buffer): { common?: Buffer; sound?: Buffer } {
  let common: Buffer | undefined;
  let sound: Buffer | undefined;
  for (let at = 12, count = 0; count < MOST_CHUNKS && at + 8 <= bytes.length; count++) {
    const name = bytes.toString('latin1', at, at + 4);
    let size = bytes.readUInt32BE(at + 4);
    // A writer that streams leaves the size at zero or far too large.
    if (name === 'SSND' && size === 0) size = bytes.length;
    const body = bytes.subarray(at + 8, at + 8 + size);
    if (name === 'COMM') common ??= body;
    if (name === 'SSND') sound ??= body;
    at += 8 + size + (size % 2);
  }
  return { common, sound };
}

export function readAiff(bytes: Buffer): Audio {
  const { common, sound } = findChunks(bytes);
  if (!common || common.length < 18) throw new Unplayable('is an AIFF file with no format chunk');
  if (!sound || sound.length < 8) throw new Unplayable('is an AIFF file with no sound chunk');
  const isAifc = bytes.toString('latin1', 8, 12) === 'AIFC' && common.length >= 22;
  const codec = isAifc ? common.toString('latin1', 18, 22) : 'NONE';
  const layout = {
    codec,
    bits: common.readUInt16BE(6),
    rateHz: common.readUInt32BE(10) * 2 ** (common.readUInt16BE(8) - 16383 - 31),
    channels: common.readUInt16BE(0),
    littleEndian: codec === 'sowt',
  };
  return readAppleAudio(sound.subarray(8 + sound.readUInt32BE(0)), layout, 'an AIFF file');
}
