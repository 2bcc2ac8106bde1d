import { CODECS, type CodecName } from '../codecs/codec.js';
import { KEYS } from '../../support/keys.js';
import { EVENT_BYTES } from './dtmf-receiver.js';
import { type RtpPacket, sequenceLead } from './packet.js';
import type { StreamConfig } from './stream-config.js';

const RESERVED_EVENT_BIT = 0x40;
/** G.711 and G.722 payloads are multiples of 5 ms. */
const BYTES_IN_5_MS = 40;
/** 2.5 ms in timestamp units. Opus frames are multiples of that. */
const OPUS_STEP = CODECS.opus.clockRate / 400;

interface Meanings {
  /** The likeliest first. */
  codecs: CodecName[];
  eventClockRates: number[];
}

function looksLikeEvent({ data, payloadAt, payloadBytes }: RtpPacket): boolean {
  if (payloadBytes !== EVENT_BYTES) return false;
  return data[payloadAt] <= KEYS.length && !(data[payloadAt + 1] & RESERVED_EVENT_BIT);
}

/**
 * Maps incoming payload types to codecs. An answer may map a payload type differently from the
 * offer, and peers send with either mapping (RFC 3264 5.1). Then the packet's content decides.
 */
export class PayloadTypeMap {
  private readonly meanings = new Map<number, Meanings>();
  /** The last packet that could have been either Opus or a codec of fixed size. */
  private readonly last = { sequence: 0, timestamp: 0, bytes: 0, isOpus: false };

  constructor({ receiveFormats, eventFormats }: StreamConfig) {
    for (const { payloadType, codec } of receiveFormats) this.entry(payloadType).codecs.push(codec);
    for (const { payloadType, clockRate } of eventFormats) {
      this.entry(payloadType).eventClockRates.push(clockRate);
    }
  }

  isAmbiguous(payloadType: number): boolean {
    const meanings = this.meanings.get(payloadType);
    return !!meanings && meanings.codecs.length + meanings.eventClockRates.length > 1;
  }

  /** Undefined if the packet is not audio in a negotiated codec. */
  codecOf(packet: RtpPacket): CodecName | undefined {
    const meanings = this.meanings.get(packet.payloadType);
    if (!meanings || (meanings.eventClockRates.length > 0 && looksLikeEvent(packet))) return;
    const { codecs } = meanings;
    if (codecs.length < 2 || !codecs.includes('opus')) return codecs[0];
    return this.isOpus(packet) ? 'opus' : codecs[codecs[0] === 'opus' ? 1 : 0];
  }

  /** The possible clock rates of telephone events with this payload type, the likeliest first. */
  eventClockRates(payloadType: number): number[] | undefined {
    const rates = this.meanings.get(payloadType)?.eventClockRates;
    return rates?.length ? rates : undefined;
  }

  private entry(payloadType: number): Meanings {
    const meanings = this.meanings.get(payloadType) ?? { codecs: [], eventClockRates: [] };
    this.meanings.set(payloadType, meanings);
    return meanings;
  }

  /** Any payload could be Opus, but the other codecs advance the timestamp by one for each byte. */
  private isOpus({ sequence, timestamp, payloadBytes }: RtpPacket): boolean {
    const { last } = this;
    const step = (timestamp - last.timestamp) | 0;
    const follows = sequenceLead(sequence, last.sequence) === 1;
    if (payloadBytes % BYTES_IN_5_MS !== 0) last.isOpus = true;
    else if (follows && step === last.bytes) last.isOpus = false;
    else if (follows && step % OPUS_STEP === 0) last.isOpus = true;
    last.sequence = sequence;
    last.timestamp = timestamp;
    last.bytes = payloadBytes;
    return last.isOpus;
  }
}
