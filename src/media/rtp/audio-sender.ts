import { isDeepStrictEqual } from 'node:util';
import { CODECS, FRAME_MS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import type { CodecName, Encoder, OpusPreferences } from '../codecs/codec.js';
import { G711 } from '../codecs/g711.js';
import { createEncoder } from '../codecs/registry.js';
import { pooledRandom } from '../../support/random.js';
import { HEADER_BYTES, MARKER_BIT, outgoing, VERSION_BITS, write16, write32 } from './packet.js';
import type { PacketSender } from './packet.js';
import type { StreamConfig } from './stream-config.js';

const SILENCE = new Int16Array(WIDE_FRAME_SAMPLES);
const expanded = new Int16Array(NARROW_FRAME_SAMPLES);

export interface SenderState {
  ssrc: number;
  sequence: number;
  /** The timestamp of the next frame. */
  timestamp: number;
  /** Packets sent in the whole call, and how many of them had an earlier SSRC. */
  packets: number;
  earlierPackets: number;
  /** Payload bytes sent with the current SSRC. */
  octets: number;
}

export function newSenderState(): SenderState {
  const random = pooledRandom(10);
  return {
    ssrc: random.readInt32BE(0),
    // The lower half only: an early wrap confuses an SRTP receiver that missed the first packets.
    sequence: random.readUInt16BE(4) >> 1,
    timestamp: random.readInt32BE(6),
    packets: 0,
    earlierPackets: 0,
    octets: 0,
  };
}

/** A new SSRC whose timestamps continue. Its reports count from 0 (RFC 3550 6.4.1). */
export function withNewSsrc({ timestamp, packets }: SenderState): SenderState {
  return { ...newSenderState(), timestamp, packets, earlierPackets: packets };
}

/** Turns one frame a tick into packets of the agreed length. */
export class AudioSender {
  private readonly ssrc: number;
  private sequence: number;
  private timestamp: number;
  private packets: number;
  private octets: number;
  private marker = MARKER_BIT;
  private readonly payloadType: number;
  private readonly frameUnits: number;
  private readonly frameSamples: number;
  private readonly enabled: boolean;
  /** Set if each frame goes out at once as one G.711 packet. */
  private readonly directLaw: G711 | undefined;
  private readonly encoder: Encoder;
  /** Audio that waits for its packet. Absent when packets are one frame long. */
  private readonly waiting: Int16Array | undefined;
  private waitingSamples = 0;
  private readonly packetSamples: number;
  private readonly codec: CodecName;
  private readonly ptimeMs: number;
  private readonly opus: OpusPreferences | undefined;
  private readonly earlierPackets: number;
  readonly needsHalfTick: boolean;

  constructor(
    config: StreamConfig,
    private readonly transport: PacketSender,
    state: SenderState,
  ) {
    const { codec, payloadType } = config.format;
    const { sampleRate, clockRate } = CODECS[codec];
    this.ssrc = state.ssrc | 0;
    this.sequence = state.sequence | 0;
    this.timestamp = state.timestamp | 0;
    this.packets = state.packets;
    this.earlierPackets = state.earlierPackets;
    this.opus = config.opus;
    this.octets = state.octets | 0;
    this.codec = codec;
    this.ptimeMs = config.ptimeMs;
    this.payloadType = payloadType;
    this.enabled = AudioSender.isEnabled(config);
    this.frameUnits = ((clockRate * FRAME_MS) / 1000) | 0;
    this.frameSamples = ((sampleRate * FRAME_MS) / 1000) | 0;
    // Opus has no 30 ms frame, and its receivers take any length (RFC 7587 4.2).
    const packetMs = codec === 'opus' && config.ptimeMs === 30 ? FRAME_MS : config.ptimeMs;
    this.packetSamples = ((sampleRate * packetMs) / 1000) | 0;
    this.needsHalfTick = packetMs % FRAME_MS !== 0;
    this.encoder = createEncoder(codec, config.opus);
    if (packetMs !== FRAME_MS) this.waiting = new Int16Array(2 * this.frameSamples);
    else if (this.enabled && this.encoder instanceof G711) this.directLaw = this.encoder;
  }

  private static isEnabled(config: StreamConfig): boolean {
    return config.send && config.remote !== undefined;
  }

  /** Whether this sender can be kept unchanged for `config`. */
  matches(config: StreamConfig): boolean {
    return (
      config.format.codec === this.codec &&
      config.format.payloadType === this.payloadType &&
      config.ptimeMs === this.ptimeMs &&
      isDeepStrictEqual(config.opus, this.opus) &&
      AudioSender.isEnabled(config) === this.enabled
    );
  }

  state(): SenderState {
    const { ssrc, sequence, timestamp, packets, earlierPackets, octets } = this;
    return { ssrc, sequence, timestamp, packets, earlierPackets, octets };
  }

  expectLoss(share: number): void {
    this.encoder.expectLoss?.(share);
  }

  sendPcm(frame: Int16Array): void {
    const { waiting, frameSamples, packetSamples, timestamp } = this;
    if (!this.enabled) {
      this.advance();
    } else if (!waiting) {
      this.advance();
      this.send(this.encoder.encode(frame, 0, frameSamples, outgoing, HEADER_BYTES), timestamp);
    } else {
      this.sendWaiting();
      for (let i = 0; i < frameSamples; i++) waiting[this.waitingSamples++] = frame[i];
      this.advance();
      // A 30 ms packet that ends with this frame leaves at the half tick, 30 ms after the last.
      if (!this.needsHalfTick || this.waitingSamples > packetSamples) this.sendWaiting();
    }
  }

  sendG711(payload: Uint8Array): void {
    if (this.directLaw) {
      outgoing.set(payload, HEADER_BYTES);
      this.sendDirect();
    } else if (this.encoder instanceof G711) {
      if (this.enabled) this.encoder.decode(payload, 0, NARROW_FRAME_SAMPLES, expanded, 0);
      this.sendPcm(expanded);
    } else {
      throw new Error(`G.711 bytes cannot be sent on a stream of ${this.codec}`);
    }
  }

  sendSilence(): void {
    if (!this.directLaw) return this.sendPcm(SILENCE);
    outgoing.fill(this.directLaw.silence, HEADER_BYTES, HEADER_BYTES + NARROW_FRAME_SAMPLES);
    this.sendDirect();
  }

  /** Sends one packet, if enough audio waits. */
  sendWaiting(): void {
    if (this.waitingSamples >= this.packetSamples) this.sendFromWaiting(this.packetSamples);
  }

  /** Sends the buffered audio as a short packet, so that replacing this sender leaves no gap. */
  flush(): void {
    if (this.waitingSamples > 0) this.sendFromWaiting(this.waitingSamples);
  }

  close(): void {
    this.encoder.close();
  }

  private sendFromWaiting(samples: number): void {
    const { waiting, waitingSamples } = this;
    if (!waiting) return;
    const bytes = this.encoder.encode(waiting, 0, samples, outgoing, HEADER_BYTES);
    waiting.copyWithin(0, samples, waitingSamples);
    this.waitingSamples -= samples;
    this.send(bytes, (this.timestamp - (waitingSamples * this.frameUnits) / this.frameSamples) | 0);
  }

  private advance(): void {
    this.timestamp = (this.timestamp + this.frameUnits) | 0;
  }

  private sendDirect(): void {
    const { timestamp } = this;
    this.advance();
    this.send(NARROW_FRAME_SAMPLES, timestamp);
  }

  private send(payloadBytes: number, timestamp: number): void {
    // The packet after a pause has the marker (RFC 3551 4.1).
    if (payloadBytes === 0) return void (this.marker = MARKER_BIT);
    outgoing[0] = VERSION_BITS;
    outgoing[1] = this.marker | this.payloadType;
    write16(outgoing, 2, this.sequence);
    write32(outgoing, 4, timestamp);
    write32(outgoing, 8, this.ssrc);
    this.marker = 0;
    this.sequence = (this.sequence + 1) & 0xffff;
    this.packets++;
    this.octets = (this.octets + payloadBytes) | 0;
    this.transport.sendMedia(outgoing, HEADER_BYTES + payloadBytes);
  }
}
