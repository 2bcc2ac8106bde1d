import type { VideoFrame } from '../../../codecs/video/frame.js';
import { isRtcp } from '../../../rtp/packet.js';
import type { MediaQuality, RtpSession } from '../../../rtp/rtp-session.js';
import { formatAsSent, canRelay } from '../../../rtp/video/compatibility.js';
import type { VideoConfig, VideoFormat } from '../../../rtp/video/video-config.js';
import { type VideoListener, VideoSession } from '../../../rtp/video/video-session.js';
import type { VideoChannelState } from '../../messages.js';
import { PACKETS_PER_POLL, type UdpPeer, samePeer } from '../../sockets/socket.js';
import type { VideoTraffic } from '../../thread-meter.js';
import type { Leg } from '../leg.js';
import { RtpTransport, type Sockets } from '../rtp-transport.js';
import type { PacedChannel, Pacer } from './pacer.js';
import { type VideoPromptOutput, VideoPromptSender } from './video-prompt-sender.js';
import { type VideoSink, type VideoSource, VideoSourceSelector } from './video-source-selector.js';

// 60 Mbit/s in full packets. The rest of a burst waits in the socket for the next tick.
const MAX_POLLS_PER_TICK = 4;
const MAX_QUEUED_FRAMES = 64;

/**
 * A leg's two video ports and their RTP session. It is a source for other legs, and a sink for
 * their video.
 */
export class VideoChannel
  extends RtpTransport
  implements VideoListener, VideoSource, VideoSink, VideoPromptOutput, PacedChannel
{
  /** These three are absent until its offer and answer are complete. */
  config: VideoConfig | undefined = undefined;
  session: VideoSession | undefined = undefined;
  sourceFormat: VideoFormat | undefined = undefined;
  kind = '';
  /** Whether its room may show it. */
  isSource = false;
  readonly subscribers = new Set<VideoSourceSelector>();
  keyframeDue = false;
  /** The last tick on which the socket was read until empty. */
  drainedMs = -Infinity;
  /** Feeds it the video of another leg in its room. */
  readonly sourceSelector: VideoSourceSelector = new VideoSourceSelector(this);
  /** Feeds it the video of a prompt. */
  readonly promptSender: VideoPromptSender = new VideoPromptSender(this);
  /**
   * The format according to the SDP. `sourceFormat` differs once frames have shown that they need
   * more.
   */
  private receivedFormat: VideoFormat | undefined = undefined;
  private recording: VideoSourceSelector | undefined = undefined;
  private packetsRead = 0;
  /** The current destination, and the count of packets sent when it was set. */
  private sentTo: { peer: UdpPeer | undefined; after: number } = { peer: undefined, after: 0 };
  /** Not yet packetised: doing that for a whole room at once would take longer than a slot. */
  private readonly queuedFrames: VideoFrame[] = [];
  /** The part of the session's traffic that is already in the thread's totals. */
  private counted: VideoTraffic | undefined = undefined;

  constructor(
    readonly leg: Leg,
    sockets: Sockets,
    latch: boolean,
    private readonly pacer: Pacer,
    private migrated: VideoChannelState | undefined,
  ) {
    super(sockets, latch, migrated);
  }

  get legId(): number {
    return this.leg.id;
  }

  get audio(): RtpSession | undefined {
    return this.leg.channel.rtp;
  }

  get failed(): boolean {
    return this.leg.failed;
  }

  get takesVideo(): boolean {
    return this.config?.remote !== undefined && this.config.send;
  }

  /** `cname` is the audio's, which tells the peer to synchronise the two (RFC 3550 6.5.1). */
  configure(config: VideoConfig, cname: string, nowMs: number): void {
    const kind = JSON.stringify({ ...config.format, parameterSets: undefined });
    if (kind !== this.kind) {
      this.sourceSelector.select(undefined);
      this.cut(true);
    }
    this.nowMs = nowMs;
    this.config = config;
    this.kind = kind;
    this.applyConfig(config);
    if (this.session) this.session.reconfigure(config);
    else this.session = new VideoSession(config, this, this, cname, nowMs, this.migrated?.session);
    this.counted ??= this.session.quality();
    this.followFormat(this.session.receivedFormat);
    this.noteDestination();
    this.migrated = undefined;
  }

  /** Only records what is due. The pacer does the work later, after the slot's audio. */
  tick(nowMs: number): void {
    const recorder = this.leg.recorder?.videoRecorder();
    this.nowMs = nowMs;
    this.promptSender.follow(this.leg.player);
    this.recording = recorder?.sourceSelector;
    recorder?.sourceSelector.select(recorder.accepts(this) ? this : undefined);
    this.pacer.toProcess.add(this);
  }

  process(): void {
    const { session, nowMs } = this;
    if (!session) return;
    // Only a keyframe shows which sinks can take a source, so one is requested even without
    // subscribers.
    session.wanted = this.subscribers.size > 0 || (this.isSource && !session.traits);
    if (!this.rtcpMux) this.pollControl();
    for (let polls = 0; polls < MAX_POLLS_PER_TICK && this.drainedMs < nowMs; polls++) {
      this.packetsRead = 0;
      this.media.poll(this);
      if (this.packetsRead < PACKETS_PER_POLL) this.drainedMs = nowMs;
    }
    this.followFormat(session.receivedFormat);
    if (this.keyframeDue && session.wanted) session.requestKeyframe(nowMs);
    this.keyframeDue = false;
    this.promptSender.sendDueFrames();
    session.tick(nowMs, 0);
  }

  transmit(maxPackets: number): number {
    for (let frame = this.queuedFrames.shift(); frame; frame = this.queuedFrames.shift()) {
      if (!this.session?.send(frame, this.nowMs)) this.keyframeRequested();
    }
    return this.session?.tick(this.nowMs, maxPackets) ?? 0;
  }

  override receive(packet: Uint8Array, bytes: number): void {
    this.packetsRead++;
    super.receive(packet, bytes);
  }

  override admits(from: UdpPeer, packet: Uint8Array, bytes: number): boolean {
    const admitted = super.admits(from, packet, bytes);
    if (!admitted) this.packetsRead++;
    return admitted;
  }

  resendMedia(packet: Uint8Array, bytes: number): void {
    this.media.send(packet, bytes);
  }

  frame(frame: VideoFrame, arrivedMs: number): void {
    if (this.session) this.followFormat(this.session.receivedFormat);
    if (frame.keyframe) this.keyframeDue = false;
    this.sourceFormat &&= formatAsSent(this.sourceFormat, frame);
    for (const selector of this.subscribers) selector.receiveFrame(this, frame, arrivedMs);
  }

  keyframeRequested(): void {
    if (this.sourceSelector.watching) this.sourceSelector.watching.keyframeDue = true;
    else this.promptSender.requestKeyframe();
  }

  accepts({ sourceFormat, session }: VideoSource): boolean {
    const { config } = this;
    return !!sourceFormat && !!config && canRelay(sourceFormat, session?.traits, config.format);
  }

  cut(dropWaiting: boolean): void {
    this.queuedFrames.length = 0;
    this.promptSender.interrupt();
    this.session?.cut(dropWaiting);
  }

  writeFrame(frame: VideoFrame): void {
    // After the cut the session accepts only a keyframe, which makes `transmit` request one.
    if (this.queuedFrames.length === MAX_QUEUED_FRAMES) this.cut(true);
    this.queuedFrames.push(frame);
    this.pacer.toTransmit.add(this);
  }

  /** Takes a frame of a prompt. */
  play(frame: VideoFrame): void {
    this.session?.send(frame, this.nowMs);
    this.pacer.toTransmit.add(this);
  }

  fail(error: unknown): void {
    this.leg.fail(error);
  }

  /** Adds the traffic since the last call to the thread's totals. */
  countTraffic(): void {
    const { session, counted } = this;
    if (session && counted) this.leg.channel.meter.noteVideo(session.quality(), counted);
  }

  /** From now on nobody in its room sees it. A recording of the leg alone goes on. */
  hide(): void {
    this.isSource = false;
    this.dropSubscribers(this.recording);
  }

  /** Frees the ports without an RTCP BYE, so that the session can continue on another thread. */
  async suspend(): Promise<VideoChannelState> {
    const migrated: VideoChannelState = { port: this.media.port };
    await this.end((session) => {
      Object.assign(migrated, { session: session.exportState() }, this.saveTransport());
    });
    return migrated;
  }

  close(onFinalQuality: (quality: MediaQuality['video']) => void): Promise<void> {
    return this.end((session) => {
      onFinalQuality(session.quality());
      session.close();
    });
  }

  protected get rtpSession(): VideoSession | undefined {
    return this.session;
  }

  protected receivePlain(packet: Uint8Array, bytes: number): void {
    this.session?.receive(packet, bytes, this.nowMs);
    // The RTCP may have been a NACK, which queues retransmissions.
    if (isRtcp(packet)) this.pacer.toTransmit.add(this);
  }

  /** A peer behind NAT has missed all that was sent before latching, so it needs a new keyframe. */
  protected sourceChanged(): void {
    const { peer, after } = this.sentTo;
    this.session?.sourceChanged();
    this.noteDestination();
    if (!peer || samePeer(peer, this.sentTo.peer) || this.sentTo.after === after) return;
    this.cut(true);
    this.keyframeRequested();
  }

  private followFormat(format: VideoFormat): void {
    if (format === this.receivedFormat) return;
    if (format.codec !== this.receivedFormat?.codec) this.dropSubscribers(undefined);
    this.sourceFormat = this.receivedFormat = format;
  }

  private noteDestination(): void {
    const peer = this.destination;
    if (peer && samePeer(peer, this.sentTo.peer)) return;
    this.sentTo = { peer, after: this.session?.quality().packetsSent ?? 0 };
  }

  private dropSubscribers(spared: VideoSourceSelector | undefined): void {
    for (const selector of this.subscribers) if (selector !== spared) selector.drop(this);
  }

  private end(finish: (session: VideoSession) => void): Promise<void> {
    this.dropSubscribers(undefined);
    this.sourceSelector.select(undefined);
    try {
      if (this.session) finish(this.session);
      this.countTraffic();
    } catch (error) {
      this.fail(error);
    }
    this.session = undefined;
    this.pacer.toProcess.delete(this);
    this.pacer.toTransmit.delete(this);
    return this.closePorts();
  }
}
