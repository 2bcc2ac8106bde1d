import { isDeepStrictEqual } from 'node:util';
import { VIDEO_UNITS_PER_MS, type VideoFrame } from '../../codecs/video/frame.js';
import {
  HEADER_BYTES,
  MARKER_BIT,
  VERSION_BITS,
  type PacketSender,
  write16,
  write32,
} from '../packet.js';
import { newSenderState, type SenderState, withNewSsrc } from '../audio-sender.js';
import { TAG_BYTES } from '../srtp/suites.js';
import { MAX_FRAME_BYTES } from './frame-assembler.js';
import { LARGEST_MODE_0_UNIT_BYTES } from './payloads/h264.js';
import { createPacketizer, type Packetizer } from './payloads/index.js';
import { MAX_PAYLOAD_BYTES } from './payloads/payload.js';
import { RetransmissionBuffer } from './retransmission-buffer.js';
import { type QueuedFrame, SendQueue } from './send-queue.js';
import { TimestampMapper } from './timestamp-mapper.js';
import type { VideoConfig } from './video-config.js';

const BYTES_AROUND_PAYLOAD = HEADER_BYTES + Math.max(...Object.values(TAG_BYTES));
// The sockets copy a buffer whole, so the large one is only for the packets that need it.
const usualPacket = new Uint8Array(MAX_PAYLOAD_BYTES + BYTES_AROUND_PAYLOAD);
const largePacket = new Uint8Array(LARGEST_MODE_0_UNIT_BYTES + BYTES_AROUND_PAYLOAD);

/** Under SRTP, `sendMedia` must leave the encrypted packet in the buffer that it was given. */
export interface VideoPacketSender extends PacketSender {
  /** Sends a packet that `sendMedia` has sent before, as it is: without encrypting it again. */
  resendMedia(packet: Uint8Array, bytes: number): void;
}

/** Plain data. */
export interface VideoSenderState {
  /** Its `timestamp` is the RTP timestamp at time 0 on our clock. */
  stream: SenderState;
  timestamps: TimestampMapper;
  frames: number;
  lastKeyframeMs: number;
}

function isSending({ send, remote }: VideoConfig): boolean {
  return send && remote !== undefined;
}

/** The settings whose change means that the peer needs a keyframe. */
function keyframeSettingsOf(config: VideoConfig): unknown[] {
  const { format, payloadType, remote } = config;
  const mode = format.codec === 'H264' && format.packetizationMode;
  // The key is one: packets with a new key may arrive before the SDP that has it, and be dropped.
  const key = config.srtp?.ours.secret;
  return [isSending(config), format.codec, mode, payloadType, remote?.address, remote?.port, key];
}

/** Sends frames from changing sources as one continuous RTP stream. */
export class VideoSender {
  readonly state: VideoSenderState;
  private needsKeyframe = true;
  private queue = new SendQueue();
  private packetizer: Packetizer;
  /** Made with the first packet for a peer that sends NACKs. */
  private retransmissions: RetransmissionBuffer | undefined = undefined;

  constructor(
    private config: VideoConfig,
    private readonly transport: VideoPacketSender,
    private readonly onKeyframeNeeded: () => void,
    restored?: VideoSenderState,
  ) {
    this.state = {
      ...(restored ?? { stream: newSenderState(), frames: 0, lastKeyframeMs: -Infinity }),
      timestamps: Object.assign(new TimestampMapper(), restored?.timestamps),
    };
    this.packetizer = createPacketizer(config.format);
  }

  reconfigure(config: VideoConfig): void {
    const former = this.config;
    this.config = config;
    if (!config.feedback.nack) this.retransmissions = undefined;
    if (isDeepStrictEqual(keyframeSettingsOf(config), keyframeSettingsOf(former))) return;
    // VP8's picture numbers run on for as long as the codec does.
    if (config.format.codec !== 'VP8' || former.format.codec !== 'VP8') {
      this.packetizer = createPacketizer(config.format);
    }
    this.startAgain();
  }

  /** Switches to a new SSRC, starting with a keyframe. */
  changeSsrc(): void {
    this.state.stream = withNewSsrc(this.state.stream);
    this.startAgain();
  }

  cut(dropWaiting: boolean): void {
    this.needsKeyframe = true;
    this.state.timestamps.reset();
    if (dropWaiting) this.queue.dropWaiting();
  }

  send(frame: VideoFrame, nowMs: number): boolean {
    const isKeyframe = frame.keyframe !== undefined;
    if (!isSending(this.config) || (this.needsKeyframe && !isKeyframe)) return false;
    const bytes = frame.data.length;
    const payloads = bytes <= MAX_FRAME_BYTES ? this.packetizer.split(frame) : undefined;
    this.needsKeyframe = !payloads;
    if (!payloads) return false;
    const { stream, timestamps } = this.state;
    const timestamp = (stream.timestamp + timestamps.map(frame.timestamp, isKeyframe, nowMs)) | 0;
    const taken = this.queue.push({
      payloads,
      sent: 0,
      timestamp,
      bytes,
      isKeyframe,
      queuedMs: nowMs,
    });
    if (!taken) this.overflow();
    return taken;
  }

  resend(sequences: number[]): void {
    for (const sequence of sequences) this.retransmissions?.request(sequence);
  }

  /** Returns how many packets were sent. */
  tick(nowMs: number, mostPackets: number): number {
    if (!this.queue.trim(nowMs)) this.overflow();
    let count = 0;
    for (; count < mostPackets; count++) {
      const again = this.retransmissions?.take(nowMs);
      const { first } = this.queue;
      if (again) this.transport.resendMedia(again, again.length);
      else if (first) this.sendNext(first, nowMs);
      else break;
    }
    return count;
  }

  /** Sends the rest of a frame that has begun, and drops the others. */
  finish(nowMs: number): void {
    this.cut(true);
    while (this.queue.first) this.sendNext(this.queue.first, nowMs);
  }

  /** For a sender report. */
  streamAt(nowMs: number): SenderState {
    const { stream } = this.state;
    return { ...stream, timestamp: stream.timestamp + Math.round(nowMs * VIDEO_UNITS_PER_MS) };
  }

  private startAgain(): void {
    this.retransmissions = undefined;
    this.queue = new SendQueue();
    this.needsKeyframe = true;
    if (isSending(this.config)) this.onKeyframeNeeded();
  }

  private overflow(): void {
    this.needsKeyframe = true;
    this.onKeyframeNeeded();
  }

  private sendNext(frame: QueuedFrame, nowMs: number): void {
    const { state, config } = this;
    const { stream } = state;
    const { sequence } = stream;
    const { header, body } = frame.payloads[frame.sent++];
    const isLast = frame.sent === frame.payloads.length;
    const outgoing = header.length + body.length > MAX_PAYLOAD_BYTES ? largePacket : usualPacket;
    outgoing[0] = VERSION_BITS;
    outgoing[1] = (isLast ? MARKER_BIT : 0) | config.payloadType;
    write16(outgoing, 2, sequence);
    write32(outgoing, 4, frame.timestamp);
    write32(outgoing, 8, stream.ssrc);
    for (let i = 0; i < header.length; i++) outgoing[HEADER_BYTES + i] = header[i];
    outgoing.set(body, HEADER_BYTES + header.length);
    const bytes = HEADER_BYTES + header.length + body.length;
    stream.sequence = (sequence + 1) & 0xffff;
    stream.packets++;
    stream.octets = (stream.octets + bytes - HEADER_BYTES) | 0;
    this.transport.sendMedia(outgoing, bytes);
    if (config.feedback.nack) {
      const tagBytes = config.srtp ? TAG_BYTES[config.srtp.ours.suite] : 0;
      (this.retransmissions ??= new RetransmissionBuffer()).store(
        sequence,
        outgoing,
        bytes + tagBytes,
        nowMs,
      );
    }
    if (!isLast) return;
    this.queue.shift();
    state.frames++;
    if (frame.isKeyframe) state.lastKeyframeMs = nowMs;
  }
}
