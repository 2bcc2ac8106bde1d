// RFC 7741. Each payload starts with a descriptor (4.2):
//
//            | X R N S R PID |
//   if X     | I L T K  RSV  |
//   if I     | M  PictureID  |   and one more byte of it if M
//   if L     |   TL0PICIDX   |
//   if T, K  | TID Y  KEYIDX |
import { randomInt } from 'node:crypto';
import type { VideoFrame } from '../../../codecs/video/frame.js';
import { claimsKeyFrame, vp8Traits } from '../../../codecs/video/vp8.js';
import { concatenate, evenPieces, frameOf, MAX_PAYLOAD_BYTES } from './payload.js';
import type { Depacketizer, Packetizer, Payload } from './payload.js';

const X = 0x80;
const S = 0x10;
const PID = 0x07;
const I = 0x80;
const L = 0x40;
const T_OR_K = 0x30;
const M = 0x80;
const PICTURE_IDS = 2 ** 15;
const FRAME_TAG_BYTES = 3;

/** More than the payload's length if the descriptor is cut short. */
function descriptorBytes(payload: Uint8Array): number {
  if ((payload[0] & X) === 0) return 1;
  let bytes = 2;
  if (payload[1] & I) bytes += payload[2] & M ? 2 : 1;
  if (payload[1] & L) bytes++;
  if (payload[1] & T_OR_K) bytes++;
  return bytes;
}

export class Vp8Depacketizer implements Depacketizer {
  startsFrame(payload: Uint8Array): boolean {
    return (payload[0] & (S | PID)) === S;
  }

  join(payloads: Uint8Array[], timestamp: number): VideoFrame | 'broken' | undefined {
    const parts: Uint8Array[] = [];
    for (const payload of payloads) {
      if (payload.length === 0) continue;
      const start = descriptorBytes(payload);
      if (start > payload.length) return 'broken';
      if (this.startsFrame(payload) !== (parts.length === 0)) return 'broken';
      parts.push(payload.subarray(start));
    }
    const data = concatenate(parts);
    if (data.length === 0) return undefined;
    const traits = vp8Traits(data);
    if (data.length < FRAME_TAG_BYTES || (claimsKeyFrame(data) && !traits)) return 'broken';
    return frameOf('VP8', data, timestamp, traits);
  }
}

/** Numbers the pictures itself, so that a receiver sees no gap when the source changes. */
export class Vp8Packetizer implements Packetizer {
  private pictureId = randomInt(PICTURE_IDS);

  split(frame: VideoFrame): Payload[] | undefined {
    if (frame.codec !== 'VP8' || frame.data.length === 0) return undefined;
    this.pictureId = (this.pictureId + 1) % PICTURE_IDS;
    const first = Uint8Array.of(X | S, I, M | (this.pictureId >> 8), this.pictureId & 0xff);
    const later = first.with(0, X);
    // Partitions need not be kept apart, and then all count as the first (4.4).
    const pieces = evenPieces(frame.data, MAX_PAYLOAD_BYTES - first.length);
    return pieces.map((body, i) => ({ header: i === 0 ? first : later, body }));
  }
}
