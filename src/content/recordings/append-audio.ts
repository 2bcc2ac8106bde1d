// Appends to a copy of an audio file and renames it, so a crash leaves the old file or the new.
import { constants, copyFile, rm, type FileHandle } from 'node:fs/promises';
import {
  BlockEncoder,
  ENCODINGS,
  samplesIn,
  wholeBlockBytes,
  type EncodingName,
} from '../containers/audio-file/encodings.js';
import { MAX_DATA_BYTES, type Layout } from '../containers/audio-file/layout.js';
import { flush, readAt, renameDurably, withFsThread, withFile, writeAt } from '../disk.js';
import { endOfData, writeSizes } from '../containers/audio-file/audio-file.js';
import { readLayout } from './read-layout.js';
import { workPath } from './work-files.js';

export interface FinishedDraft {
  file: FileHandle;
  layout: Layout;
  dataBytes: number;
}

const PIECE_BYTES = 65_536;

/** Returns the size and length of the whole file. The caller holds the target's lock. */
export async function appendAudio(
  target: string,
  draft: FinishedDraft,
): Promise<{ bytes: number; samples: number }> {
  const copyPath = workPath('copy', target);
  try {
    const mode = constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE;
    await withFsThread(() => copyFile(target, copyPath, mode));
    const whole = await withFile(copyPath, 'r+', (copy) => extend(copy, target, draft));
    await renameDurably(copyPath, target);
    return whole;
  } catch (error) {
    await rm(copyPath, { force: true });
    throw error;
  }
}

async function extend(
  copy: FileHandle,
  target: string,
  draft: FinishedDraft,
): Promise<{ bytes: number; samples: number }> {
  const stored = await readLayout(copy, target, draft.layout.encoding);
  let { dataBytes } = stored;
  await copy.truncate(stored.dataAt + dataBytes);
  for await (const piece of audioOf(draft, stored.encoding)) {
    await writeAt(copy, stored.dataAt + dataBytes, piece);
    dataBytes += piece.length;
  }
  if (dataBytes > MAX_DATA_BYTES) throw new Error('the file would be larger than 4 GB');
  let bytes = endOfData(stored, dataBytes);
  await copy.truncate(bytes);
  await withFile(target, 'r', async (original) => {
    for await (const piece of pieces(original, stored.trailerAt, stored.fileBytes, PIECE_BYTES)) {
      await writeAt(copy, bytes, piece);
      bytes += piece.length;
    }
  });
  await writeSizes(copy, stored, dataBytes, bytes);
  await flush(copy);
  return { bytes, samples: samplesIn(stored.encoding, dataBytes) };
}

/** Transcodes if need be, which happens only if another recording replaced the target meanwhile. */
async function* audioOf(
  draft: FinishedDraft,
  wanted: EncodingName,
): AsyncGenerator<Uint8Array, void> {
  const { encoding, dataAt } = draft.layout;
  const stored = (pieceBytes: number): AsyncGenerator<Buffer, void> =>
    pieces(draft.file, dataAt, dataAt + draft.dataBytes, wholeBlockBytes(encoding, pieceBytes));
  if (encoding === wanted) return yield* stored(PIECE_BYTES);
  const decode = ENCODINGS[encoding].newDecoder();
  const encoder = new BlockEncoder(wanted);
  // Small pieces, since this runs on the thread that answers SIP.
  for await (const piece of stored(4096)) yield encoder.encode(decode(piece));
  yield encoder.flush();
}

async function* pieces(
  file: FileHandle,
  from: number,
  to: number,
  pieceBytes: number,
): AsyncGenerator<Buffer, void> {
  for (let at = from; at < to; at += pieceBytes) {
    yield await readAt(file, at, Math.min(pieceBytes, to - at));
  }
}
