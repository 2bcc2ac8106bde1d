// RFC 6184, packetization modes 0 and 1.
//
//   single unit   | F NRI type | rest of the unit
//   STAP-A        | F NRI 24   | size (2 bytes) | unit | size | unit ...
//   FU-A          | F NRI 28   | S E R type     | part of the unit, less its first byte
import type { VideoFrame } from '../../../codecs/video/frame.js';
import { startsPicture } from '../../../codecs/video/h264-syntax.js';
import {
  h264Traits,
  isParameterSet,
  isSlice,
  joinUnits,
  MAX_PARAMETER_SET_BYTES,
  ParameterSets,
  UNIT,
  unitsOf,
  unitType,
} from '../../../codecs/video/h264.js';
import type { H264Format } from '../video-config.js';
import { concatenate, evenPieces, frameOf, MAX_PAYLOAD_BYTES } from './payload.js';
import type { Depacketizer, Packetizer, Payload } from './payload.js';

/** Mode 0 can't split a unit. With RTP and SRTP, this fits a socket's 2,048-byte buffers. */
export const LARGEST_MODE_0_UNIT_BYTES = 2000;

/**
 * Limits amplification: each unit becomes a packet to every receiver, and one STAP-A can hold
 * hundreds.
 */
const MAX_UNITS_IN_FRAME = 2048;

export const STAP_A = 24;
export const FU_A = 28;
const INTERLEAVED_TYPES = [25, 26, 27, 29];
const START = 0x80;
const END = 0x40;
const FU_HEADER_BYTES = 2;
const NO_HEADER = new Uint8Array(0);

/**
 * Only slices, SEI and parameter sets are kept. A decoder needs no delimiter, filler or extension,
 * and one sender's end-of-stream unit must not end the receiver's stream.
 */
function isKept(unit: Uint8Array): boolean {
  return unitType(unit) >= UNIT.slice && unitType(unit) <= UNIT.pps;
}

function couldLead(type: number, secondByte: number | undefined): boolean {
  if (type < UNIT.slice || type > UNIT.idr) return true;
  const hasSliceHeader = type <= UNIT.partitionA || type === UNIT.idr;
  return hasSliceHeader && (secondByte === undefined || startsPicture(secondByte));
}

/** Accepts mode 1 packets in mode 0 too, since many senders use them whatever was agreed. */
export class H264Depacketizer implements Depacketizer {
  private readonly sets: ParameterSets;

  constructor(format: H264Format) {
    this.sets = new ParameterSets(format.parameterSets);
  }

  startsFrame(payload: Uint8Array): boolean {
    if (payload.length === 0) return false;
    switch (unitType(payload)) {
      case STAP_A:
        return payload.length > 3 && couldLead(payload[3] & 0x1f, payload.at(4));
      case FU_A:
        return (payload[1] & START) !== 0 && couldLead(payload[1] & 0x1f, payload.at(2));
      default:
        return couldLead(unitType(payload), payload.at(1));
    }
  }

  join(payloads: Uint8Array[], timestamp: number): VideoFrame | 'broken' | undefined {
    const found: Uint8Array[] = [];
    const whole = unpack(payloads, found);
    const kept = found.filter(isKept);
    const setBytes = kept.filter(isParameterSet).reduce((sum, set) => sum + set.length, 0);
    if (found.length > MAX_UNITS_IN_FRAME || setBytes > MAX_PARAMETER_SET_BYTES) return 'broken';
    const slices = kept.filter(isSlice);
    // The F bit marks a unit as damaged (5.3).
    const intact = whole && slices.every((slice) => slice[0] < 0x80);
    if (!intact || !slices.some((slice) => startsPicture(slice[1]))) {
      this.sets.complete(kept.filter((unit) => !isSlice(unit)));
      return intact && slices.length === 0 ? undefined : 'broken';
    }
    const units = this.sets.complete(kept);
    const traits = h264Traits(units);
    if (!traits && unitType(slices[0]) === UNIT.idr) return 'broken';
    return frameOf('H264', joinUnits(units), timestamp, traits);
  }
}

/** Adds the payloads' units to `units`. At the first fault it stops, and returns false. */
function unpack(payloads: Uint8Array[], units: Uint8Array[]): boolean {
  let fragments: Uint8Array[] | undefined;
  for (const payload of payloads) {
    if (units.length > MAX_UNITS_IN_FRAME) return false;
    if (payload.length === 0) continue;
    const type = unitType(payload);
    if (type === FU_A) {
      const starts = (payload[1] & START) !== 0;
      if (payload.length < FU_HEADER_BYTES || starts !== (fragments === undefined)) return false;
      fragments ??= [Uint8Array.of((payload[0] & 0xe0) | (payload[1] & 0x1f))];
      fragments[0][0] |= payload[0] & 0x80;
      fragments.push(payload.subarray(FU_HEADER_BYTES));
      if ((payload[1] & END) === 0) continue;
      units.push(concatenate(fragments));
      fragments = undefined;
    } else if (fragments || INTERLEAVED_TYPES.includes(type)) return false;
    else if (type !== STAP_A) units.push(payload);
    else if (!unpackAggregate(payload, units)) return false;
  }
  return fragments === undefined;
}

function unpackAggregate(payload: Uint8Array, units: Uint8Array[]): boolean {
  let at = 1;
  while (at + 2 <= payload.length) {
    const end = at + 2 + ((payload[at] << 8) | payload[at + 1]);
    if (end > payload.length) return false;
    if (end > at + 2) units.push(payload.subarray(at + 2, end));
    at = end;
  }
  return at === payload.length;
}

export class H264Packetizer implements Packetizer {
  constructor(private readonly format: H264Format) {}

  split(frame: VideoFrame): Payload[] | undefined {
    if (frame.codec !== 'H264') return undefined;
    const canFragment = this.format.packetizationMode === 1;
    const mostBytes = canFragment ? MAX_PAYLOAD_BYTES : LARGEST_MODE_0_UNIT_BYTES;
    const payloads: Payload[] = [];
    for (const unit of unitsOf(frame.data)) {
      if (!isKept(unit)) continue;
      if (unit.length <= mostBytes) payloads.push({ header: NO_HEADER, body: unit });
      else if (canFragment) fragment(unit, payloads);
      else if (unitType(unit) !== UNIT.sei) return undefined;
    }
    return payloads.length > 0 ? payloads : undefined;
  }
}

function fragment(unit: Uint8Array, payloads: Payload[]): void {
  const headerWith = (flags: number): Uint8Array =>
    Uint8Array.of((unit[0] & 0xe0) | FU_A, flags | unitType(unit));
  const middle = headerWith(0);
  const pieces = evenPieces(unit.subarray(1), MAX_PAYLOAD_BYTES - FU_HEADER_BYTES);
  pieces.forEach((body, i) => {
    const header = i === 0 ? headerWith(START) : i === pieces.length - 1 ? headerWith(END) : middle;
    payloads.push({ header, body });
  });
}
