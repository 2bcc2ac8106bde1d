import { isDeepStrictEqual } from 'node:util';
import { VIDEO_UNITS_PER_MS, type VideoFrame, type VideoTraits } from '../../codecs/video/frame.js';
import { isParameterSet, unitsOf } from '../../codecs/video/h264.js';
import type { RtpPacket } from '../packet.js';
import { ReceiverStats } from '../receiver-stats.js';
import type { RtcpFeedback } from './feedback.js';
import { type AssemblyListener, FrameAssembler } from './frame-assembler.js';
import { type ReorderListener, ReorderBuffer, type VideoPacket } from './reorder-buffer.js';
import { detectCodec } from './inspect-payload.js';
import { KeyframeRequester } from './keyframe-requester.js';
import { TimestampMapper } from './timestamp-mapper.js';
import type { VideoConfig, VideoFormat } from './video-config.js';

/** How long to wait for a missing packet: three ticks, or with NACK, time for three requests. */
const REORDER_WAIT_MS = 60;
const NACK_WAIT_MS = 300;

/** Plain data. */
export interface VideoReceiverState {
  /** The format of the last packet; before any, the format that we send. */
  format: VideoFormat;
  stats: ReceiverStats;
  timestamps: TimestampMapper;
  requests: KeyframeRequester;
  frames: number;
  lastFrameMs: number;
  traits: VideoTraits | undefined;
  /** The SPS and PPS of the last keyframe, kept because some senders send them only once. */
  parameterSets: Uint8Array[];
}

function offeredSets(format: VideoFormat): Uint8Array[] | undefined {
  return format.codec === 'H264' ? format.parameterSets : undefined;
}

/** Turns the peer's packets into decodable frames, and decides when to send NACK, PLI or FIR. */
export class VideoReceiver implements ReorderListener, AssemblyListener {
  readonly state: VideoReceiverState;
  private isWanted = false;
  /** Whether every frame since a keyframe has been delivered. */
  private decodable = false;
  private readonly reorder: ReorderBuffer;
  private assembler: FrameAssembler;
  /** The last packet's payload type, or -1 if it maps to more than one format. */
  private payloadType = -1;

  constructor(
    private config: VideoConfig,
    private readonly deliver: (frame: VideoFrame, arrivedMs: number) => void,
    restored?: VideoReceiverState,
  ) {
    this.state = {
      ...(restored ?? { frames: 0, lastFrameMs: -Infinity, traits: undefined, parameterSets: [] }),
      format: restored?.format ?? config.format,
      stats: Object.assign(new ReceiverStats(), restored?.stats),
      timestamps: Object.assign(new TimestampMapper(), restored?.timestamps),
      requests: Object.assign(new KeyframeRequester(), restored?.requests),
    };
    this.state.stats.setClockRate(1000 * VIDEO_UNITS_PER_MS);
    this.reorder = new ReorderBuffer(this.state.stats, this);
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
    this.state.stats.received++;
    this.reorder.add({ ssrc, sequence, timestamp, marker, payloadType, payload, arrivedMs: nowMs });
  }

  sourceChanged(): void {
    this.reorder.forgetFormerSsrc();
  }

  giveUpOnLate(nowMs: number): void {
    this.reorder.giveUp(nowMs - (this.usesNack ? NACK_WAIT_MS : REORDER_WAIT_MS));
  }

  /** The RTCP feedback that is due now. It is recorded as sent. */
  takeFeedback(nowMs: number): RtcpFeedback | undefined {
    // Feedback must name the peer's SSRC.
    if (!this.config.receive || !this.reorder.hasSource) return undefined;
    const { requests } = this.state;
    const missing = this.usesNack ? this.reorder.takeMissing(nowMs) : [];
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
    this.frameDamaged(false);
  }

  restart(): void {
    this.assembler.restart();
    this.state.timestamps.reset();
    this.state.requests.renew();
    this.decodable = false;
  }

  wantsPredicted(): boolean {
    return this.isWanted && this.decodable;
  }

  frameComplete(frame: VideoFrame | undefined, arrivedMs: number): void {
    const { state } = this;
    state.frames++;
    if (frame?.keyframe) {
      state.traits = frame.keyframe;
      state.requests.end();
      const units = frame.codec === 'H264' ? unitsOf(frame.data) : [];
      state.parameterSets = units.filter(isParameterSet).map((unit) => new Uint8Array(unit));
    }
    this.decodable = this.isWanted && !!frame && (this.decodable || !!frame.keyframe);
    if (frame && this.decodable) {
      const timestamp = state.timestamps.map(frame.timestamp, !!frame.keyframe, arrivedMs) >>> 0;
      this.deliver({ ...frame, timestamp }, arrivedMs);
    } else if (this.isWanted && !state.requests.reason) state.requests.request('start');
  }

  frameDamaged(mayBeKeyframe: boolean): void {
    const { requests } = this.state;
    if (this.isWanted) {
      if (!requests.reason) requests.request(this.decodable ? 'loss' : 'start');
      else if (mayBeKeyframe) requests.renew();
    }
    this.decodable = false;
  }

  private get usesNack(): boolean {
    return this.isWanted && this.config.feedback.nack;
  }

  /** The peer may send any format on either side's list (RFC 3264 5.1). */
  private followFormat(payloadType: number, payload: Uint8Array): void {
    const formats = this.config.receiveFormats
      .filter((each) => each.payloadType === payloadType)
      .map(({ format }) => format);
    this.payloadType = formats.length === 1 ? payloadType : -1;
    const codec = detectCodec(payload) ?? this.state.format.codec;
    const format = formats.find((each) => each.codec === codec) ?? formats.at(0);
    if (format && !isDeepStrictEqual(format, this.state.format)) this.use(format);
  }

  private use(format: VideoFormat): void {
    const { state } = this;
    if (format.codec !== state.format.codec) state.traits = undefined;
    // Parameter sets from a new offer replace those seen in the stream.
    if (!isDeepStrictEqual(offeredSets(format), offeredSets(state.format)))
      state.parameterSets = [];
    state.format = format;
    this.assembler = this.newAssembler();
    this.decodable = false;
  }

  private newAssembler(): FrameAssembler {
    const { format } = this.state;
    if (format.codec !== 'H264') return new FrameAssembler(format, this);
    const parameterSets = [...format.parameterSets, ...this.state.parameterSets];
    return new FrameAssembler({ ...format, parameterSets }, this);
  }
}
