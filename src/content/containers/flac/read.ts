// Checks the framing of FLAC from any encoder. flac.ts writes recordings and reads them back.
import { Unplayable } from '../../unplayable.js';
import { FRAME_CRC } from '../crc.js';

/** "fLaC", a block's header and STREAMINFO (RFC 9639 sections 8.1 and 8.2). */
export const FLAC_HEADER_BYTES = 42;

/** The most text that may follow the last frame, such as the line end that a web script prints. */
const MAX_TEXT_BYTES = 64;

/** A frame starts with a sync code, and ends with the CRC-16 of the rest (RFC 9639 section 9). */
export function wholeFrameIn(packet: Uint8Array): Uint8Array | undefined {
  if (packet[0] !== 0xff || packet[1] >> 1 !== 0x7c) return undefined;
  for (let end = packet.length; end >= packet.length - MAX_TEXT_BYTES; end--) {
    if (FRAME_CRC.of(packet, 0, end) === 0) return packet.subarray(0, end);
    if (!/[\t\r\n -~]/.test(String.fromCharCode(packet[end - 1]))) break;
  }
  return undefined;
}

export function readFlacHeader(header: Buffer): { rateHz: number; channels: number; bits: number } {
  if (header.length < FLAC_HEADER_BYTES || header.toString('latin1', 0, 4) !== 'fLaC') {
    throw new Unplayable('has FLAC audio with a damaged header');
  }
  const word = header.readUInt32BE(18);
  return { rateHz: word >>> 12, channels: ((word >> 9) & 7) + 1, bits: ((word >> 4) & 31) + 1 };
}

export function damagedFlac(): Unplayable {
  return new Unplayable('has damaged FLAC audio');
}
