import type { VideoCodec, VideoFrame, VideoTrack } from '../../../media/codecs/video/frame.js';
import { SrtpSession } from '../../../media/rtp/srtp/srtp-session.js';
import { takes } from '../../../media/rtp/video/fit.js';
import type { VideoConfig } from '../../../media/rtp/video/video-config.js';
import {
  type VideoListener,
  VideoSession,
  type VideoWire,
} from '../../../media/rtp/video/video-session.js';
import { uniqueToken } from '../../../sip/message/token.js';
import type { DatagramSocket, Network } from '../../../sip/transport/network.js';
import { Camera } from './camera.js';
import { Eye, type SeenVideo } from './eye.js';
import { editVideo, fittedTo, withoutSending } from './own-sdp.js';

// 30 Mbit/s in full packets.
const MOST_PACKETS_PER_TICK = 64;

/** A track to send, or the codecs in which to receive only. */
export type VideoWish = VideoTrack | VideoCodec[];

/** A phone's video, in both directions. */
export class VideoStream implements VideoWire, VideoListener {
  readonly eye = new Eye();
  readonly codecs: VideoCodec[];
  /** Absent while the call has no video. */
  config: VideoConfig | undefined;
  /**
   * The result of the latest negotiation. `unfit`: the file exceeds the agreed format, and is not
   * sent.
   */
  outcome: 'none' | 'agreed' | 'unfit' = 'none';
  private readonly camera: Camera | undefined;
  private media!: DatagramSocket;
  private control!: DatagramSocket;
  private session: VideoSession | undefined;
  private srtp: SrtpSession | undefined;
  private framesSentEarlier = 0;

  private constructor(wish: VideoWish) {
    this.codecs = Array.isArray(wish) ? wish : [wish.traits.codec];
    this.camera = Array.isArray(wish) ? undefined : new Camera(wish);
  }

  static async open(wish: VideoWish, network: Network, host: string): Promise<VideoStream> {
    const stream = new VideoStream(wish);
    const bind = (): Promise<DatagramSocket> =>
      network.bindDatagram(host, 0, (bytes) => stream.receive(bytes));
    stream.media = await bind();
    stream.control = await bind().catch(async (error: unknown) => {
      await stream.media.close();
      throw error;
    });
    return stream;
  }

  get port(): number {
    return this.media.port;
  }

  get framesSent(): number {
    return this.framesSentEarlier + (this.session?.quality().framesSent ?? 0);
  }

  /** Edits a `Negotiator`'s SDP to match this phone's direction, video format and RTCP port. */
  describe(sdp: string, role: 'offer' | 'answer'): string {
    const { camera, config, control } = this;
    return editVideo(sdp, (section) => {
      if (!camera) section = withoutSending(section);
      else if (role === 'offer' && !config) section = fittedTo(section, camera.track.traits);
      const isMuxed = role === 'answer' && /^a=rtcp-mux/m.test(section);
      return isMuxed ? section : `${section}a=rtcp:${control.port}\r\n`;
    });
  }

  use(config: VideoConfig | undefined): void {
    if (!config) return this.end();
    const nowMs = performance.now();
    const track = this.camera?.track;
    const fits = !track || takes(config.format, track.traits, track.largestUnitBytes);
    this.outcome = fits ? 'agreed' : 'unfit';
    this.config = config;
    if (config.srtp) (this.srtp ??= new SrtpSession(config.srtp)).rekey(config.srtp, nowMs);
    if (this.session) return this.session.reconfigure(config);
    this.session = new VideoSession(config, this, this, uniqueToken(), nowMs);
    this.session.wanted = true;
    this.refreshWanted();
  }

  tick(nowMs: number): void {
    const { session } = this;
    if (!session) return;
    if (this.outcome === 'agreed') this.camera?.shoot(session, nowMs);
    session.tick(nowMs, MOST_PACKETS_PER_TICK);
  }

  /** Waits for more frames, but no longer than the call has video. */
  async watch(frames: number): Promise<SeenVideo | undefined> {
    if (this.session) await this.eye.watch(frames);
    return this.eye.seen;
  }

  frame(frame: VideoFrame, arrivedMs: number): void {
    this.eye.take(frame, arrivedMs);
  }

  refreshWanted(): void {
    this.camera?.refresh();
  }

  sendMedia(packet: Uint8Array, bytes: number): void {
    this.resendMedia(packet, this.protection?.protectMedia(packet, bytes) ?? bytes);
  }

  resendMedia(packet: Uint8Array, bytes: number): void {
    const { address, port } = this.config!.remote!;
    this.media.send(Buffer.from(packet.subarray(0, bytes)), address, port);
  }

  sendControl(packet: Uint8Array, bytes: number): void {
    const { remote, rtcpMux } = this.config!;
    const length = this.protection?.protectControl(packet, bytes) ?? bytes;
    const socket = rtcpMux ? this.media : this.control;
    socket.send(Buffer.from(packet.subarray(0, length)), remote!.rtcpAddress, remote!.rtcpPort);
  }

  async close(): Promise<void> {
    this.end();
    await Promise.all([this.media.close(), this.control.close()]);
  }

  private get protection(): SrtpSession | undefined {
    return this.config?.srtp && this.srtp;
  }

  private receive(bytes: Buffer): void {
    const nowMs = performance.now();
    const packet = Buffer.from(bytes);
    const length = this.protection?.unprotect(packet, packet.length, nowMs) ?? packet.length;
    this.session?.receive(packet, length, nowMs);
  }

  private end(): void {
    this.session?.close();
    this.framesSentEarlier = this.framesSent;
    this.session = this.config = this.srtp = undefined;
    this.eye.stopWatching();
  }
}
