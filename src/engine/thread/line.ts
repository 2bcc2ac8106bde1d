import { FRAME_MS, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { type MediaQuality, RtpSession, type Wire } from '../../rtp/rtp-session.js';
import { SrtpSession } from '../../rtp/srtp/srtp-session.js';
import type { SrtpKeys } from '../../rtp/srtp/suites.js';
import type { StreamConfig } from '../../rtp/stream-config.js';
import type { KeyListener } from '../../support/keys.js';
import type { FaxSignal, Luggage, Tell, ThreadSettings } from '../messages.js';
import type { MediaSocket, PacketReceiver, SocketBackend } from '../sockets/socket.js';
import type { ThreadMeter, Traffic } from '../thread-meter.js';
import { FaxPort, isStrayRtp } from './fax-port.js';

const TICKS_BETWEEN_CHORES = 1000 / FRAME_MS;
const UNUSED_FRAME = new Int16Array(WIDE_FRAME_SAMPLES);

/** A leg's two ports and the RTP session on them. */
export class Line implements Wire, PacketReceiver {
  /** Absent until the first offer and answer are complete. */
  rtp: RtpSession | undefined = undefined;
  /** Set while a fax has the line. */
  fax: FaxPort | undefined = undefined;
  nowMs = 0;
  // Starting anywhere spreads the legs' chores over the second.
  private ticksToChores = 1 + Math.floor(Math.random() * TICKS_BETWEEN_CHORES);
  private stream: StreamConfig | undefined = undefined;
  /** Set while the stream is encrypted. */
  private srtp: SrtpSession | undefined = undefined;
  /** Outlasts a spell without keys, so that a key that comes back goes on from its counters. */
  private lastSrtp: SrtpSession | undefined = undefined;
  private expectingSinceMs = Infinity;
  /** How much of the session's traffic is in a thread's totals. */
  private counted: Traffic | undefined = undefined;

  private constructor(
    private readonly media: MediaSocket,
    private readonly control: MediaSocket,
    private readonly settings: ThreadSettings,
    private readonly meter: ThreadMeter,
    private readonly tell: Tell,
    private luggage: Luggage | undefined,
  ) {}

  static async open(
    backend: SocketBackend,
    port: number,
    settings: ThreadSettings,
    meter: ThreadMeter,
    tell: Tell,
    luggage: Luggage | undefined,
  ): Promise<Line> {
    const media = await backend.open(settings.host, port);
    try {
      const control = await backend.open(settings.host, port + 1);
      return new Line(media, control, settings, meter, tell, luggage);
    } catch (error) {
      await media.close();
      throw error;
    }
  }

  configure(stream: StreamConfig, keys: KeyListener, nowMs: number): void {
    this.nowMs = nowMs;
    this.stream = stream;
    this.secure(stream.srtp);
    this.aim(stream);
    // On hold, in either direction, a peer owes us nothing.
    this.expectingSinceMs = stream.remote && stream.send && stream.receive ? nowMs : Infinity;
    if (this.rtp) this.rtp.reconfigure(this.rtpPartOf(stream));
    else this.rtp = new RtpSession(this.rtpPartOf(stream), this, keys, nowMs, this.luggage?.rtp);
    this.counted ??= this.rtp.quality();
    this.luggage = undefined;
  }

  setFax(on: boolean): void {
    this.fax = on ? new FaxPort(this.tell) : undefined;
    if (this.stream) this.rtp?.reconfigure(this.rtpPartOf(this.stream));
    if (this.expectingSinceMs !== Infinity) this.expectingSinceMs = this.nowMs;
  }

  sendFax(signal: FaxSignal): void {
    if (!Array.isArray(signal)) return this.fax?.queue(signal);
    if (!this.stream?.t38 || !this.stream.send) return;
    for (const datagram of signal) this.media.send(datagram, datagram.length);
  }

  expect(): void {
    this.media.expect?.();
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

  receive(packet: Uint8Array, bytes: number): void {
    const length = this.srtp ? this.srtp.unprotect(packet, bytes, this.nowMs) : bytes;
    if (length <= 0) return;
    this.rtp?.receive(packet, length, this.nowMs);
    if (this.fax && this.stream) this.fax.receive(packet, length, this.stream);
  }

  sendMedia(packet: Uint8Array, bytes: number): void {
    this.media.send(packet, this.srtp ? this.srtp.protectMedia(packet, bytes) : bytes);
  }

  sendControl(packet: Uint8Array, bytes: number): void {
    const length = this.srtp ? this.srtp.protectControl(packet, bytes) : bytes;
    (this.stream?.rtcpMux ? this.media : this.control).send(packet, length);
  }

  /** Brings the thread's totals up to date, which no packet does by itself. */
  countTraffic(): MediaQuality | undefined {
    const quality = this.rtp?.quality();
    if (quality && this.counted) this.meter.noteTraffic(quality, this.counted);
    return quality;
  }

  /** Frees the ports without telling the peer, for the session to go on from another thread. */
  async pack(): Promise<Luggage> {
    const latched = { media: this.media.latchedPeer(), control: this.control.latchedPeer() };
    const rtp = this.rtp?.carry();
    await this.close();
    return { rtp, srtp: this.lastSrtp?.carry(), latched };
  }

  async close(): Promise<MediaQuality | undefined> {
    const quality = this.countTraffic();
    this.rtp?.close();
    this.rtp = undefined;
    await Promise.all([this.media.close(), this.control.close()]);
    return quality;
  }

  private secure(keys: SrtpKeys | undefined): void {
    const origin = this.luggage?.srtp ?? keys;
    if (origin) this.lastSrtp ??= new SrtpSession(origin);
    if (keys) this.lastSrtp?.rekey(keys, this.nowMs);
    this.srtp = keys && this.lastSrtp;
  }

  /** RTP is silent on a T.38 stream. During a fax it counts packets, but takes no audio or keys. */
  private rtpPartOf(stream: StreamConfig): StreamConfig {
    if (stream.t38) return { ...stream, remote: undefined, send: false, receive: false };
    return this.fax ? { ...stream, receive: false } : stream;
  }

  private aim(stream: StreamConfig): void {
    const { srtp } = this;
    const { remote, t38 } = stream;
    const mayLatch = t38
      ? (packet: Uint8Array) => !isStrayRtp(packet, stream)
      : srtp?.isAuthentic.bind(srtp);
    const rule = { latch: this.settings.latch, mayLatch };
    const { media, control } = this.luggage?.latched ?? {};
    this.media.setPeer(
      remote && (media ?? { address: remote.address, port: remote.port, ...rule }),
    );
    this.control.setPeer(
      remote && (control ?? { address: remote.rtcpAddress, port: remote.rtcpPort, ...rule }),
    );
  }

  private doChores(): void {
    this.ticksToChores = TICKS_BETWEEN_CHORES;
    this.control.poll(this);
    if (!this.rtp) return;
    this.rtp.maintain(this.nowMs);
    const quietMs = this.nowMs - Math.max(this.rtp.lastHeardMs, this.expectingSinceMs);
    // A fax machine is silent while it receives, and T.30 has timers of its own.
    if (this.fax || quietMs < this.settings.mediaTimeoutMs) return;
    this.expectingSinceMs = Infinity;
    this.tell({ type: 'media-timeout' });
  }
}
