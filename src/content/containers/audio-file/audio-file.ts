// Writes a WAV, AU, AIFF or headerless file: its first header, and the sizes in it as it grows.
import type { FileHandle } from 'node:fs/promises';
import { emptyAiff } from './aiff.js';
import { auHeader } from './au.js';
import { bigEndian, littleEndian } from './chunks.js';
import { samplesIn } from './encodings.js';
import type { Format, Layout } from './layout.js';
import { wavHeader } from './wav.js';
import { flush, writeAt } from '../../disk.js';

/** The start of a file that holds no audio yet. */
export function emptyFile(format: Format): { header: Buffer; layout: Layout } {
  const { container, encoding } = format;
  if (container === 'aiff' || container === 'aifc') return emptyAiff(container);
  const header = { wav: wavHeader, au: auHeader, raw: () => Buffer.alloc(0) }[container](encoding);
  const hasFact = container === 'wav' && encoding !== 's16le';
  const sampleCountAt = hasFact ? header.length - 12 : undefined;
  return { header, layout: { container, encoding, dataAt: header.length, sampleCountAt } };
}

/** Where what follows the audio starts: a RIFF chunk is padded to an even size. */
export function endOfData(layout: Layout, dataBytes: number): number {
  return layout.dataAt + dataBytes + (layout.container === 'wav' ? dataBytes % 2 : 0);
}

/** The header's fields that depend on the file's length, each with its offset. */
export function sizeFields(
  layout: Layout,
  dataBytes: number,
  fileBytes = layout.dataAt + dataBytes,
): [number, Uint8Array][] {
  const { container, encoding, dataAt, sampleCountAt } = layout;
  if (container === 'raw') return [];
  if (container === 'au') return [[8, bigEndian(dataBytes)]];
  const field = container === 'wav' ? littleEndian : bigEndian;
  // AIFF's chunk has two more fields before the audio.
  const leadBytes = container === 'wav' ? 0 : 8;
  const fields: [number, Uint8Array][] = [
    [4, field(fileBytes - 8)],
    [dataAt - leadBytes - 4, field(leadBytes + dataBytes)],
  ];
  if (sampleCountAt === undefined) return fields;
  return [...fields, [sampleCountAt, field(samplesIn(encoding, dataBytes))]];
}

export async function writeSizes(
  file: FileHandle,
  layout: Layout,
  dataBytes: number,
  fileBytes: number,
): Promise<void> {
  for (const [at, field] of sizeFields(layout, dataBytes, fileBytes))
    await writeAt(file, at, field);
}

/** Ends a file after `dataBytes` of audio and flushes it to the disk. */
export async function finalize(file: FileHandle, layout: Layout, dataBytes: number): Promise<void> {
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
