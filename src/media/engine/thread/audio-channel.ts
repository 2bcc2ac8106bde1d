import { type MediaQuality, RtpSession } from '../../rtp/rtp-session.js';
import type { StreamConfig } from '../../rtp/stream-config.js';
import type { KeyListener } from '../../../support/keys.js';
import type { LegMigrationState, ReportSender, ThreadSettings } from '../messages.js';
import type { ThreadMeter, Traffic } from '../thread-meter.js';
import type { PacketReceiver } from '../sockets/socket.js';
import { RtpTransport, type Sockets } from './rtp-transport.js';

/** A leg's two audio ports and the RTP session on them. */
export class AudioChannel extends RtpTransport {
  /** Absent until the first offer and answer are complete. */
  rtp: RtpSession | undefined = undefined;
  stream: StreamConfig | undefined = undefined;
  /** While set, it gets the incoming packets, and no audio or DTMF is decoded from them. */
  bypass: PacketReceiver | undefined = undefined;
  /** The peer accepted our audio before, and no longer does (RFC 3264 8.4). */
  onHold: boolean;
  private expectingSinceMs = Infinity;
  /** The part of the session's traffic that is already in the thread's totals. */
  private counted: Traffic | undefined = undefined;

  constructor(
    sockets: Sockets,
    private readonly settings: ThreadSettings,
    readonly meter: ThreadMeter,
    private readonly sendReport: ReportSender,
    private migrated: LegMigrationState | undefined,
  ) {
    super(sockets, settings.latch, migrated);
    this.onHold = migrated?.onHold ?? false;
  }

  configure(stream: StreamConfig, keys: KeyListener, nowMs: number): void {
    this.nowMs = nowMs;
    this.onHold = !stream.send && (this.onHold || this.stream?.send === true);
    this.stream = stream;
    this.applyConfig(stream);
    // No media timeout applies on hold, in either direction.
    this.expectingSinceMs = stream.remote && stream.send && stream.receive ? nowMs : Infinity;
    if (this.rtp) this.rtp.reconfigure(this.rtpPartOf(stream));
    else this.rtp = new RtpSession(this.rtpPartOf(stream), this, keys, nowMs, this.migrated?.rtp);
    this.counted ??= this.rtp.quality();
    this.migrated = undefined;
  }

  setBypass(receiver: PacketReceiver | undefined): void {
    this.bypass = receiver;
    if (this.stream) this.rtp?.reconfigure(this.rtpPartOf(this.stream));
    if (this.expectingSinceMs !== Infinity) this.expectingSinceMs = this.nowMs;
  }

  /** Sends a datagram as it is, without RTP or SRTP. */
  sendRaw(datagram: Uint8Array): void {
    this.media.send(datagram, datagram.length);
  }

  prepareRead(): void {
    this.media.prepareRead?.();
    this.srtp?.prefetch();
  }

  /** Once a tick. */
  read(nowMs: number): void {
    this.nowMs = nowMs;
    this.media.poll(this);
  }

  /** Once a second: RTCP and the media timeout. `alsoHeardMs` is when the leg's other ports last received. */
  maintain(alsoHeardMs: number): void {
    this.pollControl();
    if (!this.rtp) return;
    this.rtp.maintain(this.nowMs);
    const quietMs = this.nowMs - Math.max(this.rtp.lastHeardMs, alsoHeardMs, this.expectingSinceMs);
    // A bypass has timeouts of its own: a fax machine, for one, is silent while it receives.
    if (this.bypass || quietMs < this.settings.mediaTimeoutMs) return;
    this.expectingSinceMs = Infinity;
    this.sendReport({ type: 'media-timeout' });
  }

  /** Adds the traffic since the last call to the thread's totals, so that packets need not. */
  countTraffic(): MediaQuality | undefined {
    const quality = this.rtp?.quality();
    if (quality && this.counted) this.meter.noteTraffic(quality, this.counted);
    return quality;
  }

  /** Frees the ports without an RTCP BYE, so that the session can continue on another thread. */
  async suspend(): Promise<LegMigrationState> {
    const rtp = this.rtp?.exportState();
    const transport = this.saveTransport();
    await this.close();
    return { ...transport, rtp, onHold: this.onHold };
  }

  close(): Promise<void> {
    this.countTraffic();
    this.rtp?.close();
    this.rtp = undefined;
    return this.closePorts();
  }

  protected get rtpSession(): RtpSession | undefined {
    return this.rtp;
  }

  protected receivePlain(packet: Uint8Array, bytes: number, arrivedMs: number): void {
    const { rtp, bypass } = this;
    if (!bypass) return rtp?.receive(packet, bytes, arrivedMs);
    if (!this.stream?.t38) rtp?.receive(packet, bytes, arrivedMs);
    bypass.receive(packet, bytes);
  }

  protected sourceChanged(): void {
    this.rtp?.sourceChanged();
  }

  /** RTP is off on a T.38 stream. During a bypass it only counts the packets that it receives. */
  private rtpPartOf(stream: StreamConfig): StreamConfig {
    if (stream.t38) return { ...stream, remote: undefined, send: false, receive: false };
    return this.bypass ? { ...stream, receive: false } : stream;
  }
}
