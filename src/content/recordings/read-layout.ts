// Finds the audio in a file that is to be added to, without reading the audio itself.
import type { FileHandle } from 'node:fs/promises';
import { readAt } from '../disk.js';
import { ENCODINGS, RECORDING_RATE, wholeBlockBytes, type EncodingName } from '../containers/audio-file/encodings.js';
import { AIFF_RATE, AU_CODES, oldestFormatForName, WAV_TAGS, type Layout } from './layout.js';
import { readMark } from '../containers/writer-tag.js';
import { UnfitFormat } from '../unrecordable.js';

export interface StoredAudio extends Layout {
  /** Whole blocks only. */
  dataBytes: number;
  /** Where the chunks after the audio start, or `fileBytes` if there are none. */
  trailerAt: number;
  fileBytes: number;
}

const MOST_CHUNKS = 256;
const WAV_EXTENSIBLE = 0xfffe;
const OTHER_CONTAINERS = /^(RIFF|RIFX|RF64|FORM....AIF|ID3[^ -\xff]|#!AMR)/s;
const MOVIE = /^(OggS|fLaC|....ftyp|[^ -\xff]...(moov|mdat|wide|free|skip)|[^ -\xff]E\xdf\xa3)/s;

/** The header decides, then the name, then `asked`. */
export async function readLayout(
  file: FileHandle,
  name: string,
  asked: EncodingName,
): Promise<StoredAudio> {
  const { size: fileBytes } = await file.stat();
  const start = await readAt(file, 0, 24);
  const magic = start.toString('latin1');
  if (/^RIFF....WAVE/s.test(magic)) return readWav(file, start.readUInt32LE(4) + 8, fileBytes);
  if (magic.startsWith('.snd') && start.length === 24) return readAu(start, fileBytes);
  if (/^FORM....AIF[FC]/s.test(magic)) return readAiff(file, magic[11] === 'C', fileBytes);
  if (MOVIE.test(magic)) {
    throw new UnfitFormat('it is a container that this server did not record under such a name');
  }
  const format = oldestFormatForName(name, asked);
  if (format.container !== 'raw' || OTHER_CONTAINERS.test(magic)) {
    throw new UnfitFormat('it is not a WAV, AU, AIFF or headerless file that matches its name');
  }
  const dataBytes = wholeBlockBytes(format.encoding, fileBytes);
  return { ...format, dataAt: 0, dataBytes, trailerAt: fileBytes, fileBytes };
}

function checkedEncoding(
  codes: typeof WAV_TAGS,
  code: number,
  rate: number,
  channels: number,
): EncodingName {
  if (rate !== RECORDING_RATE || channels !== 1) {
    throw new UnfitFormat(`it has ${channels} channel(s) at ${rate} Hz, not one at 8000 Hz`);
  }
  const encoding = (Object.keys(codes) as EncodingName[]).find((name) => codes[name] === code);
  if (!encoding) throw unknownEncoding();
  return encoding;
}

function unknownEncoding(): UnfitFormat {
  return new UnfitFormat('its encoding is not ulaw, alaw, msgsm or 16-bit PCM');
}

function readAu(header: Buffer, fileBytes: number): StoredAudio {
  const [dataAt, declared, code, rate, channels] = [4, 8, 12, 16, 20].map((at) =>
    header.readUInt32BE(at),
  );
  const encoding = checkedEncoding(AU_CODES, code, rate, channels);
  if (dataAt < header.length || dataAt > fileBytes) throw new UnfitFormat('its header is damaged');
  const dataBytes = wholeBlockBytes(encoding, Math.min(declared || Infinity, fileBytes - dataAt));
  return { container: 'au', encoding, dataAt, dataBytes, trailerAt: fileBytes, fileBytes };
}

function wavEncoding(fmt: Buffer): EncodingName {
  if (fmt.length < 16) throw new UnfitFormat('its header is damaged');
  const isExtensible = fmt.readUInt16LE(0) === WAV_EXTENSIBLE && fmt.length >= 26;
  const tag = fmt.readUInt16LE(isExtensible ? 24 : 0);
  const encoding = checkedEncoding(WAV_TAGS, tag, fmt.readUInt32LE(4), fmt.readUInt16LE(2));
  if (fmt.readUInt16LE(12) !== ENCODINGS[encoding].blockBytes) throw unknownEncoding();
  return encoding;
}

async function readWav(file: FileHandle, riffEnd: number, fileBytes: number): Promise<StoredAudio> {
  let encoding: EncodingName | undefined;
  let sampleCountAt: number | undefined;
  for (let at = 12, chunks = 0; at + 8 <= fileBytes && chunks < MOST_CHUNKS; chunks++) {
    const chunk = await readAt(file, at, 48);
    const id = chunk.toString('latin1', 0, 4);
    const declared = chunk.readUInt32LE(4);
    const bodyAt = at + 8;
    at = bodyAt + declared + (declared % 2);
    if (id === 'fmt ') encoding = wavEncoding(chunk.subarray(8, 8 + declared));
    if (id === 'fact' && declared >= 4) sampleCountAt = bodyAt;
    if (id !== 'data' || !encoding) continue;
    // A writer that couldn't seek leaves the sizes at zero, or far too large.
    const isUnset = declared === 0 && riffEnd !== fileBytes;
    const bytes = Math.min(isUnset ? Infinity : declared, fileBytes - bodyAt);
    const dataBytes = wholeBlockBytes(encoding, bytes);
    const trailerAt = isUnset ? fileBytes : Math.min(at, fileBytes);
    const layout: Layout = { container: 'wav', encoding, dataAt: bodyAt, sampleCountAt };
    return { ...layout, dataBytes, trailerAt, fileBytes };
  }
  throw new UnfitFormat('its header is damaged');
}

async function readAiff(
  file: FileHandle,
  isAifc: boolean,
  fileBytes: number,
): Promise<StoredAudio> {
  let sampleCountAt: number | undefined;
  for (let at = 12, chunks = 0; at + 16 <= fileBytes && chunks < MOST_CHUNKS; chunks++) {
    const chunk = await readAt(file, at, 48);
    const id = chunk.toString('latin1', 0, 4);
    const declared = chunk.readUInt32BE(4);
    const bodyAt = at + 8;
    at = bodyAt + declared + (declared % 2);
    if (id === 'ANNO') readMark(chunk);
    if (id === 'COMM') {
      const isPlain = !isAifc || chunk.toString('latin1', 26, 30) === 'NONE';
      const isMono16 = chunk.readUInt16BE(8) === 1 && chunk.readUInt16BE(14) === 16;
      if (!isPlain || !isMono16 || !chunk.subarray(16, 26).equals(AIFF_RATE)) {
        throw new UnfitFormat('it is not one channel of 16-bit PCM at 8000 Hz');
      }
      sampleCountAt = bodyAt + 2;
    }
    if (id !== 'SSND') continue;
    if (sampleCountAt === undefined || chunk.readUInt32BE(8) !== 0) break;
    const dataAt = bodyAt + 8;
    // A writer that couldn't seek leaves the size at zero, or far too large.
    const trailerAt = declared < 8 ? fileBytes : Math.min(at, fileBytes);
    const dataBytes = wholeBlockBytes('s16be', trailerAt - dataAt);
    const container = isAifc ? 'aifc' : 'aiff';
    return { container, encoding: 's16be', dataAt, sampleCountAt, dataBytes, trailerAt, fileBytes };
  }
  throw new UnfitFormat('its header is damaged');
}
