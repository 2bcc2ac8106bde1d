// Finds the audio in a file that is to be added to, without reading the audio itself.
import type { FileHandle } from 'node:fs/promises';
import { isAiff, readAiffLayout } from '../containers/audio-file/aiff.js';
import { AU_HEADER_BYTES, auLayout, readAuHeader } from '../containers/audio-file/au.js';
import { wholeBlockBytes, type EncodingName } from '../containers/audio-file/encodings.js';
import type { StoredAudio } from '../containers/audio-file/layout.js';
import { readWavLayout } from '../containers/audio-file/wav.js';
import { readAt } from '../disk.js';
import { Unrecordable } from '../unrecordable.js';
import { legacyFormatForName } from './format-for-name.js';

const OTHER_CONTAINERS = /^(RIFF|RIFX|RF64|FORM....AIF|ID3[^ -\xff]|#!AMR)/s;
const MOVIE = /^(OggS|fLaC|....ftyp|[^ -\xff]...(moov|mdat|wide|free|skip)|[^ -\xff]E\xdf\xa3)/s;

/** The format comes from the header, else from the file name, else from `asked`. */
export async function readLayout(
  file: FileHandle,
  name: string,
  asked: EncodingName,
): Promise<StoredAudio> {
  const { size: fileBytes } = await file.stat();
  const start = await readAt(file, 0, AU_HEADER_BYTES);
  const magic = start.toString('latin1');
  if (/^RIFF....WAVE/s.test(magic))
    return readWavLayout(file, start.readUInt32LE(4) + 8, fileBytes);
  const au = magic.startsWith('.snd') && readAuHeader(start);
  if (au) return auLayout(au, fileBytes);
  if (isAiff(start)) return readAiffLayout(file, start, fileBytes);
  if (MOVIE.test(magic)) {
    throw new Unrecordable('it is a container that this server did not record under such a name');
  }
  const format = legacyFormatForName(name, asked);
  if (format.container !== 'raw' || OTHER_CONTAINERS.test(magic)) {
    throw new Unrecordable('it is not a WAV, AU, AIFF or headerless file that matches its name');
  }
  const dataBytes = wholeBlockBytes(format.encoding, fileBytes);
  return { ...format, dataAt: 0, dataBytes, trailerAt: fileBytes, fileBytes };
}
