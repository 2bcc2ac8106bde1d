import { isDeepStrictEqual } from 'node:util';
import { VIDEO_UNITS_PER_MS, type VideoFrame } from '../../codecs/video/frame.js';
import { HEADER_BYTES, MARKER_BIT, VERSION_BITS, type Wire, write16, write32 } from '../packet.js';
import { newSenderState, type SenderState, withNewSsrc } from '../sender.js';
import { TAG_BYTES } from '../srtp/suites.js';
import { MOST_FRAME_BYTES } from './frame-assembler.js';
import { LARGEST_MODE_0_UNIT_BYTES } from './payloads/h264.js';
import { createPacketizer, type Packetizer } from './payloads/index.js';
import { MOST_PAYLOAD_BYTES } from './payloads/payload.js';
import { SendHistory } from './send-history.js';
import { type QueuedFrame, SendQueue } from './send-queue.js';
import { Timeline } from './timeline.js';
import type { VideoConfig } from './video-config.js';

const BYTES_AROUND_PAYLOAD = HEADER_BYTES + Math.max(...Object.values(TAG_BYTES));
// The sockets copy a buffer whole, so the large one is only for the packets that need it.
const usualPacket = new Uint8Array(MOST_PAYLOAD_BYTES + BYTES_AROUND_PAYLOAD);
const largePacket = new Uint8Array(LARGEST_MODE_0_UNIT_BYTES + BYTES_AROUND_PAYLOAD);

/** Under SRTP, `sendMedia` must leave the encrypted packet in the buffer that it was given. */
export interface VideoWire extends Wire {
  /** Sends a packet that `sendMedia` has sent before, as it is: without encrypting it again. */
  resendMedia(packet: Uint8Array, bytes: number): void;
}

/** Plain data. */
export interface VideoSenderState {
  /** Its timestamp is that of the clock's zero. */
  stream: SenderState;
  timeline: Timeline;
  frames: number;
  lastRefreshMs: number;
}

function isSending({ send, remote }: VideoConfig): boolean {
  return send && remote !== undefined;
}

/** What decides whether the peer can go on from the packets that it has had. */
function termsOf(config: VideoConfig): unknown[] {
  const { format, payloadType, remote } = config;
  const mode = format.codec === 'H264' && format.packetizationMode;
  // Packets under a new key may overtake the answer that has it.
  const key = config.srtp?.ours.secret;
  return [isSending(config), format.codec, mode, payloadType, remote?.address, remote?.port, key];
}

/** Makes one unbroken stream of frames from any sources. */
export class VideoSender {
  readonly state: VideoSenderState;
  private needsRefresh = true;
  private queue = new SendQueue();
  private packetizer: Packetizer;
  /** Made with the first packet for a peer that sends NACKs. */
  private history: SendHistory | undefined = undefined;

  constructor(
    private config: VideoConfig,
    private readonly wire: VideoWire,
    private readonly onBreak: () => void,
    carried?: VideoSenderState,
  ) {
    this.state = {
      ...(carried ?? { stream: newSenderState(), frames: 0, lastRefreshMs: -Infinity }),
      timeline: Object.assign(new Timeline(), carried?.timeline),
    };
    this.packetizer = createPacketizer(config.format);
  }

  reconfigure(config: VideoConfig): void {
    const former = this.config;
    this.config = config;
    if (!config.feedback.nack) this.history = undefined;
    if (isDeepStrictEqual(termsOf(config), termsOf(former))) return;
    // VP8's picture numbers run on for as long as the codec does.
    if (config.format.codec !== 'VP8' || former.format.codec !== 'VP8') {
      this.packetizer = createPacketizer(config.format);
    }
    this.startAgain();
  }

  /** Goes on as a new source, from a refresh frame. */
  changeSsrc(): void {
    this.state.stream = withNewSsrc(this.state.stream);
    this.startAgain();
  }

  cut(dropWaiting: boolean): void {
    this.needsRefresh = true;
    this.state.timeline.untie();
    if (dropWaiting) this.queue.dropWaiting();
  }

  send(frame: VideoFrame, nowMs: number): boolean {
    const isRefresh = frame.refresh !== undefined;
    if (!isSending(this.config) || (this.needsRefresh && !isRefresh)) return false;
    const bytes = frame.data.length;
    const payloads = bytes <= MOST_FRAME_BYTES ? this.packetizer.split(frame) : undefined;
    this.needsRefresh = !payloads;
    if (!payloads) return false;
    const { stream, timeline } = this.state;
    const timestamp = (stream.timestamp + timeline.place(frame.timestamp, isRefresh, nowMs)) | 0;
    const taken = this.queue.push({
      payloads,
      sent: 0,
      timestamp,
      bytes,
      isRefresh,
      queuedMs: nowMs,
    });
    if (!taken) this.overflow();
    return taken;
  }

  resend(sequences: number[]): void {
    for (const sequence of sequences) this.history?.ask(sequence);
  }

  /** Returns how many packets went. */
  tick(nowMs: number, mostPackets: number): number {
    if (!this.queue.trim(nowMs)) this.overflow();
    let count = 0;
    for (; count < mostPackets; count++) {
      const again = this.history?.take(nowMs);
      const { first } = this.queue;
      if (again) this.wire.resendMedia(again, again.length);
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
    this.history = undefined;
    this.queue = new SendQueue();
    this.needsRefresh = true;
    if (isSending(this.config)) this.onBreak();
  }

  private overflow(): void {
    this.needsRefresh = true;
    this.onBreak();
  }

  private sendNext(frame: QueuedFrame, nowMs: number): void {
    const { state, config } = this;
    const { stream } = state;
    const { sequence } = stream;
    const { header, body } = frame.payloads[frame.sent++];
    const isLast = frame.sent === frame.payloads.length;
    const outgoing = header.length + body.length > MOST_PAYLOAD_BYTES ? largePacket : usualPacket;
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
    this.wire.sendMedia(outgoing, bytes);
    if (config.feedback.nack) {
      const tagBytes = config.srtp ? TAG_BYTES[config.srtp.ours.suite] : 0;
      (this.history ??= new SendHistory()).keep(sequence, outgoing, bytes + tagBytes, nowMs);
    }
    if (!isLast) return;
    this.queue.shift();
    state.frames++;
    if (frame.isRefresh) state.lastRefreshMs = nowMs;
  }
}
