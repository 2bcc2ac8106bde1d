import { isDeepStrictEqual } from 'node:util';
import { CODECS, FRAME_MS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import type { CodecName, Encoder, OpusPreferences } from '../codecs/codec.js';
import { G711 } from '../codecs/g711.js';
import { createEncoder, sharedFormatOf } from '../codecs/registry.js';
import { EncodedFrame, type EncodingFormat } from '../codecs/frame-encoder.js';
import type { SharedAudio } from './sharing/shared-audio.js';
import { CallEncoder } from './sharing/call-encoder.js';
import { type AudioSource, encodeFrom, FramePairer } from './sharing/frame-pairer.js';
import { pooledRandom } from '../../support/random.js';
import { HEADER_BYTES, MARKER_BIT, outgoing, VERSION_BITS, write16, write32 } from './packet.js';
import type { PacketSender } from './packet.js';
import { Repacketiser } from './repacketiser.js';
import { isG711, type StreamConfig } from './stream-config.js';

// DTX applies only to digital silence: libopus's own would take a steady tone or music for noise.
const DTX_AFTER_MS = 200;
const DTX_INTERVAL_MS = 400;

const SILENCE = new Int16Array(WIDE_FRAME_SAMPLES);
const unshared = new EncodedFrame();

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
  private readonly enabled: boolean;
  /** Set if each frame goes out at once as one G.711 packet. */
  private readonly directLaw: G711 | undefined;
  // While it is enabled it has one of these two, as its codec's frames are shared or not.
  private readonly stream: CallEncoder | undefined;
  private readonly encoder: Encoder | undefined;
  // When packets are not one tick long it has one of these two.
  private readonly pairer: FramePairer | undefined;
  private readonly repacketiser: Repacketiser | undefined;
  private readonly packetMs: number;
  /** How long it has been sending silence, if the peer wants DTX. */
  private silentMs = 0;
  private lossShare = 0;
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
    this.frameUnits = ((CODECS[codec].clockRate * FRAME_MS) / 1000) | 0;
    // Opus has no 30 ms frame, and its receivers take any length (RFC 7587 4.2).
    this.packetMs = codec === 'opus' && config.ptimeMs === 30 ? FRAME_MS : config.ptimeMs;
    this.needsHalfTick = this.packetMs % FRAME_MS !== 0;
    if (!this.enabled) return;
    const format = this.formatFor(0);
    if (format) this.stream = new CallEncoder(format);
    else this.encoder = createEncoder(codec);
    if (this.stream && format?.ticks === 2) this.pairer = new FramePairer(this.stream);
    else if (this.packetMs !== FRAME_MS) this.repacketiser = new Repacketiser();
    else if (this.encoder instanceof G711) this.directLaw = this.encoder;
  }

  private static isEnabled(config: StreamConfig): boolean {
    return config.send && config.remote !== undefined;
  }

  get takesNarrowPrompts(): boolean {
    return this.stream !== undefined && !this.pairer;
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

  /** `share` is the receiver's packet loss, from 0 to 1. */
  expectLoss(share: number): void {
    if (!this.opus?.fec || share === this.lossShare) return;
    this.lossShare = share;
    this.stream?.changeFormat(this.formatFor(share)!);
  }

  sendPcm(pcm: Int16Array): void {
    const { stream, encoder, directLaw } = this;
    if (directLaw) {
      this.sendNow(directLaw.encode(pcm, 0, NARROW_FRAME_SAMPLES, outgoing, HEADER_BYTES));
    } else if (stream) {
      this.sendFrom(stream, 'live', pcm);
    } else if (encoder) {
      const samples = (CODECS[this.codec].sampleRate * FRAME_MS) / 1000;
      unshared.bytes = encoder.encode(pcm, 0, samples, unshared.data, 0);
      this.sendEncoded(unshared);
    } else this.advance();
  }

  sendPrompt(pcm: Int16Array, isFirst: boolean): void {
    const { stream } = this;
    if (!stream) return this.sendPcm(pcm);
    if (isFirst) stream.startPrompt();
    this.sendFrom(stream, 'prompt', pcm);
  }

  sendShared(audio: SharedAudio, pcm: Int16Array | undefined): void {
    const { stream } = this;
    if (!stream) return this.sendPcm(pcm ?? SILENCE);
    this.sendFrom(stream, audio, pcm);
  }

  sendG711(payload: Uint8Array): void {
    if (this.directLaw) {
      outgoing.set(payload, HEADER_BYTES);
      this.sendNow(NARROW_FRAME_SAMPLES);
    } else if (!isG711(this.codec)) {
      throw new Error(`G.711 bytes cannot be sent on a stream of ${this.codec}`);
    } else if (this.enabled) {
      unshared.data.set(payload);
      unshared.bytes = NARROW_FRAME_SAMPLES;
      this.sendEncoded(unshared);
    } else this.advance();
  }

  sendSilence(): void {
    if (this.stream) return this.sendFrom(this.stream, 'silence', undefined);
    if (!this.directLaw) return this.sendPcm(SILENCE);
    outgoing.fill(this.directLaw.silence, HEADER_BYTES, HEADER_BYTES + NARROW_FRAME_SAMPLES);
    this.sendNow(NARROW_FRAME_SAMPLES);
  }

  /** Sends one packet, if enough audio waits. */
  sendWaiting(): void {
    const { repacketiser, packetMs } = this;
    if (repacketiser && repacketiser.waitingMs >= packetMs) this.sendPacket(repacketiser, packetMs);
  }

  /** Sends the buffered audio as a short packet, so that replacing this sender leaves no gap. */
  flush(): void {
    const { repacketiser } = this;
    if (repacketiser?.waitingMs) this.sendPacket(repacketiser, repacketiser.waitingMs);
    const half = this.pairer?.flush();
    if (half) this.sendWhole(half, FRAME_MS);
  }

  close(): void {
    this.stream?.close();
    this.encoder?.close();
  }

  private formatFor(lossShare: number): EncodingFormat | undefined {
    return sharedFormatOf(this.codec, { ptimeMs: this.packetMs, opus: this.opus, lossShare });
  }

  private sendFrom(stream: CallEncoder, source: AudioSource, pcm: Int16Array | undefined): void {
    if (!this.pairer) return this.sendEncoded(encodeFrom(stream, source, pcm));
    const frame = this.pairer.add(source, pcm);
    this.advance();
    if (frame) this.sendWhole(frame, 2 * FRAME_MS);
  }

  private sendEncoded(frame: EncodedFrame): void {
    const { repacketiser } = this;
    if (!repacketiser) {
      this.advance();
      return this.sendWhole(frame, FRAME_MS);
    }
    // A packet is left if the half tick was missed.
    this.sendWaiting();
    this.countSilence(frame, FRAME_MS);
    repacketiser.add(frame);
    this.advance();
    // A 30 ms packet that ends with this frame leaves at the half tick, 30 ms after the last.
    if (!this.needsHalfTick || repacketiser.waitingMs > this.packetMs) this.sendWaiting();
  }

  /** Sends a frame of `ms` that ends with this tick as one packet. */
  private sendWhole(frame: EncodedFrame, ms: number): void {
    this.countSilence(frame, ms);
    outgoing.set(frame.data, HEADER_BYTES);
    this.send(this.isSuppressed(0) ? 0 : frame.bytes, this.timestampBefore(ms));
  }

  private countSilence(frame: EncodedFrame, ms: number): void {
    this.silentMs = this.opus?.dtx && frame.isSilence ? this.silentMs + ms : 0;
    if (this.silentMs > DTX_AFTER_MS + DTX_INTERVAL_MS) this.silentMs -= DTX_INTERVAL_MS;
  }

  /** Under DTX, whether the packet that ends `aheadMs` before the newest audio is left out. */
  private isSuppressed(aheadMs: number): boolean {
    const dtxMs = this.silentMs - aheadMs - DTX_AFTER_MS;
    return dtxMs > 0 && dtxMs <= DTX_INTERVAL_MS - this.packetMs;
  }

  private sendPacket(repacketiser: Repacketiser, ms: number): void {
    const timestamp = this.timestampBefore(repacketiser.waitingMs);
    const bytes = repacketiser.take(ms);
    this.send(this.isSuppressed(repacketiser.waitingMs) ? 0 : bytes, timestamp);
  }

  private timestampBefore(ms: number): number {
    return (this.timestamp - (ms * this.frameUnits) / FRAME_MS) | 0;
  }

  private advance(): void {
    this.timestamp = (this.timestamp + this.frameUnits) | 0;
  }

  /** Sends this tick's G.711, which is in `outgoing`. */
  private sendNow(bytes: number): void {
    const { timestamp } = this;
    this.advance();
    this.send(bytes, timestamp);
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
