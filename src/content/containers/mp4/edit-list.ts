// mediabunny starts a track where its edit list says, but doesn't tell where the list ends it.
// A box is a 32-bit size, a 4-letter name and a body (ISO/IEC 14496-12 sections 4.2 and 8.6.6).
import type { TrackHeader } from '../demux/tracks.js';

type Edits = Pick<TrackHeader, 'endMs' | 'isSpliced'>;

export const UNEDITED: Edits = { endMs: Infinity, isSpliced: false };

function* boxesIn(parent: Buffer, name: string): Generator<Buffer, void> {
  for (let at = 0; at + 8 <= parent.length;) {
    const isLong = parent.readUInt32BE(at) === 1 && at + 16 <= parent.length;
    const size = isLong ? Number(parent.readBigUInt64BE(at + 8)) : parent.readUInt32BE(at);
    const end = size === 0 ? parent.length : at + size;
    if (end < at + 8) return;
    if (parent.toString('latin1', at + 4, at + 8) === name) {
      yield parent.subarray(at + (isLong ? 16 : 8), end);
    }
    at = end;
  }
}

function boxIn(parent: Buffer | undefined, name: string): Buffer | undefined {
  for (const box of parent ? boxesIn(parent, name) : []) return box;
  return undefined;
}

/** The field after the two dates: the timescale in `mvhd`, and the track's ID in `tkhd`. */
function fieldAfterDates(box: Buffer | undefined): number | undefined {
  const at = box?.[0] === 1 ? 20 : 12;
  return box && at + 4 <= box.length ? box.readUInt32BE(at) : undefined;
}

function readEdits(list: Buffer, unitsPerSecond: number): Edits {
  const isLong = list[0] === 1;
  const entryBytes = isLong ? 20 : 12;
  let endMs = 0;
  let edits = 0;
  for (let at = 8; at + entryBytes <= list.length; at += entryBytes) {
    const units = isLong ? Number(list.readBigUInt64BE(at)) : list.readUInt32BE(at);
    const isEmpty = list.readInt32BE(at + (isLong ? 8 : 4)) === -1;
    if (!isEmpty) edits++;
    // A writer that doesn't know an edit's duration leaves it at zero.
    endMs += isEmpty || units > 0 ? (1000 * units) / unitsPerSecond : Infinity;
  }
  return edits === 1 ? { endMs, isSpliced: false } : { ...UNEDITED, isSpliced: edits > 1 };
}

export function editsOf(file: Buffer, trackId: number): Edits {
  const movie = boxIn(file, 'moov');
  const unitsPerSecond = fieldAfterDates(boxIn(movie, 'mvhd'));
  // A fragmented file's list is written before its length is known.
  if (!movie || !unitsPerSecond || boxIn(movie, 'mvex')) return UNEDITED;
  for (const track of boxesIn(movie, 'trak')) {
    if (fieldAfterDates(boxIn(track, 'tkhd')) !== trackId) continue;
    const list = boxIn(boxIn(track, 'edts'), 'elst');
    return list ? readEdits(list, unitsPerSecond) : UNEDITED;
  }
  return UNEDITED;
}
