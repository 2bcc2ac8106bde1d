// H.264 in a container (ISO/IEC 14496-15). The avcC record:  1, profile, constraints, level,
// the size of a length less one, then a count of SPSs and a count of PPSs, each with its units.
import { ParameterSets, isSlice, unitType } from '../../media/codecs/video/h264.js';
import { UnusableTrack } from './demux/tracks.js';

const SEQUENCE_SETS_AT = 5;
const FILLER = 12;
/** RTP takes the types above this one for its own packets (RFC 6184 5.2). */
const LAST_TYPE = 23;
/** Far above what encoders make, and few enough for one slice of time. */
const MOST_UNITS = 2048;

function lengthAt(bytes: Uint8Array, at: number, size: number): number {
  let length = 0;
  for (let n = 0; n < size; n++) length = length * 256 + bytes[at + n];
  return length;
}

function setsOf(record: Uint8Array): Uint8Array[] {
  const units: Uint8Array[] = [];
  let at = SEQUENCE_SETS_AT;
  for (const countMask of [0x1f, 0xff]) {
    for (let count = record[at++] & countMask; count > 0 && at + 2 < record.length; count--) {
      const end = at + 2 + lengthAt(record, at, 2);
      if (end > at + 2) units.push(record.subarray(at + 2, end));
      at = end;
    }
  }
  return units;
}

export class AvcSamples {
  private readonly lengthBytes: number;
  private readonly sets: ParameterSets;

  constructor(record: Uint8Array | undefined) {
    if (!record || record.length <= SEQUENCE_SETS_AT) {
      throw new UnusableTrack('has no decoder configuration');
    }
    this.lengthBytes = (record[4] & 3) + 1;
    this.sets = new ParameterSets(setsOf(record));
  }

  /** A sample's NAL units, with the parameter sets if it is an IDR frame. None if it is damaged. */
  unitsOf(sample: Uint8Array): Uint8Array[] {
    const units: Uint8Array[] = [];
    for (let at = 0, count = 0; at + this.lengthBytes < sample.length; count++) {
      const start = at + this.lengthBytes;
      at = start + lengthAt(sample, at, this.lengthBytes);
      if (at > sample.length || count === MOST_UNITS) return [];
      const unit = sample.subarray(start, at);
      const type = unit.length > 0 ? unitType(unit) : 0;
      if (type > 0 && type <= LAST_TYPE && type !== FILLER) units.push(unit);
    }
    const complete = this.sets.complete(units);
    return complete.some(isSlice) ? complete : [];
  }
}
