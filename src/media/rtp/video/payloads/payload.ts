import type { VideoCodec, VideoFrame, VideoTraits } from '../../../codecs/video/frame.js';

/** With RTP, SRTP, UDP and IPv6 headers, this stays within IPv6's least MTU of 1,280 bytes. */
export const MAX_PAYLOAD_BYTES = 1200;

/** One packet's payload: `header`, then `body`, which is a view of the frame. Change neither. */
export interface Payload {
  header: Uint8Array;
  body: Uint8Array;
}

/** One for each sender. */
export interface Depacketizer {
  /** Whether this could be the first payload of a frame. */
  startsFrame(payload: Uint8Array): boolean;
  /**
   * Takes all the payloads of one timestamp, in order, and keeps no view of them. Undefined if they
   * hold no picture, as with parameter sets alone.
   */
  join(payloads: Uint8Array[], timestamp: number): VideoFrame | 'broken' | undefined;
}

/** One for each receiver. */
export interface Packetizer {
  /** Undefined if the frame can't be carried. */
  split(frame: VideoFrame): Payload[] | undefined;
}

export function frameOf(
  codec: VideoCodec,
  data: Uint8Array,
  timestamp: number,
  traits: VideoTraits | undefined,
): VideoFrame {
  return traits ? { codec, data, timestamp, keyframe: traits } : { codec, data, timestamp };
}

/** Unlike `Buffer.concat`, it gives memory of its own, which can be sent to another thread. */
export function concatenate(parts: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** Views of `data`, as few as can be and of about one size. */
export function evenPieces(data: Uint8Array, mostBytes: number): Uint8Array[] {
  const bytes = Math.ceil(data.length / Math.ceil(data.length / mostBytes));
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < data.length; at += bytes) pieces.push(data.subarray(at, at + bytes));
  return pieces;
}
