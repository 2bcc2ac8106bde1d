import type { VideoCodec, VideoFrame, VideoTrack } from '../../../media/codecs/video/frame.js';
import { SrtpSession } from '../../../media/rtp/srtp/srtp-session.js';
import { canPlay } from '../../../media/rtp/video/compatibility.js';
import type { VideoConfig } from '../../../media/rtp/video/video-config.js';
import {
  type VideoListener,
  VideoSession,
  type VideoPacketSender,
} from '../../../media/rtp/video/video-session.js';
import { uniqueToken } from '../../../sip/message/token.js';
import type { DatagramSocket, Network } from '../../../sip/transport/network.js';
import { VideoFileSource } from './video-file-source.js';
import { ReceivedVideo, type SeenVideo } from './received-video.js';
import { editVideo, fittedTo, withoutSending } from './sdp-edits.js';

// 30 Mbit/s in full packets.
const MAX_PACKETS_PER_TICK = 64;

/** A track to send, or the codecs in which to receive only. */
export type PhoneVideo = VideoTrack | VideoCodec[];

/** A phone's video, in both directions. */
export class VideoStream implements VideoPacketSender, VideoListener {
  readonly received = new ReceivedVideo();
  readonly codecs: VideoCodec[];
  /** Absent while the call has no video. */
  config: VideoConfig | undefined;
  /**
   * The result of the latest negotiation. `unfit`: the file exceeds the agreed format, and is not
   * sent.
   */
  outcome: 'none' | 'agreed' | 'unfit' = 'none';
  private readonly source: VideoFileSource | undefined;
  private media!: DatagramSocket;
  private control!: DatagramSocket;
  private session: VideoSession | undefined;
  private srtp: SrtpSession | undefined;
  private framesSentEarlier = 0;

  private constructor(video: PhoneVideo) {
    this.codecs = Array.isArray(video) ? video : [video.traits.codec];
    this.source = Array.isArray(video) ? undefined : new VideoFileSource(video);
  }

  static async open(video: PhoneVideo, network: Network, host: string): Promise<VideoStream> {
    const stream = new VideoStream(video);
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
    const { source, config, control } = this;
    return editVideo(sdp, (section) => {
      if (!source) section = withoutSending(section);
      else if (role === 'offer' && !config) section = fittedTo(section, source.track.traits);
      const isMuxed = role === 'answer' && /^a=rtcp-mux/m.test(section);
      return isMuxed ? section : `${section}a=rtcp:${control.port}\r\n`;
    });
  }

  use(config: VideoConfig | undefined): void {
    if (!config) return this.end();
    const nowMs = performance.now();
    const track = this.source?.track;
    const fits = !track || canPlay(config.format, track.traits, track.largestUnitBytes);
    this.outcome = fits ? 'agreed' : 'unfit';
    this.config = config;
    if (config.srtp) (this.srtp ??= new SrtpSession(config.srtp)).rekey(config.srtp, nowMs);
    if (this.session) return this.session.reconfigure(config);
    this.session = new VideoSession(config, this, this, uniqueToken(), nowMs);
    this.session.wanted = true;
    this.keyframeRequested();
  }

  tick(nowMs: number): void {
    const { session } = this;
    if (!session) return;
    if (this.outcome === 'agreed') this.source?.sendDueFrames(session, nowMs);
    session.tick(nowMs, MAX_PACKETS_PER_TICK);
  }

  /** Waits for more frames, but no longer than the call has video. */
  async watch(frames: number): Promise<SeenVideo | undefined> {
    if (this.session) await this.received.watch(frames);
    return this.received.seen;
  }

  frame(frame: VideoFrame, arrivedMs: number): void {
    this.received.add(frame, arrivedMs);
  }

  keyframeRequested(): void {
    this.source?.rewindToKeyframe();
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
    this.received.stopWatching();
  }
}
