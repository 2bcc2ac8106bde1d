import { FRAME_MS, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { type MediaQuality, RtpSession } from '../../rtp/rtp-session.js';
import type { StreamConfig } from '../../rtp/stream-config.js';
import type { KeyListener } from '../../../support/keys.js';
import type { FaxSignal, LegMigrationState, ReportSender, ThreadSettings } from '../messages.js';
import type { ThreadMeter, Traffic } from '../thread-meter.js';
import { FaxAttachment } from './fax-attachment.js';
import { RtpTransport, type Sockets } from './rtp-transport.js';
import type { VideoChannel } from './video/video-channel.js';

const TICKS_BETWEEN_CHORES = 1000 / FRAME_MS;
const UNUSED_FRAME = new Int16Array(WIDE_FRAME_SAMPLES);

/** A leg's two audio ports and the RTP session on them. Its video has a line of its own. */
export class AudioChannel extends RtpTransport {
  /** Absent until the first offer and answer are complete. */
  rtp: RtpSession | undefined = undefined;
  /** Set while a fax has the line. */
  fax: FaxAttachment | undefined = undefined;
  video: VideoChannel | undefined = undefined;
  /** Of video that has been taken out of the call. */
  lastVideoQuality: MediaQuality['video'];
  /** The peer took our audio, and has stopped (RFC 3264 8.4). */
  onHold: boolean;
  // Starting anywhere spreads the legs' chores over the second.
  private ticksToChores = 1 + Math.floor(Math.random() * TICKS_BETWEEN_CHORES);
  private stream: StreamConfig | undefined = undefined;
  private expectingSinceMs = Infinity;
  /** How much of the session's traffic is in a thread's totals. */
  private counted: Traffic | undefined = undefined;

  constructor(
    sockets: Sockets,
    private readonly settings: ThreadSettings,
    readonly meter: ThreadMeter,
    private readonly sendReport: ReportSender,
    private migrated: LegMigrationState | undefined,
  ) {
    super(sockets, settings.latch, migrated);
    this.lastVideoQuality = migrated?.lastVideoQuality;
    this.onHold = migrated?.onHold ?? false;
  }

  configure(stream: StreamConfig, keys: KeyListener, nowMs: number): void {
    this.nowMs = nowMs;
    this.onHold = !stream.send && (this.onHold || this.stream?.send === true);
    this.stream = stream;
    this.applyConfig(stream);
    // On hold, in either direction, a peer owes us nothing.
    this.expectingSinceMs = stream.remote && stream.send && stream.receive ? nowMs : Infinity;
    if (this.rtp) this.rtp.reconfigure(this.rtpPartOf(stream));
    else this.rtp = new RtpSession(this.rtpPartOf(stream), this, keys, nowMs, this.migrated?.rtp);
    this.counted ??= this.rtp.quality();
    this.migrated = undefined;
  }

  setFax(on: boolean): void {
    this.fax = on ? new FaxAttachment(this.sendReport) : undefined;
    if (this.stream) this.rtp?.reconfigure(this.rtpPartOf(this.stream));
    if (this.expectingSinceMs !== Infinity) this.expectingSinceMs = this.nowMs;
  }

  sendFax(signal: FaxSignal): void {
    if (!Array.isArray(signal)) return this.fax?.queue(signal);
    if (!this.stream?.t38 || !this.stream.send) return;
    for (const datagram of signal) this.media.send(datagram, datagram.length);
  }

  prepareRead(): void {
    this.media.prepareRead?.();
  }

  /** Once a tick. */
  read(nowMs: number): void {
    this.nowMs = nowMs;
    this.media.poll(this);
    if (this.fax && this.stream) {
      this.fax.report(this.stream);
      // It has nothing to give, but it keeps its time by being asked.
      this.rtp?.pull(UNUSED_FRAME, nowMs);
    }
  }

  /** Once a tick, after sending. */
  rest(): void {
    if (--this.ticksToChores === 0) this.doChores();
  }

  quality(): MediaQuality | undefined {
    const quality = this.rtp?.quality();
    const video = this.video?.session?.quality() ?? this.lastVideoQuality;
    if (quality && video) quality.video = video;
    return quality;
  }

  /** Brings the thread's totals up to date, which no packet does by itself. */
  countTraffic(): MediaQuality | undefined {
    const quality = this.quality();
    if (quality && this.counted) this.meter.noteTraffic(quality, this.counted);
    this.video?.countTraffic();
    return quality;
  }

  /** Frees the ports without telling the peer, for the session to go on from another thread. */
  async pack(): Promise<LegMigrationState> {
    const rtp = this.rtp?.carry();
    const ports = this.saveTransport();
    const video = this.video?.pack();
    this.video = undefined;
    await this.close();
    const { lastVideoQuality, onHold } = this;
    return { ...ports, rtp, video: await video, lastVideoQuality, onHold };
  }

  async closeVideo(): Promise<void> {
    const { video } = this;
    this.video = undefined;
    await video?.close();
  }

  async close(): Promise<MediaQuality | undefined> {
    const videoClosed = this.video && this.closeVideo();
    const quality = this.countTraffic();
    this.rtp?.close();
    this.rtp = undefined;
    await Promise.all([this.closePorts(), videoClosed]);
    return quality;
  }

  protected get rtpSession(): RtpSession | undefined {
    return this.rtp;
  }

  protected receivePlain(packet: Uint8Array, bytes: number, arrivedMs: number): void {
    const { rtp, fax, stream } = this;
    if (!fax || !stream?.t38) rtp?.receive(packet, bytes, arrivedMs);
    if (fax && stream) fax.receive(packet, bytes, stream, rtp?.peerSsrc);
  }

  protected sourceChanged(): void {
    this.rtp?.sourceChanged();
  }

  /** RTP is silent on a T.38 stream. During a fax it counts packets, but takes no audio or keys. */
  private rtpPartOf(stream: StreamConfig): StreamConfig {
    if (stream.t38) return { ...stream, remote: undefined, send: false, receive: false };
    return this.fax ? { ...stream, receive: false } : stream;
  }

  private doChores(): void {
    this.ticksToChores = TICKS_BETWEEN_CHORES;
    this.pollControl();
    if (!this.rtp) return;
    this.rtp.maintain(this.nowMs);
    const heardMs = Math.max(this.rtp.lastHeardMs, this.video?.session?.lastHeardMs ?? -Infinity);
    const quietMs = this.nowMs - Math.max(heardMs, this.expectingSinceMs);
    // A fax machine is silent while it receives, and T.30 has timers of its own.
    if (this.fax || quietMs < this.settings.mediaTimeoutMs) return;
    this.expectingSinceMs = Infinity;
    this.sendReport({ type: 'media-timeout' });
  }
}
