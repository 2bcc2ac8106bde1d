import { type CodecName, CODECS, FRAME_MS } from '../codecs/codec.js';
import type { SharedAudio } from './sharing/shared-audio.js';
import { dbm0ToPower } from '../dsp/level.js';
import type { KeyListener } from '../../support/keys.js';
import { DtmfReceiver } from './dtmf-receiver.js';
import type { DtmfPress } from './dtmf-press.js';
import { hasVersion2, isRtcp, outgoing, RtpPacket, type PacketSender } from './packet.js';
import { PayloadTypeMap } from './payload-type-map.js';
import { AudioReceiver } from './audio-receiver.js';
import { SequenceOrder, ReceiverStats } from './receiver-stats.js';
import { appendBye, newRtcpState, readReports, writeReport } from './rtcp.js';
import type { PeerReport, RtcpState } from './rtcp.js';
import { newSenderState, AudioSender, type SenderState, withNewSsrc } from './audio-sender.js';
import type { StreamConfig } from './stream-config.js';
import type { VideoQuality } from './video/video-session.js';

export type { PeerReport, PacketSender };

export const DEFAULT_FLOOR_POWER = Math.round(dbm0ToPower(-50));

export interface MediaQuality {
  packetsSent: number;
  packetsReceived: number;
  packetsLost: number;
  /** Packets that arrived too late to be played. */
  packetsLate: number;
  concealedMs: number;
  /** A lower bound: arrival times are known only to the tick. */
  jitterMs: number;
  /** The jitter buffer's present delay. */
  delayMs: number;
  /** Absent until the peer has reported on our stream. */
  peer?: PeerReport;
  /** Absent for a call that has had no video. */
  video?: VideoQuality;
}

/** Plain data, with which another thread continues a session. */
export interface RtpSessionState {
  sender: SenderState;
  stats: Partial<ReceiverStats>;
  rtcp: RtcpState;
  presses: DtmfPress[];
  packetsLate: number;
  concealedMs: number;
  lastHeardMs: number;
  lastTickMs: number;
}

const incoming = new RtpPacket();

/** The RTP and RTCP of one call leg. It has no socket and no clock. */
export class RtpSession {
  /** `pull` treats quieter frames as silence. Keep it a whole number. */
  floorPower = DEFAULT_FLOOR_POWER;
  // Times on the packet path are whole milliseconds that wrap at 32 bits, so none is boxed.
  private receivedMs: number;
  private tickMs: number;
  private listening: boolean;
  private eventsOnly = false;
  private keyIsDown: boolean;
  private closed = false;
  private readonly stats = new ReceiverStats();
  private receiver: AudioReceiver;
  private sender: AudioSender;
  private payloadTypes: PayloadTypeMap | undefined = undefined;
  private readonly dtmf: DtmfReceiver;
  private readonly rtcp: RtcpState;
  /** A recent reading of the whole clock, from which the wrapped times are restored. */
  private clockMs: number;
  // Counted by earlier receivers.
  private packetsLate: number;
  private concealedMs: number;

  constructor(
    private config: StreamConfig,
    private readonly transport: PacketSender,
    keys: KeyListener,
    nowMs: number,
    restored?: RtpSessionState,
  ) {
    const sent = { ...(restored?.sender ?? newSenderState()) };
    if (restored) {
      // Advance the timestamp by the ticks that were missed during the move between threads.
      const missedTicks = Math.max(0, Math.floor((nowMs - restored.lastTickMs - 1) / FRAME_MS));
      sent.timestamp += (missedTicks * FRAME_MS * this.clockRate) / 1000;
      Object.assign(this.stats, restored.stats);
    }
    this.receiver = new AudioReceiver(config.format.codec);
    this.sender = new AudioSender(config, transport, sent);
    this.dtmf = new DtmfReceiver(keys, restored?.presses ?? []);
    this.keyIsDown = this.dtmf.down !== undefined;
    this.rtcp = restored?.rtcp ?? newRtcpState(nowMs);
    this.listening = config.receive;
    this.clockMs = nowMs;
    this.tickMs = nowMs | 0;
    this.receivedMs = (restored?.lastHeardMs ?? nowMs) | 0;
    this.packetsLate = restored?.packetsLate ?? 0;
    this.concealedMs = restored?.concealedMs ?? 0;
  }

  /** If so, call `halfTick` 10 ms after each tick. It can change with `reconfigure`. */
  get needsHalfTick(): boolean {
    return this.sender.needsHalfTick;
  }

  /** Whether `sendPrompt` takes narrowband frames, though the codec is wideband. */
  get takesNarrowPrompts(): boolean {
    return this.sender.takesNarrowPrompts;
  }

  get ssrc(): number {
    return this.sender.state().ssrc;
  }

  /** Absent until the peer has sent audio. */
  get peerSsrc(): number | undefined {
    return this.stats.sourceSsrc;
  }

  /** Our RTCP CNAME, which the call's video shares. */
  get cname(): string {
    return this.rtcp.cname;
  }

  /** The jitter buffer's present delay. */
  get delayMs(): number {
    return this.receiver.delayMs;
  }

  get playedMs(): number | undefined {
    return this.receiver.playedMs;
  }

  /** When valid RTP or RTCP last came; until then, when the session began. */
  get lastHeardMs(): number {
    return this.unwrap(this.receivedMs);
  }

  /** Applies a new offer and answer, keeping the SSRC and the timestamps. */
  reconfigure(config: StreamConfig): void {
    if (this.closed) return;
    const { sender } = this;
    if (!sender.matches(config)) {
      if (config.send && config.remote) sender.flush();
      this.sender = new AudioSender(config, this.transport, sender.state());
      sender.close();
    }
    this.payloadTypes = undefined;
    this.receiver.payloadType = -1;
    if (!config.receive) this.receiver.stop();
    this.config = config;
    this.listening = config.receive;
  }

  /** While on, audio is counted but not decoded, if the peer has agreed to send keys as events. */
  setEventsOnly(on: boolean): void {
    if (on === this.eventsOnly) return;
    this.eventsOnly = on && !this.config.keysAreInBand;
    if (this.eventsOnly) this.receiver.stop();
  }

  /** Switches to a new SSRC. The timestamps continue. */
  changeSsrc(): void {
    if (this.closed) return;
    const { sender } = this;
    this.sender = new AudioSender(this.config, this.transport, withNewSsrc(sender.state()));
    sender.close();
  }

  /** Call it when the peer's packets start to come from another address or port. */
  sourceChanged(): void {
    this.stats.forgetFormerSsrc();
  }

  /** Flushes the audio, ends without an RTCP BYE, and returns the state for another thread. */
  exportState(): RtpSessionState {
    const { packetsLate, concealedMs } = this.quality();
    if (!this.closed) this.sender.flush();
    this.free();
    return {
      sender: this.sender.state(),
      stats: { ...this.stats },
      rtcp: this.rtcp,
      presses: this.dtmf.presses,
      packetsLate,
      concealedMs,
      lastHeardMs: this.lastHeardMs,
      lastTickMs: this.unwrap(this.tickMs),
    };
  }

  /** Takes any datagram from either port, with the time of its arrival. What is not RTP or RTCP is ignored. */
  receive(packet: Uint8Array, bytes: number, nowMs: number): void {
    if (bytes < 2 || this.closed || !hasVersion2(packet, 0)) return;
    const now = nowMs | 0;
    if (isRtcp(packet)) {
      const ours = { ssrc: this.ssrc, clockRate: this.clockRate };
      if (!readReports(this.rtcp, packet, bytes, ours, nowMs)) return;
      // It may have waited in its socket while later audio was read.
      if (((now - this.receivedMs) | 0) > 0) this.receivedMs = now;
      return;
    }
    if (!incoming.read(packet, bytes)) return;
    this.receivedMs = now;
    const { receiver, stats } = this;
    if (incoming.payloadType !== receiver.payloadType) return this.receiveOther(now);
    const order = stats.noteAudio(incoming, receiver.unitsPerMs, now);
    if (order === SequenceOrder.Unwanted || !this.listening || this.eventsOnly) return;
    receiver.add(incoming, receiver.decoder!, order, this.floorPower);
  }

  /**
   * Call it once a tick. Writes the next 20 ms into `frame` and returns their power; or returns 0
   * and leaves `frame` alone, if there is nothing as loud as `floorPower`.
   */
  pull(frame: Int16Array, nowMs: number): number {
    this.tickMs = nowMs | 0;
    if (this.keyIsDown) {
      this.dtmf.expire(this.tickMs);
      this.keyIsDown = this.dtmf.down !== undefined;
    }
    return this.receiver.read(frame, this.floorPower);
  }

  /**
   * Whether the peer has resumed sending after a pause, since the last call. A pause looks like
   * loss while it lasts, so the frames pulled during it were concealment.
   */
  takePause(): boolean {
    return this.receiver.takePause();
  }

  /** Call this or another `send` method once a tick. */
  sendPcm(frame: Int16Array): void {
    if (!this.closed) this.sender.sendPcm(frame);
  }

  /** Sends a frame of a prompt, which other calls may have had encoded already. */
  sendPrompt(frame: Int16Array, isFirst: boolean): void {
    if (!this.closed) this.sender.sendPrompt(frame, isFirst);
  }

  /** Sends a frame, or silence, that the other users of `audio` send on this tick too. */
  sendShared(audio: SharedAudio, frame: Int16Array | undefined): void {
    if (!this.closed) this.sender.sendShared(audio, frame);
  }

  /** Sends 160 bytes that are already in the leg's G.711 variant. */
  sendG711(payload: Uint8Array): void {
    if (!this.closed) this.sender.sendG711(payload);
  }

  sendSilence(): void {
    if (!this.closed) this.sender.sendSilence();
  }

  halfTick(): void {
    if (!this.closed) this.sender.sendWaiting();
  }

  /** Call it about once a second, after the tick's send. It sends RTCP when that is due. */
  maintain(nowMs: number): void {
    this.clockMs = nowMs;
    if (this.closed) return;
    // Not as reports arrive: a room's may all come at once, and each change costs some encoding.
    this.sender.expectLoss(this.rtcp.peer?.fractionLost ?? 0);
    if (nowMs < this.rtcp.dueMs || !this.config.remote) return;
    this.transport.sendControl(outgoing, this.writeReport(nowMs));
  }

  quality(): MediaQuality {
    const { stats, receiver } = this;
    return {
      packetsSent: this.sender.state().packets,
      packetsReceived: stats.received,
      packetsLost: stats.lostEarlier + stats.lost,
      packetsLate: this.packetsLate + receiver.latePackets,
      concealedMs: Math.round(this.concealedMs + receiver.concealedMs),
      jitterMs: (stats.jitter >> 4) / stats.unitsPerMs,
      delayMs: receiver.delayMs,
      peer: this.rtcp.peer,
    };
  }

  close(): void {
    if (this.closed) return;
    this.free();
    const { ssrc, packets } = this.sender.state();
    // RFC 3550 6.3.7: a source that never sent anything does not say BYE.
    if (!this.config.remote || (packets === 0 && !this.rtcp.reported)) return;
    this.transport.sendControl(
      outgoing,
      appendBye(this.writeReport(this.unwrap(this.tickMs)), ssrc),
    );
  }

  private get clockRate(): number {
    return CODECS[this.config.format.codec].clockRate;
  }

  /** Takes `incoming`, whose payload type is not that of the packet before. */
  private receiveOther(nowMs: number): void {
    const payloadTypes = (this.payloadTypes ??= new PayloadTypeMap(this.config));
    const codec = payloadTypes.codecOf(incoming);
    if (!codec) {
      this.stats.noteOther(incoming);
      const clockRates = payloadTypes.eventClockRates(incoming.payloadType);
      if (!clockRates || !this.listening) return;
      this.dtmf.receive(incoming, [...clockRates, 1000 * this.receiver.unitsPerMs], nowMs);
      this.keyIsDown = this.dtmf.down !== undefined;
      return;
    }
    const order = this.stats.noteAudio(incoming, this.receiver.unitsPerMs, nowMs);
    if (order === SequenceOrder.Unwanted) return;
    if (!this.receiver.takes(codec)) {
      if (order === SequenceOrder.Older) return;
      this.replaceReceiver(codec);
    }
    const { receiver } = this;
    const decoder = (receiver.decoder = receiver.decoderFor(codec));
    const { payloadType } = incoming;
    receiver.payloadType = payloadTypes.isAmbiguous(payloadType) ? -1 : payloadType;
    if (this.listening && !this.eventsOnly) receiver.add(incoming, decoder, order, this.floorPower);
  }

  private replaceReceiver(codec: CodecName): void {
    const { receiver } = this;
    this.receiver = new AudioReceiver(codec);
    this.packetsLate += receiver.latePackets;
    this.concealedMs += receiver.concealedMs;
    receiver.close();
  }

  private unwrap(wrappedMs: number): number {
    return Math.trunc(this.clockMs) + ((wrappedMs - (this.clockMs | 0)) | 0);
  }

  private writeReport(nowMs: number): number {
    const sent = this.sender.state();
    // The sender's timestamp is that of the next tick.
    sent.timestamp += ((nowMs - this.unwrap(this.tickMs) - FRAME_MS) * this.clockRate) / 1000;
    return writeReport(this.rtcp, sent, this.stats, nowMs);
  }

  private free(): void {
    if (this.closed) return;
    this.closed = true;
    this.keyIsDown = false;
    this.sender.close();
    this.receiver.close();
  }
}
