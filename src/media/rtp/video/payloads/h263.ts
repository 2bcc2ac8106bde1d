// RFC 4629. Each payload starts with this header (5.1):
//
//   | RR (5 bits) | P | V | PLEN (6) | PEBIT (3) | a VRC byte if V | PLEN bytes of picture header
//
// P stands for the two zero bytes of a start code, which are left out.
import type { VideoFrame } from '../../../codecs/video/frame.js';
import { h263Traits } from '../../../codecs/video/h263.js';
import { concatenate, frameOf, MAX_PAYLOAD_BYTES } from './payload.js';
import type { Depacketizer, Packetizer, Payload } from './payload.js';

const P = 0x04;
const V = 0x02;
const HEADER_BYTES = 2;
const AT_START_CODE = Uint8Array.of(P, 0);
const FOLLOW_ON = Uint8Array.of(0, 0);
const TWO_ZEROS = Uint8Array.of(0, 0);

function bodyStart(payload: Uint8Array): number {
  const extraHeaderBytes = ((payload[0] & 1) << 5) | (payload[1] >> 3);
  return HEADER_BYTES + (payload[0] & V ? 1 : 0) + extraHeaderBytes;
}

/** The five bits after a start code: 0 for a picture, 30 and 31 for the end of a sequence. */
function groupNumber(payload: Uint8Array): number | undefined {
  const byte = payload[bodyStart(payload)];
  return payload[0] & P && byte & 0x80 ? (byte >> 2) & 0x1f : undefined;
}

/**
 * An end-of-sequence packet holds nothing else (6.1.3). It is dropped, since our stream continues.
 */
function endsSequence(payload: Uint8Array): boolean {
  return (groupNumber(payload) ?? 0) >= 30 && payload.length <= bodyStart(payload) + 2;
}

export class H263Depacketizer implements Depacketizer {
  startsFrame(payload: Uint8Array): boolean {
    return groupNumber(payload) === 0 || endsSequence(payload);
  }

  join(payloads: Uint8Array[], timestamp: number): VideoFrame | 'broken' | undefined {
    const parts: Uint8Array[] = [];
    for (const payload of payloads) {
      if (payload.length === 0 || endsSequence(payload)) continue;
      const start = bodyStart(payload);
      if (start > payload.length) return 'broken';
      if (parts.length === 0 && groupNumber(payload) !== 0) return 'broken';
      if (payload[0] & P) parts.push(TWO_ZEROS);
      parts.push(payload.subarray(start));
    }
    if (parts.length === 0) return undefined;
    const data = concatenate(parts);
    return frameOf('H263', data, timestamp, h263Traits(data));
  }
}

function isStartCode(data: Uint8Array, at: number): boolean {
  return data[at] === 0 && data[at + 1] === 0 && data[at + 2] >= 0x80;
}

/** At the last start code within reach if there is one, where a decoder can resume after a loss. */
function packetEnd(data: Uint8Array, start: number): number {
  const furthest = start + MAX_PAYLOAD_BYTES - HEADER_BYTES;
  if (furthest >= data.length) return data.length;
  for (let at = furthest; at > start; at--) if (isStartCode(data, at)) return at;
  return furthest;
}

export class H263Packetizer implements Packetizer {
  split({ codec, data }: VideoFrame): Payload[] | undefined {
    if (codec !== 'H263' || !isStartCode(data, 0)) return undefined;
    const payloads: Payload[] = [];
    for (let at = 0; at < data.length;) {
      const atStartCode = isStartCode(data, at);
      const start = atStartCode ? at + TWO_ZEROS.length : at;
      at = packetEnd(data, start);
      const header = atStartCode ? AT_START_CODE : FOLLOW_ON;
      payloads.push({ header, body: data.subarray(start, at) });
    }
    return payloads;
  }
}
