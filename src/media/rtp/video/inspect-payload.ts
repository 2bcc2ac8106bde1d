// Inspects a single RTP payload, so that unwanted frames need not be copied or assembled.
import type { VideoCodec } from '../../codecs/video/frame.js';
import { UNIT, unitType } from '../../codecs/video/h264.js';
import { FU_A, STAP_A } from './payloads/h264.js';
import type { Depacketizer } from './payloads/index.js';

const VP8_START_CODE = Buffer.of(0x9d, 0x01, 0x2a);

/** Whether `payload` proves that its frame is not a keyframe. */
export function isPredicted(
  codec: VideoCodec,
  depacketizer: Depacketizer,
  payload: Uint8Array,
): boolean {
  if (codec === 'H264') {
    const type = unitType(payload) === FU_A ? payload[1] & 0x1f : unitType(payload);
    return type >= UNIT.slice && type < UNIT.idr;
  }
  if (!depacketizer.startsFrame(payload)) return false;
  // VP8 and H.263 give the frame type in a header, which is always within the first 128 bytes.
  const start = depacketizer.join([payload.subarray(0, 128)], 0);
  return typeof start === 'object' && !start.keyframe;
}

/** The codec, if `payload` begins with a header that only one of them has. */
export function detectCodec(payload: Uint8Array): VideoCodec | undefined {
  const unit = unitType(payload) === STAP_A ? payload.subarray(3) : payload;
  if (unit[0] < 0x80 && unit[0] >= 0x20 && unitType(unit) === UNIT.sps) return 'H264';
  // The P bit, and the rest of a picture start code (RFC 4629 5.1).
  if (payload[0] === 0x04 && payload[1] === 0 && payload[2] >> 2 === 0x20) return 'H263';
  // The S bit; and after the descriptor and the frame tag, a key frame's start code (RFC 6386 9.1).
  const isVp8 =
    (payload[0] & 0x17) === 0x10 && Buffer.from(payload.subarray(4, 12)).includes(VP8_START_CODE);
  return isVp8 ? 'VP8' : undefined;
}

export function mayHoldSps(codec: VideoCodec, payload: Uint8Array): boolean {
  return codec === 'H264' && (unitType(payload) === UNIT.sps || unitType(payload) === STAP_A);
}

export function mayHoldParameterSet(codec: VideoCodec, payload: Uint8Array): boolean {
  return mayHoldSps(codec, payload) || (codec === 'H264' && unitType(payload) === UNIT.pps);
}
