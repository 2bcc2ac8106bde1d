// Which format a name asks for, and the headers that say how much audio a file holds.
import type { FileHandle } from 'node:fs/promises';
import { extname } from 'node:path';
import { claimOf } from '../media-types.js';
import { flush, writeAt } from '../disk.js';
import { ENCODINGS, RECORDING_RATE, samplesIn, type EncodingName } from '../containers/audio-file/encodings.js';
import { markFor } from '../containers/writer-tag.js';
import { UnfitFormat } from '../unrecordable.js';

export interface Format {
  container: 'wav' | 'au' | 'aiff' | 'aifc' | 'raw';
  encoding: EncodingName;
}

export interface Layout extends Format {
  /** Where the audio starts. */
  dataAt: number;
  /** Where a WAV's `fact` chunk, or an AIFF's `COMM`, keeps the count of samples. */
  sampleCountAt?: number;
}

/** All headers count bytes in 32 bits. */
export const MOST_DATA_BYTES = 2 ** 32 - 2 ** 24;

type Codes = Partial<Record<EncodingName, number>>;
export const WAV_TAGS: Codes = { s16le: 1, alaw: 6, ulaw: 7, msgsm: 0x31 };
export const AU_CODES: Codes = { ulaw: 1, s16be: 3, alaw: 27 };

const AIFC_VERSION = 0xa2805140;
/** AIFF's `COMM` has it as a float of 80 bits. */
export const AIFF_RATE = Buffer.from('400bfa00000000000000', 'hex');

/** Formats that we can't write. They aren't refused, since programs record and play under them. */
const MISLEADING_EXTENSIONS = [
  'aac ac3 amr ape awb caf mp2 ra rf64 sln96 sln192 sph spx voc w64 wav49 wma wv',
  'asf avi flv mpeg mpg ogv ts wmv',
].flatMap((row) => row.split(' '));

/** Whether other programs take this name for a format that we can't write. */
export function hasMisleadingName(path: string): boolean {
  return MISLEADING_EXTENSIONS.includes(extname(path).slice(1).toLowerCase());
}

/** RFC 5022 6.5.2: `asked` counts only where the name doesn't decide. */
export function formatForName(path: string, asked: EncodingName): Format {
  const extension = extname(path).toLowerCase();
  if (extension === '.aiff' || extension === '.aif')
    return { container: 'aiff', encoding: 's16be' };
  if (extension === '.aifc') return { container: 'aifc', encoding: 's16be' };
  if (extension === '.wave') return { container: 'wav', encoding: asked };
  return oldestFormatForName(path, asked);
}

/** What the first release stored under a name. Its headerless files are continued as they are. */
export function oldestFormatForName(path: string, asked: EncodingName): Format {
  const extension = extname(path).toLowerCase();
  if (extension === '.wav') return { container: 'wav', encoding: asked };
  if (extension === '.au' || extension === '.snd') {
    return { container: 'au', encoding: asked in AU_CODES ? asked : 'ulaw' };
  }
  // By the player's own rule, so that whatever is recorded can be played back.
  const claim = claimOf({ name: path }) ?? { format: asked };
  if (claim.format === 'linear' && claim.rateHz === RECORDING_RATE) {
    return { container: 'raw', encoding: 's16le' };
  }
  if (claim.format in ENCODINGS)
    return { container: 'raw', encoding: claim.format as EncodingName };
  throw new UnfitFormat(`${extension} files can't be written; use .wav`);
}

/** The start of a file that holds no audio yet. */
export function emptyFile(format: Format): { header: Buffer; layout: Layout } {
  const { container, encoding } = format;
  if (container === 'aiff' || container === 'aifc') return emptyAiff(container);
  const header = { wav: wavHeader, au: auHeader, raw: () => Buffer.alloc(0) }[container](encoding);
  const hasFact = container === 'wav' && encoding !== 's16le';
  const sampleCountAt = hasFact ? header.length - 12 : undefined;
  return { header, layout: { container, encoding, dataAt: header.length, sampleCountAt } };
}

function littleEndian(value: number, bytes = 4): Buffer {
  const field = Buffer.alloc(bytes);
  field.writeUIntLE(value, 0, bytes);
  return field;
}

function bigEndian(value: number, bytes = 4): Buffer {
  return littleEndian(value, bytes).reverse();
}

function chunk(id: string, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(id), littleEndian(body.length), body]);
}

// RIFF size WAVE | fmt  size tag channels rate bytes/s block bits [extra] | [fact 4 samples] | data size
function wavHeader(encoding: EncodingName): Buffer {
  const { blockBytes, blockSamples } = ENCODINGS[encoding];
  const isGsm = encoding === 'msgsm';
  const fields = [
    littleEndian(WAV_TAGS[encoding] ?? 0, 2),
    littleEndian(1, 2),
    littleEndian(RECORDING_RATE),
    littleEndian((RECORDING_RATE / blockSamples) * blockBytes),
    littleEndian(blockBytes, 2),
    littleEndian(isGsm ? 0 : blockBytes * 8, 2),
  ];
  const extra = isGsm ? [littleEndian(2, 2), littleEndian(blockSamples, 2)] : [littleEndian(0, 2)];
  const description =
    encoding === 's16le'
      ? [chunk('fmt ', ...fields)]
      : [chunk('fmt ', ...fields, ...extra), chunk('fact', littleEndian(0))];
  return chunk('RIFF', Buffer.from('WAVE'), ...description, chunk('data'));
}

// .snd | offset of the audio | size | encoding | rate | channels | an empty note
function auHeader(encoding: EncodingName): Buffer {
  const fields = [32, 0, AU_CODES[encoding] ?? 0, RECORDING_RATE, 1, 0, 0];
  return Buffer.concat([Buffer.from('.snd'), ...fields.map((field) => bigEndian(field))]);
}

// FORM size AIFF | [FVER] | COMM size channels samples bits rate [NONE] | ANNO mark | SSND size 0 0
function emptyAiff(container: 'aiff' | 'aifc'): { header: Buffer; layout: Layout } {
  const part = (id: string, ...parts: Buffer[]): Buffer => {
    const bytes = chunk(id, ...parts);
    bytes.subarray(4, 8).reverse();
    return bytes;
  };
  const isAifc = container === 'aifc';
  const common = [bigEndian(1, 2), bigEndian(0), bigEndian(16, 2), AIFF_RATE];
  const header = part(
    'FORM',
    Buffer.from(container.toUpperCase()),
    ...(isAifc ? [part('FVER', bigEndian(AIFC_VERSION))] : []),
    part('COMM', ...common, Buffer.from(isAifc ? 'NONE\0\0' : '')),
    part('ANNO', Buffer.from(markFor())),
    part('SSND', Buffer.alloc(8)),
  );
  const sampleCountAt = header.indexOf('COMM') + 10;
  return { header, layout: { container, encoding: 's16be', dataAt: header.length, sampleCountAt } };
}

/** Where what follows the audio starts: a RIFF chunk is padded to an even size. */
export function endOfData(layout: Layout, dataBytes: number): number {
  return layout.dataAt + dataBytes + (layout.container === 'wav' ? dataBytes % 2 : 0);
}

export async function writeSizes(
  file: FileHandle,
  layout: Layout,
  dataBytes: number,
  fileBytes = layout.dataAt + dataBytes,
): Promise<void> {
  const { container, encoding, dataAt, sampleCountAt } = layout;
  if (container === 'raw') return;
  if (container === 'au') return writeAt(file, 8, bigEndian(dataBytes));
  const field = container === 'wav' ? littleEndian : bigEndian;
  // AIFF's chunk has two more fields before the audio.
  const leadBytes = container === 'wav' ? 0 : 8;
  await writeAt(file, 4, field(fileBytes - 8));
  await writeAt(file, dataAt - leadBytes - 4, field(leadBytes + dataBytes));
  if (sampleCountAt === undefined) return;
  await writeAt(file, sampleCountAt, field(samplesIn(encoding, dataBytes)));
}

/** Ends a file after `dataBytes` of audio and flushes it to the disk. */
export async function seal(file: FileHandle, layout: Layout, dataBytes: number): Promise<void> {
  await file.truncate(layout.dataAt + dataBytes);
  const paddedBytes = endOfData(layout, dataBytes);
  // A full disk may refuse the padding, which readers can do without.
  const fileBytes = await file.truncate(paddedBytes).then(
    () => paddedBytes,
    () => layout.dataAt + dataBytes,
  );
  await writeSizes(file, layout, dataBytes, fileBytes);
  await flush(file);
}
