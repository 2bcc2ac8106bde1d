import { VIDEO_UNITS_PER_MS } from '../../codecs/video/frame.js';
import type { VideoCodec, VideoFrame, VideoTraits } from '../../codecs/video/frame.js';
import { hasVersion2, isRtcp, outgoing, RtpPacket } from '../packet.js';
import { appendBye, newRtcpState, readReports, type RtcpState, writeReport } from '../rtcp.js';
import { appendFeedback, type RtcpFeedback, readFeedback } from './feedback.js';
import { MIN_REQUEST_INTERVAL_MS } from './keyframe-requester.js';
import type { VideoConfig, VideoFormat } from './video-config.js';
import { VideoReceiver, type VideoReceiverState } from './video-receiver.js';
import { VideoSender, type VideoSenderState, type VideoPacketSender } from './video-sender.js';

export type { VideoPacketSender };

export interface VideoListener {
  /** The frame's timestamp is on our clock, whatever the peer's timestamps do. */
  frame(frame: VideoFrame, arrivedMs: number): void;
  /** The peer sent FIR or PLI, our send queue overflowed, or new SDP has broken its picture. */
  keyframeRequested(): void;
}

export interface VideoQuality {
  codec: VideoCodec;
  packetsSent: number;
  packetsReceived: number;
  packetsLost: number;
  framesSent: number;
  /** Complete frames only. */
  framesReceived: number;
  refreshRequestsSent: number;
  refreshRequestsReceived: number;
}

/** Plain data, with which another thread continues a session. */
export interface VideoSessionState {
  sender: VideoSenderState;
  receiver: VideoReceiverState;
  rtcp: RtcpState;
  lastHeardMs: number;
  requestsReceived: number;
}

const incoming = new RtpPacket();

/** The RTP and RTCP of one leg's video. It has no socket and no clock. */
export class VideoSession {
  private readonly sender: VideoSender;
  private readonly receiver: VideoReceiver;
  private readonly rtcp: RtcpState;
  private receivedMs: number;
  private requestsReceived: number;
  private lastFir: { number: number; acceptedMs: number } | undefined = undefined;
  private closed = false;

  /** `cname` is the CNAME of the leg's audio, so that the peer can lip-sync the two. */
  constructor(
    private config: VideoConfig,
    private readonly transport: VideoPacketSender,
    private readonly listener: VideoListener,
    cname: string,
    private tickMs: number,
    restored?: VideoSessionState,
  ) {
    this.sender = new VideoSender(
      config,
      transport,
      () => listener.keyframeRequested(),
      restored?.sender,
    );
    this.receiver = new VideoReceiver(config, listener.frame.bind(listener), restored?.receiver);
    this.rtcp = { ...(restored?.rtcp ?? newRtcpState(tickMs)), cname };
    this.receivedMs = restored?.lastHeardMs ?? tickMs;
    this.requestsReceived = restored?.requestsReceived ?? 0;
  }

  /**
   * While true, the listener gets every decodable frame; after a loss, we request a keyframe and
   * deliver nothing until it comes. While false, the default, only parameter sets and `traits` are
   * tracked.
   */
  get wanted(): boolean {
    return this.receiver.wanted;
  }

  set wanted(wanted: boolean) {
    this.receiver.wanted = wanted && !this.closed;
  }

  get ssrc(): number {
    return this.sender.state.stream.ssrc;
  }

  /** Absent until the peer has sent video. */
  get peerSsrc(): number | undefined {
    return this.receiver.state.stats.sourceSsrc;
  }

  /** The format that the peer sends, which may differ from the one that we send. */
  get receivedFormat(): VideoFormat {
    return this.receiver.state.format;
  }

  /** The traits of the peer's last keyframe. */
  get traits(): VideoTraits | undefined {
    return this.receiver.state.traits;
  }

  /** When valid RTP or RTCP last came; until then, when the session began. */
  get lastHeardMs(): number {
    return this.receivedMs;
  }

  /** When video last came; until then, -Infinity. */
  get lastFrameMs(): number {
    return this.receiver.state.lastFrameMs;
  }

  /** Applies a new offer and answer, keeping the SSRC, sequence numbers and timestamps. */
  reconfigure(config: VideoConfig): void {
    if (this.closed) return;
    this.config = config;
    this.receiver.reconfigure(config);
    this.sender.reconfigure(config);
  }

  changeSsrc(): void {
    if (!this.closed) this.sender.changeSsrc();
  }

  /** Call it when the peer's packets start to come from another address or port. */
  sourceChanged(): void {
    this.receiver.sourceChanged();
  }

  /** Takes any datagram from either port. What is not RTP or RTCP is ignored. */
  receive(packet: Uint8Array, bytes: number, nowMs: number): void {
    if (bytes < 2 || this.closed || !hasVersion2(packet, 0)) return;
    if (isRtcp(packet)) return this.receiveControl(packet, bytes, nowMs);
    if (!incoming.read(packet, bytes)) return;
    this.receivedMs = nowMs;
    this.receiver.add(incoming, nowMs);
  }

  /** The request is repeated until a keyframe comes, for as long as frames are `wanted`. */
  requestKeyframe(nowMs: number): void {
    if (this.closed) return;
    const { requests } = this.receiver.state;
    requests.request('start');
    if (requests.isDue(nowMs)) this.sendControl(nowMs);
  }

  /**
   * Marks a change of source or a seek: the next `send` must be a keyframe, and starts a new
   * timestamp mapping. With `dropWaiting`, queued frames that have not begun are dropped.
   */
  cut(dropWaiting: boolean): void {
    this.sender.cut(dropWaiting);
  }

  /** Queues a frame. False if it was dropped; then only a keyframe will be accepted. */
  send(frame: VideoFrame, nowMs: number): boolean {
    return !this.closed && this.sender.send(frame, nowMs);
  }

  /** Call it once a tick, after reading. Returns how many packets of video it sent. */
  tick(nowMs: number, mostPackets: number): number {
    if (this.closed) return 0;
    this.tickMs = nowMs;
    this.receiver.giveUpOnLate(nowMs);
    const count = this.sender.tick(nowMs, mostPackets);
    this.sendControl(nowMs);
    return count;
  }

  quality(): VideoQuality {
    const { stats, frames, requests } = this.receiver.state;
    return {
      codec: this.config.format.codec,
      packetsSent: this.sender.state.stream.packets,
      packetsReceived: stats.received,
      packetsLost: stats.lostEarlier + stats.lost,
      framesSent: this.sender.state.frames,
      framesReceived: frames,
      refreshRequestsSent: requests.sent,
      refreshRequestsReceived: this.requestsReceived,
    };
  }

  /**
   * Ends without an RTCP BYE, and returns the state for another thread, which resumes at a keyframe
   * in both directions.
   */
  exportState(): VideoSessionState {
    this.end();
    const { sender, receiver, rtcp, lastHeardMs, requestsReceived } = this;
    return { sender: sender.state, receiver: receiver.state, rtcp, lastHeardMs, requestsReceived };
  }

  close(): void {
    if (this.closed) return;
    this.end();
    const { ssrc, packets } = this.sender.state.stream;
    // RFC 3550 6.3.7: a source that never sent anything does not say BYE.
    if (!this.config.remote || (packets === 0 && !this.rtcp.reported)) return;
    this.transport.sendControl(outgoing, appendBye(this.writeReport(this.tickMs), ssrc));
  }

  private end(): void {
    this.closed = true;
    this.wanted = false;
    this.sender.finish(this.tickMs);
  }

  private receiveControl(packet: Uint8Array, bytes: number, nowMs: number): void {
    const { ssrc } = this.sender.state.stream;
    const feedback: RtcpFeedback = { pictureLost: false, missing: [] };
    const ours = { ssrc, clockRate: 1000 * VIDEO_UNITS_PER_MS };
    const onPart = (at: number, end: number): void =>
      readFeedback(packet.subarray(at, end), ssrc, feedback);
    if (!readReports(this.rtcp, packet, bytes, ours, nowMs, onPart)) return;
    this.receivedMs = nowMs;
    this.sender.resend(feedback.missing);
    if (!this.acceptsFir(feedback.firNumber, nowMs) && !feedback.pictureLost) return;
    this.requestsReceived++;
    this.listener.keyframeRequested();
  }

  /**
   * RFC 5104 3.5.1.1: a repeated FIR counts only once our keyframe has had time to reach the peer.
   */
  private acceptsFir(number: number | undefined, nowMs: number): boolean {
    if (number === undefined) return false;
    if (number === this.lastFir?.number) {
      const sinceMs = Math.max(this.lastFir.acceptedMs, this.sender.state.lastKeyframeMs);
      if (
        nowMs - sinceMs <
        Math.max(MIN_REQUEST_INTERVAL_MS, 2 * (this.rtcp.peer?.roundTripMs ?? 0))
      )
        return false;
    }
    this.lastFir = { number, acceptedMs: nowMs };
    return true;
  }

  /** Sends a report if one is due, or if there is feedback for it to carry (RFC 4585 3.1). */
  private sendControl(nowMs: number): void {
    if (!this.config.remote || this.closed) return;
    const feedback = this.receiver.takeFeedback(nowMs);
    if (!feedback && nowMs < this.rtcp.dueMs) return;
    const bytes = this.writeReport(nowMs);
    const ours = this.sender.state.stream.ssrc;
    const theirs = this.receiver.state.stats.ssrc;
    this.transport.sendControl(
      outgoing,
      feedback ? appendFeedback(bytes, ours, theirs, feedback) : bytes,
    );
  }

  private writeReport(nowMs: number): number {
    return writeReport(this.rtcp, this.sender.streamAt(nowMs), this.receiver.state.stats, nowMs);
  }
}
