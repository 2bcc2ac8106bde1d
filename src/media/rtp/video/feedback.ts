// RTCP feedback (RFC 4585 6.1). After the part's header and the SSRC of its sender comes
//
//   PLI   (206, format 1)   media SSRC
//   FIR   (206, format 4)   0 | entries of `media SSRC | command number:8 0:24`   (RFC 5104 4.3.1)
//   NACK  (205, format 1)   media SSRC | entries of `lost sequence:16 | bits for the next 16`
import { read16, read32 } from '../packet.js';
import { appendPart, PART_HEADER_BYTES } from '../rtcp.js';

/** RFC 2032 5.2.1. It names no stream. */
const LEGACY_FIR = 192;
const TRANSPORT_FEEDBACK = 205;
const PAYLOAD_FEEDBACK = 206;
const NACK = 1;
const PLI = 1;
const FIR = 4;
const ENTRIES_AT = PART_HEADER_BYTES + 4;
/** Of NACK entries in one packet, ours or the peer's. */
const MAX_ENTRIES = 64;

/** What one RTCP packet asks of a video sender. */
export interface RtcpFeedback {
  pictureLost: boolean;
  firNumber?: number;
  /** Sequence numbers, the oldest first. */
  missing: number[];
}

/** Adds `feedback` to the report of `bytes` bytes in `outgoing`, and returns the new size. */
export function appendFeedback(
  bytes: number,
  ours: number,
  theirs: number,
  { pictureLost, firNumber, missing }: RtcpFeedback,
): number {
  let end = bytes;
  if (missing.length > 0) {
    end = appendPart(end, TRANSPORT_FEEDBACK, NACK, ours, [theirs, ...nackEntries(missing)]);
  }
  if (pictureLost) end = appendPart(end, PAYLOAD_FEEDBACK, PLI, ours, [theirs]);
  if (firNumber === undefined) return end;
  return appendPart(end, PAYLOAD_FEEDBACK, FIR, ours, [0, theirs, firNumber << 24]);
}

function nackEntries(missing: number[]): number[] {
  const entries: number[] = [];
  for (const sequence of missing) {
    const last = entries.length - 1;
    const lead = last < 0 ? Infinity : (sequence - (entries[last] >>> 16)) & 0xffff;
    if (lead <= 16) entries[last] |= 1 << (lead - 1);
    else entries.push(sequence << 16);
  }
  return entries.slice(0, MAX_ENTRIES);
}

/** Adds to `feedback` what one part asks of the stream `ours`. */
export function readFeedback(part: Uint8Array, ours: number, feedback: RtcpFeedback): void {
  const type = part[1];
  const format = part[0] & 31;
  // A peer that has received none of our packets yet uses SSRC 0 for our stream.
  const isOursAt = (at: number): boolean =>
    at + 4 <= part.length && [ours, 0].includes(read32(part, at));
  if (type === LEGACY_FIR) {
    feedback.pictureLost = true;
  } else if (type === PAYLOAD_FEEDBACK && format === PLI) {
    feedback.pictureLost ||= isOursAt(PART_HEADER_BYTES);
  } else if (type === PAYLOAD_FEEDBACK && format === FIR) {
    for (let at = ENTRIES_AT; at + 8 <= part.length; at += 8) {
      if (isOursAt(at)) feedback.firNumber = part[at + 4];
    }
  } else if (type === TRANSPORT_FEEDBACK && format === NACK && isOursAt(PART_HEADER_BYTES)) {
    const { missing } = feedback;
    for (let at = ENTRIES_AT; at < part.length && missing.length < 17 * MAX_ENTRIES; at += 4) {
      const first = read16(part, at);
      for (let bits = (read16(part, at + 2) << 1) | 1, i = 0; bits > 0; bits >>= 1, i++) {
        if (bits & 1) missing.push((first + i) & 0xffff);
      }
    }
  }
}
