// Which format a name asks for, and the headers that say how much audio a file holds.
import type { FileHandle } from 'node:fs/promises';
import { extname } from 'node:path';
import { claimOf } from '../formats/names.js';
import { flush, writeAt } from './disk.js';
import { ENCODINGS, RECORDING_RATE, samplesIn, type EncodingName } from './encodings.js';

export interface Format {
  container: 'wav' | 'au' | 'raw';
  encoding: EncodingName;
}

export interface Layout extends Format {
  /** Where the audio starts. */
  dataAt: number;
  /** Where a WAV's `fact` chunk keeps the count of samples. */
  sampleCountAt?: number;
}

/** Both headers count bytes in 32 bits. */
export const MOST_DATA_BYTES = 2 ** 32 - 2 ** 24;

type Codes = Partial<Record<EncodingName, number>>;
export const WAV_TAGS: Codes = { s16le: 1, alaw: 6, ulaw: 7, msgsm: 0x31 };
export const AU_CODES: Codes = { ulaw: 1, s16be: 3, alaw: 27 };

/** 8 kHz audio can't be stored under this name, or added to this file. */
export class UnfitFormat extends Error {}

/** RFC 5022 6.5.2: `asked` counts only where the name doesn't decide. */
export function formatForName(path: string, asked: EncodingName): Format {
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

function bigEndian(value: number): Buffer {
  return littleEndian(value).reverse();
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
  return Buffer.concat([Buffer.from('.snd'), ...fields.map(bigEndian)]);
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
  if (layout.container === 'au') await writeAt(file, 8, bigEndian(dataBytes));
  if (layout.container !== 'wav') return;
  await writeAt(file, 4, littleEndian(fileBytes - 8));
  await writeAt(file, layout.dataAt - 4, littleEndian(dataBytes));
  if (layout.sampleCountAt === undefined) return;
  await writeAt(file, layout.sampleCountAt, littleEndian(samplesIn(layout.encoding, dataBytes)));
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
