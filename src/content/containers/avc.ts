// H.264 in a container (ISO/IEC 14496-15). The avcC record:  1, profile, constraints, level,
// the size of a length less one, then a count of SPSs and a count of PPSs, each with its units.
import { ParameterSets, UNIT, isSlice, unitsOf, unitType } from '../../media/codecs/video/h264.js';
import { UnusableTrack } from './demux/tracks.js';
import { u16, u32, type Pieces } from './fields.js';
import type { FirstKeyframe } from './movie/fragment.js';

const SEQUENCE_SETS_AT = 5;
const HIGH_PROFILE = 100;
const FILLER = 12;
/** RTP uses the NAL unit types above this one for its own packets (RFC 6184 5.2). */
const LAST_TYPE = 23;
/** NAL units in a sample: far more than encoders make, but few enough to parse without yielding. */
const MAX_UNITS = 2048;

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

/** Writes the avcC record (section 5.3.3.1), for MP4 and Matroska. */
export function avcConfiguration({ traits, data }: FirstKeyframe): Pieces {
  const { idc = 0, constraints = 0, level = 0 } = traits.profile ?? {};
  const list = (type: number, reservedBits: number, most: number): Pieces => {
    const units = unitsOf(data).filter((unit) => unitType(unit) === type && unit.length <= 0xffff);
    const listed = units.slice(0, most).map((unit) => [u16(unit.length), unit]);
    return [Uint8Array.of(reservedBits | listed.length), listed];
  };
  // 4:2:0 in 8 bits.
  const format = idc === HIGH_PROFILE ? u32(0xfdf8f800) : [];
  const start = Uint8Array.of(1, idc, constraints, level, 0xff);
  return [start, list(UNIT.sps, 0xe0, 31), list(UNIT.pps, 0, 255), format];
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
      if (at > sample.length || count === MAX_UNITS) return [];
      const unit = sample.subarray(start, at);
      const type = unit.length > 0 ? unitType(unit) : 0;
      if (type > 0 && type <= LAST_TYPE && type !== FILLER) units.push(unit);
    }
    const complete = this.sets.complete(units);
    return complete.some(isSlice) ? complete : [];
  }
}
