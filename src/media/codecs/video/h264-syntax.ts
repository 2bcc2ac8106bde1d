// The few fields of H.264's headers that we need. Section numbers are those of ITU-T H.264.
import { BitReader } from './bit-reader.js';
import type { VideoTraits } from './frame.js';

const LAST_SPS_ID = 31;
const LAST_PPS_ID = 255;
/** What the highest level allows (A.3.1). */
const MAX_MACROBLOCKS_A_SIDE = 1055;
/** Enough bytes to cover the IDs at the start of any NAL unit. */
const ID_BYTES = 16;
const PROFILES_WITH_CHROMA_FORMAT = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];

/** Reads a NAL unit's payload, without its emulation prevention bytes (7.4.1). */
function readerOf(unit: Uint8Array, maxBytes: number): BitReader {
  const escaped = unit.subarray(1, 1 + maxBytes);
  return new BitReader(
    escaped.filter((byte, at) => byte !== 3 || escaped[at - 1] !== 0 || escaped[at - 2] !== 0),
  );
}

/** A parameter set above this size is taken as damaged. Usual ones have 4 to 40 bytes. */
export const LARGEST_SET_BYTES = 2048;

/** 7.3.2.1.1 */
export function readSps(unit: Uint8Array): { id: number; traits: VideoTraits } | undefined {
  const reader = readerOf(unit, LARGEST_SET_BYTES);
  const profile = { idc: reader.bits(8), constraints: reader.bits(8), level: reader.bits(8) };
  const id = reader.unsigned(LAST_SPS_ID);
  const chroma = PROFILES_WITH_CHROMA_FORMAT.includes(profile.idc) ? readChromaFormat(reader) : 1;
  reader.unsigned(12); // log2_max_frame_num_minus4
  skipPictureOrder(reader);
  reader.unsigned(); // max_num_ref_frames
  reader.flag(); // gaps_in_frame_num_value_allowed_flag
  let width = 16 * (reader.unsigned(MAX_MACROBLOCKS_A_SIDE - 1) + 1);
  let height = 16 * (reader.unsigned(MAX_MACROBLOCKS_A_SIDE - 1) + 1);
  const fields = reader.flag() ? 1 : 2;
  height *= fields;
  if (fields === 2) reader.flag(); // mb_adaptive_frame_field_flag
  reader.flag(); // direct_8x8_inference_flag
  if (reader.flag()) {
    // Cropping counts chroma samples: 4:2:0 halves both sides, and 4:2:2 the width.
    width -= (reader.unsigned() + reader.unsigned()) * (chroma === 1 || chroma === 2 ? 2 : 1);
    height -= (reader.unsigned() + reader.unsigned()) * (chroma === 1 ? 2 : 1) * fields;
  }
  if (reader.failed || width <= 0 || height <= 0) return undefined;
  return { id, traits: { codec: 'H264', width, height, profile } };
}

function readChromaFormat(reader: BitReader): number {
  const chroma = reader.unsigned(3);
  if (chroma === 3) reader.flag(); // separate_colour_plane_flag
  reader.unsigned(6); // bit_depth_luma_minus8
  reader.unsigned(6); // bit_depth_chroma_minus8
  reader.flag(); // qpprime_y_zero_transform_bypass_flag
  if (reader.flag()) {
    for (let list = 0; list < (chroma === 3 ? 12 : 8); list++) {
      if (reader.flag()) skipScalingList(reader, list < 6 ? 16 : 64);
    }
  }
  return chroma;
}

/** 7.3.2.1.1.1: a scale of 0 ends the list early. */
function skipScalingList(reader: BitReader, length: number): void {
  for (let i = 0, scale = 8; i < length && scale !== 0; i++) {
    scale = (scale + reader.signed()) & 0xff;
  }
}

function skipPictureOrder(reader: BitReader): void {
  const type = reader.unsigned(2);
  if (type === 0) reader.unsigned(12); // log2_max_pic_order_cnt_lsb_minus4
  if (type !== 1) return;
  reader.flag(); // delta_pic_order_always_zero_flag
  reader.signed(); // offset_for_non_ref_pic
  reader.signed(); // offset_for_top_to_bottom_field
  for (let left = reader.unsigned(255); left > 0; left--) reader.signed();
}

/** 7.3.2.2 */
export function readPps(unit: Uint8Array): { id: number; spsId: number } | undefined {
  const reader = readerOf(unit, ID_BYTES);
  const ids = { id: reader.unsigned(LAST_PPS_ID), spsId: reader.unsigned(LAST_SPS_ID) };
  return reader.failed ? undefined : ids;
}

/** 7.3.3 */
export function ppsIdOfSlice(unit: Uint8Array): number | undefined {
  const reader = readerOf(unit, ID_BYTES);
  reader.unsigned(); // first_mb_in_slice
  reader.unsigned(9); // slice_type
  const id = reader.unsigned(LAST_PPS_ID);
  return reader.failed ? undefined : id;
}

/**
 * Whether a slice with this second byte starts at macroblock 0, which is coded as a single 1 bit.
 */
export function startsPicture(secondByte: number): boolean {
  return secondByte >= 0x80;
}
