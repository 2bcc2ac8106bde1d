import { isAiff } from '../../containers/audio-file/aiff.js';
import { isAu } from '../../containers/audio-file/au.js';
import { isWav, isWave64 } from '../../containers/audio-file/wav.js';
import { type FormatHints, declaredFormatOf } from '../../media-types.js';
import { isAdts, readAdts } from './aac.js';
import { readAiff } from './aiff.js';
import { isAmr, readAmr } from './amr.js';
import { readAu } from './au.js';
import { Unplayable } from '../../unplayable.js';
import { isCaf, readCaf } from './caf.js';
import type { DecodedAudio } from './decoded-audio.js';
import { holdsMp3, isMp3, readMp3 } from './mp3.js';
import { readRaw } from './raw.js';
import { afterTags, beforeTags } from './tags.js';
import { refuseKnownUnplayable } from './unplayable-formats.js';
import { readWav, readWave64 } from './wav.js';

const EBML_SIGNATURE = 0x1a45dfa3;
const LONGEST_REPEATED_HEADER_BYTES = 4096;
/** Enough for `isContainer`, unless there are tags in front. */
export const SIGNATURE_BYTES = 8;

/** Ogg and native FLAC, which unlike MP4 and Matroska have no sizes that say where they end. */
export function isOggOrFlac(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, 5);
  return ['OggS\0', 'fLaC\0', 'fLaC\x80'].includes(start);
}

/**
 * Whether it needs demuxing: MP4, QuickTime, Matroska, WebM, Ogg or FLAC. `recognise` reads the
 * rest.
 */
export function isContainer(file: Buffer): boolean {
  const bytes = afterTags(file);
  if (bytes.length < SIGNATURE_BYTES) return false;
  const [start, box] = [bytes.readUInt32BE(0), bytes.toString('latin1', 4, 8)];
  // An old QuickTime file may start with a little padding.
  const isPadding = start < 65536 && /^(wide|free|skip)$/.test(box);
  return (
    start === EBML_SIGNATURE || isPadding || /^(ftyp|moov|mdat)$/.test(box) || isOggOrFlac(bytes)
  );
}

/**
 * In a pipe, sox and other users of libsndfile can't go back to amend a CAF or Wave64 header. They
 * write it again instead, before the audio and after it.
 */
function withoutRepeatedHeader(bytes: Buffer): Buffer {
  if (!isCaf(bytes) && !isWave64(bytes)) return bytes;
  const mark = bytes.subarray(0, 12);
  const size = bytes.subarray(0, LONGEST_REPEATED_HEADER_BYTES + mark.length).indexOf(mark, 1);
  if (size < 0) return bytes;
  const isAtEnd = bytes.subarray(-size).subarray(0, mark.length).equals(mark);
  return bytes.subarray(size, isAtEnd ? -size : undefined);
}

type Header = [
  name: string,
  test: (bytes: Buffer) => boolean,
  read: (bytes: Buffer) => DecodedAudio | Promise<DecodedAudio>,
];

const HEADERS: Header[] = [
  ['WAV', isWav, readWav],
  ['Wave64', isWave64, readWave64],
  ['AU', isAu, readAu],
  ['AIFF', isAiff, readAiff],
  ['CAF', isCaf, readCaf],
  ['MP3', isMp3, readMp3],
  ['AAC', isAdts, readAdts],
  ['AMR', isAmr, readAmr],
];

/** Goes by the header first, then the `encoding` hint, the Content-Type and the extension. */
export async function recognise(
  file: Buffer,
  hints: FormatHints,
): Promise<DecodedAudio & { format: string }> {
  if (file.length === 0) throw new Unplayable('is empty');
  const trimmed = beforeTags(file);
  const bytes = withoutRepeatedHeader(afterTags(trimmed));
  if (bytes.length === 0) throw new Unplayable('holds no audio');
  for (const [format, test, read] of HEADERS) {
    if (test(bytes)) return { ...(await read(bytes)), format };
  }
  const isTagged = bytes.length < trimmed.length;
  if (isTagged && holdsMp3(bytes)) return { ...(await readMp3(bytes)), format: 'MP3' };
  refuseKnownUnplayable(bytes);
  const declared = declaredFormatOf(hints);
  if (declared?.format === 'mp3') return { ...(await readMp3(bytes)), format: 'MP3' };
  const samples = declared?.format === 'linear' ? afterTags(trimmed, true) : bytes;
  return { ...readRaw(samples, declared, hints.name), format: 'raw' };
}
