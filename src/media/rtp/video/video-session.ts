import { VIDEO_UNITS_PER_MS } from '../../codecs/video/frame.js';
import type { VideoCodec, VideoFrame, VideoTraits } from '../../codecs/video/frame.js';
import { hasVersion2, isRtcp, outgoing, RtpPacket } from '../packet.js';
import { appendBye, newRtcpState, readReports, type RtcpState, writeReport } from '../rtcp.js';
import { appendFeedback, type Feedback, readFeedback } from './feedback.js';
import { QUIET_MS } from './refresh-requests.js';
import type { VideoConfig, VideoFormat } from './video-config.js';
import { VideoReceiver, type VideoReceiverState } from './video-receiver.js';
import { VideoSender, type VideoSenderState, type VideoWire } from './video-sender.js';

export type { VideoWire };

export interface VideoListener {
  /** Its timestamp keeps step with the clock, whatever the peer's do. */
  frame(frame: VideoFrame, arrivedMs: number): void;
  /** The peer sent FIR or PLI, our queue to it overflowed, or new terms have broken its picture. */
  refreshWanted(): void;
}

export interface VideoQuality {
  codec: VideoCodec;
  packetsSent: number;
  packetsReceived: number;
  packetsLost: number;
  framesSent: number;
  /** Those that came whole. */
  framesReceived: number;
  refreshRequestsSent: number;
  refreshRequestsReceived: number;
}

/** Plain data, with which another thread continues a session. */
export interface CarriedVideo {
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
  private heardMs: number;
  private requestsReceived: number;
  private lastFir: { number: number; heededMs: number } | undefined = undefined;
  private closed = false;

  /** `cname` is that of the leg's audio: by it the peer knows to show the two in step. */
  constructor(
    private config: VideoConfig,
    private readonly wire: VideoWire,
    private readonly listener: VideoListener,
    cname: string,
    private tickMs: number,
    carried?: CarriedVideo,
  ) {
    this.sender = new VideoSender(config, wire, () => listener.refreshWanted(), carried?.sender);
    this.receiver = new VideoReceiver(config, listener.frame.bind(listener), carried?.receiver);
    this.rtcp = { ...(carried?.rtcp ?? newRtcpState(tickMs)), cname };
    this.heardMs = carried?.lastHeardMs ?? tickMs;
    this.requestsReceived = carried?.requestsReceived ?? 0;
  }

  /**
   * While true, the listener gets the frames that decode: after a loss none until a refresh frame,
   * which is asked for. While false, as at first, only parameter sets and `traits` are followed.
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
    return this.receiver.state.reception.sourceSsrc;
  }

  /** What the peer is sending, which need not be what it is sent. */
  get receivedFormat(): VideoFormat {
    return this.receiver.state.format;
  }

  /** Of the peer's last refresh frame. */
  get traits(): VideoTraits | undefined {
    return this.receiver.state.traits;
  }

  /** When valid RTP or RTCP last came; until then, when the session began. */
  get lastHeardMs(): number {
    return this.heardMs;
  }

  /** When video last came; until then, -Infinity. */
  get lastFrameMs(): number {
    return this.receiver.state.lastFrameMs;
  }

  /** Goes on under a new offer and answer, with the same SSRC, sequence and timeline. */
  reconfigure(config: VideoConfig): void {
    if (this.closed) return;
    this.config = config;
    this.receiver.reconfigure(config);
    this.sender.reconfigure(config);
  }

  changeSsrc(): void {
    if (!this.closed) this.sender.changeSsrc();
  }

  /** The packets come from another address or port from now on. */
  sourceChanged(): void {
    this.receiver.sourceChanged();
  }

  /** Takes any datagram from either port. What is not RTP or RTCP is ignored. */
  receive(packet: Uint8Array, bytes: number, nowMs: number): void {
    if (bytes < 2 || this.closed || !hasVersion2(packet, 0)) return;
    if (isRtcp(packet)) return this.receiveControl(packet, bytes, nowMs);
    if (!incoming.read(packet, bytes)) return;
    this.heardMs = nowMs;
    this.receiver.add(incoming, nowMs);
  }

  /** The request is repeated until a refresh frame comes, for as long as frames are `wanted`. */
  askForRefresh(nowMs: number): void {
    if (this.closed) return;
    const { requests } = this.receiver.state;
    requests.ask('start');
    if (requests.isDue(nowMs)) this.sendControl(nowMs);
  }

  /**
   * The next `send` comes from another source or place: it must be a refresh frame, and is tied to
   * the clock anew. With `dropWaiting`, whole frames not yet begun are dropped.
   */
  cut(dropWaiting: boolean): void {
    this.sender.cut(dropWaiting);
  }

  /** Queues a frame. False if it was not taken, and then only a refresh frame will be. */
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
    const { reception, frames, requests } = this.receiver.state;
    return {
      codec: this.config.format.codec,
      packetsSent: this.sender.state.stream.packets,
      packetsReceived: reception.received,
      packetsLost: reception.lostEarlier + reception.lost,
      framesSent: this.sender.state.frames,
      framesReceived: frames,
      refreshRequestsSent: requests.sent,
      refreshRequestsReceived: this.requestsReceived,
    };
  }

  /** Ends without a BYE. The successor goes on from a refresh frame, in both directions. */
  carry(): CarriedVideo {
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
    this.wire.sendControl(outgoing, appendBye(this.writeReport(this.tickMs), ssrc));
  }

  private end(): void {
    this.closed = true;
    this.wanted = false;
    this.sender.finish(this.tickMs);
  }

  private receiveControl(packet: Uint8Array, bytes: number, nowMs: number): void {
    const { ssrc } = this.sender.state.stream;
    const feedback: Feedback = { pictureLost: false, missing: [] };
    const ours = { ssrc, clockRate: 1000 * VIDEO_UNITS_PER_MS };
    const onPart = (at: number, end: number): void =>
      readFeedback(packet.subarray(at, end), ssrc, feedback);
    if (!readReports(this.rtcp, packet, bytes, ours, nowMs, onPart)) return;
    this.heardMs = nowMs;
    this.sender.resend(feedback.missing);
    if (!this.heedsFir(feedback.firNumber, nowMs) && !feedback.pictureLost) return;
    this.requestsReceived++;
    this.listener.refreshWanted();
  }

  /** RFC 5104 3.5.1.1: a repeat counts only once our answer has had time to reach the peer. */
  private heedsFir(number: number | undefined, nowMs: number): boolean {
    if (number === undefined) return false;
    if (number === this.lastFir?.number) {
      const sinceMs = Math.max(this.lastFir.heededMs, this.sender.state.lastRefreshMs);
      if (nowMs - sinceMs < Math.max(QUIET_MS, 2 * (this.rtcp.peer?.roundTripMs ?? 0)))
        return false;
    }
    this.lastFir = { number, heededMs: nowMs };
    return true;
  }

  /** Sends a report if one is due, or if there is feedback for it to carry (RFC 4585 3.1). */
  private sendControl(nowMs: number): void {
    if (!this.config.remote || this.closed) return;
    const feedback = this.receiver.takeFeedback(nowMs);
    if (!feedback && nowMs < this.rtcp.dueMs) return;
    const bytes = this.writeReport(nowMs);
    const ours = this.sender.state.stream.ssrc;
    const theirs = this.receiver.state.reception.ssrc;
    this.wire.sendControl(
      outgoing,
      feedback ? appendFeedback(bytes, ours, theirs, feedback) : bytes,
    );
  }

  private writeReport(nowMs: number): number {
    return writeReport(
      this.rtcp,
      this.sender.streamAt(nowMs),
      this.receiver.state.reception,
      nowMs,
    );
  }
}
