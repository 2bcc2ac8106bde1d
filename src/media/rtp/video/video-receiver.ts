import { isDeepStrictEqual } from 'node:util';
import { VIDEO_UNITS_PER_MS, type VideoFrame, type VideoTraits } from '../../codecs/video/frame.js';
import { isParameterSet, unitsOf } from '../../codecs/video/h264.js';
import type { RtpPacket } from '../packet.js';
import { Reception } from '../reception.js';
import type { Feedback } from './feedback.js';
import { type AssemblyListener, FrameAssembler } from './frame-assembler.js';
import { type OrderListener, PacketOrder, type VideoPacket } from './packet-order.js';
import { codecShownBy } from './peek.js';
import { RefreshRequests } from './refresh-requests.js';
import { Timeline } from './timeline.js';
import type { VideoConfig, VideoFormat } from './video-config.js';

/** How long a missing packet is waited for: three ticks, or time to ask for it three times. */
const REORDER_WAIT_MS = 60;
const NACK_WAIT_MS = 300;

/** Plain data. */
export interface VideoReceiverState {
  /** Of the last packet; until then, the one that we send. */
  format: VideoFormat;
  reception: Reception;
  timeline: Timeline;
  requests: RefreshRequests;
  frames: number;
  lastFrameMs: number;
  traits: VideoTraits | undefined;
  /** Of the last refresh frame: some senders never send them again. */
  parameterSets: Uint8Array[];
}

function offeredSets(format: VideoFormat): Uint8Array[] | undefined {
  return format.codec === 'H264' ? format.parameterSets : undefined;
}

/** Turns the peer's packets into frames that decode, and knows what to ask of the peer. */
export class VideoReceiver implements OrderListener, AssemblyListener {
  readonly state: VideoReceiverState;
  private isWanted = false;
  /** Whether every frame since a refresh frame has been delivered. */
  private unbroken = false;
  private readonly order: PacketOrder;
  private assembler: FrameAssembler;
  /** Of the last packet, if that number has only one meaning. */
  private payloadType = -1;

  constructor(
    private config: VideoConfig,
    private readonly deliver: (frame: VideoFrame, arrivedMs: number) => void,
    carried?: VideoReceiverState,
  ) {
    this.state = {
      ...(carried ?? { frames: 0, lastFrameMs: -Infinity, traits: undefined, parameterSets: [] }),
      format: carried?.format ?? config.format,
      reception: Object.assign(new Reception(), carried?.reception),
      timeline: Object.assign(new Timeline(), carried?.timeline),
      requests: Object.assign(new RefreshRequests(), carried?.requests),
    };
    this.state.reception.setClockRate(1000 * VIDEO_UNITS_PER_MS);
    this.order = new PacketOrder(this.state.reception, this);
    this.assembler = this.newAssembler();
  }

  get wanted(): boolean {
    return this.isWanted;
  }

  set wanted(wanted: boolean) {
    if (this.isWanted && !wanted) this.state.requests.end();
    this.isWanted = wanted;
  }

  reconfigure(config: VideoConfig): void {
    const former = this.config;
    this.config = config;
    this.payloadType = -1;
    if (!isDeepStrictEqual(config.format, former.format)) this.use(config.format);
    else if (config.receive !== former.receive) this.use(this.state.format);
  }

  add(packet: RtpPacket, nowMs: number): void {
    const { data, payloadAt, payloadBytes, ssrc, sequence, timestamp, marker, payloadType } =
      packet;
    const isVideo =
      payloadBytes > 0 &&
      this.config.receiveFormats.some((each) => each.payloadType === payloadType);
    const payload = isVideo ? data.subarray(payloadAt, payloadAt + payloadBytes) : undefined;
    this.state.reception.received++;
    this.order.add({ ssrc, sequence, timestamp, marker, payloadType, payload, arrivedMs: nowMs });
  }

  sourceChanged(): void {
    this.order.forgetFormer();
  }

  giveUpOnLate(nowMs: number): void {
    this.order.giveUp(nowMs - (this.asksAgain ? NACK_WAIT_MS : REORDER_WAIT_MS));
  }

  /** What is to be asked of the peer now. It counts as sent. */
  takeFeedback(nowMs: number): Feedback | undefined {
    // Feedback must name the peer's SSRC.
    if (!this.config.receive || !this.order.hasSource) return undefined;
    const { requests } = this.state;
    const missing = this.asksAgain ? this.order.takeMissing(nowMs) : [];
    const feedback = { pictureLost: false, missing };
    if (!requests.isDue(nowMs)) return missing.length > 0 ? feedback : undefined;
    requests.write(feedback, this.config.feedback, nowMs);
    if (!this.isWanted) requests.end();
    return feedback;
  }

  packet(packet: VideoPacket): void {
    if (!this.config.receive || !packet.payload) return;
    this.state.lastFrameMs = Math.max(this.state.lastFrameMs, packet.arrivedMs);
    if (packet.payloadType !== this.payloadType)
      this.followFormat(packet.payloadType, packet.payload);
    this.assembler.add(packet);
  }

  gap(): void {
    this.assembler.gap();
    this.damaged(false);
  }

  restart(): void {
    this.assembler.restart();
    this.state.timeline.untie();
    this.state.requests.renew();
    this.unbroken = false;
  }

  takesPredicted(): boolean {
    return this.isWanted && this.unbroken;
  }

  whole(frame: VideoFrame | undefined, arrivedMs: number): void {
    const { state } = this;
    state.frames++;
    if (frame?.refresh) {
      state.traits = frame.refresh;
      state.requests.end();
      const units = frame.codec === 'H264' ? unitsOf(frame.data) : [];
      state.parameterSets = units.filter(isParameterSet).map((unit) => new Uint8Array(unit));
    }
    this.unbroken = this.isWanted && !!frame && (this.unbroken || !!frame.refresh);
    if (frame && this.unbroken) {
      const timestamp = state.timeline.place(frame.timestamp, !!frame.refresh, arrivedMs) >>> 0;
      this.deliver({ ...frame, timestamp }, arrivedMs);
    } else if (this.isWanted && !state.requests.reason) state.requests.ask('start');
  }

  damaged(mayBeRefresh: boolean): void {
    const { requests } = this.state;
    if (this.isWanted) {
      if (!requests.reason) requests.ask(this.unbroken ? 'loss' : 'start');
      else if (mayBeRefresh) requests.renew();
    }
    this.unbroken = false;
  }

  private get asksAgain(): boolean {
    return this.isWanted && this.config.feedback.nack;
  }

  /** The peer may send any format on either side's list (RFC 3264 5.1). */
  private followFormat(payloadType: number, payload: Uint8Array): void {
    const formats = this.config.receiveFormats
      .filter((each) => each.payloadType === payloadType)
      .map(({ format }) => format);
    this.payloadType = formats.length === 1 ? payloadType : -1;
    const codec = codecShownBy(payload) ?? this.state.format.codec;
    const format = formats.find((each) => each.codec === codec) ?? formats.at(0);
    if (format && !isDeepStrictEqual(format, this.state.format)) this.use(format);
  }

  private use(format: VideoFormat): void {
    const { state } = this;
    if (format.codec !== state.format.codec) state.traits = undefined;
    // Sets from a new offer are newer than those that the stream has shown.
    if (!isDeepStrictEqual(offeredSets(format), offeredSets(state.format)))
      state.parameterSets = [];
    state.format = format;
    this.assembler = this.newAssembler();
    this.unbroken = false;
  }

  private newAssembler(): FrameAssembler {
    const { format } = this.state;
    if (format.codec !== 'H264') return new FrameAssembler(format, this);
    const parameterSets = [...format.parameterSets, ...this.state.parameterSets];
    return new FrameAssembler({ ...format, parameterSets }, this);
  }
}
