// An RTP packet (RFC 3550 5.1):
//
//   byte 0       byte 1       2-3        4-7         8-11
//   V:2 P X CC:4 | M PT:7 | sequence | timestamp | SSRC | CSRCs | extension | payload | padding
//
// 32-bit fields are held as signed integers and compared by `(a - b) | 0`. That follows
// wrap-around, and V8 stores them without allocating.

export const HEADER_BYTES = 12;
export const VERSION_BITS = 0x80;
export const MARKER_BIT = 0x80;
const PADDING_BIT = 0x20;
const EXTENSION_BIT = 0x10;

/**
 * Where each outgoing packet of this thread is built. It is copied whole, so it is kept short: a
 * header, 500 bytes of payload, and an SRTP tag.
 */
export const outgoing = new Uint8Array(528);

export interface PacketSender {
  /** `packet` is a shared scratch buffer, with room to spare after `bytes`. */
  sendMedia(packet: Uint8Array, bytes: number): void;
  sendControl(packet: Uint8Array, bytes: number): void;
}

export function read16(data: Uint8Array, at: number): number {
  return (data[at] << 8) | data[at + 1];
}

export function read32(data: Uint8Array, at: number): number {
  return (data[at] << 24) | (data[at + 1] << 16) | (data[at + 2] << 8) | data[at + 3];
}

export function write16(data: Uint8Array, at: number, value: number): void {
  data[at] = value >> 8;
  data[at + 1] = value;
}

export function write32(data: Uint8Array, at: number, value: number): void {
  write16(data, at, value >> 16);
  write16(data, at + 2, value);
}

/** How far sequence number `a` is ahead of `b`; negative if it is behind. */
export function sequenceLead(a: number, b: number): number {
  return ((a - b) << 16) >> 16;
}

export function hasVersion2(data: Uint8Array, at: number): boolean {
  return (data[at] & 0xc0) === VERSION_BITS;
}

/** RFC 5761 4: the second byte tells RTCP from RTP. */
export function isRtcp(data: Uint8Array): boolean {
  return data[1] >= 192 && data[1] <= 223;
}

/** Where the header ends: beyond `bytes`, if the datagram is too short for it. */
export function payloadStart(data: Uint8Array, bytes: number): number {
  const start = HEADER_BYTES + 4 * (data[0] & 15);
  if (!(data[0] & EXTENSION_BIT)) return start;
  return start + (start + 4 > bytes ? 4 : 4 + 4 * read16(data, start + 2));
}

/** A reusable view of one packet's fields. */
export class RtpPacket {
  data: Uint8Array = outgoing;
  marker = false;
  payloadType = 0;
  sequence = 0;
  timestamp = 0;
  ssrc = 0;
  payloadAt = 0;
  payloadBytes = 0;

  /** Returns false if the datagram is too short for what its header claims. */
  read(data: Uint8Array, bytes: number): boolean {
    const start = payloadStart(data, bytes);
    const end = data[0] & PADDING_BIT ? bytes - data[bytes - 1] : bytes;
    if (start > end) return false;
    this.data = data;
    this.marker = data[1] >= MARKER_BIT;
    this.payloadType = data[1] & 127;
    this.sequence = read16(data, 2);
    this.timestamp = read32(data, 4);
    this.ssrc = read32(data, 8);
    this.payloadAt = start;
    this.payloadBytes = end - start;
    return true;
  }
}
