import { FRAME_MS } from '../codecs/codec.js';
import { sequenceLead, type RtpPacket } from './packet.js';

/** Where an audio packet stands in its stream. */
export enum SequenceOrder {
  /** A duplicate, or from an SSRC that has been replaced. */
  Unwanted,
  /** Overtaken by a later packet, or too far from the others to tell. */
  Older,
  /** The newest, with no packet missing just before it. */
  Next,
  AfterLoss,
  /** The first of a new SSRC, or after the sequence numbers restarted. */
  First,
}

type PacketHeader = Pick<RtpPacket, 'ssrc' | 'sequence' | 'timestamp'>;

// RFC 3550 A.1.
export const MAX_DROPOUT = 3000;
const MAX_MISORDER = 100;
/** This many consecutive sequence numbers behind the highest mean a restart, however near. */
const RESTART_RUN = 8;
/** A replaced SSRC is accepted again once the current one has been silent for this long. */
const SOURCE_HOLD_MS = 100;

/** Tracks the peer's SSRC and sequence numbers, and counts loss and jitter. Plain data. */
export class ReceiverStats {
  ssrc = 0;
  /** With wrap-arounds counted in the upper half. */
  highest = 0;
  /** Bit n: the packet n before the highest has come. 0 until there is a source. */
  seen = 0;
  /** Every valid packet of the call. */
  received = 0;
  /** Packets since the last restart, without duplicates. */
  counted = 0;
  timestamp = 0;
  receivedMs = 0;
  transit = 0;
  /** In sixteenths of a timestamp unit. */
  jitter = 0;
  unitsPerMs = 8;
  strayRun = 0;
  straySequence = 0;
  first = 0;
  formerSsrc = 0;
  lostEarlier = 0;
  expectedAtReport = 0;
  countedAtReport = 0;

  get expected(): number {
    return this.seen === 0 ? 0 : this.highest - this.first + 1;
  }

  /** Absent until there is a source. */
  get sourceSsrc(): number | undefined {
    return this.seen === 0 ? undefined : this.ssrc;
  }

  get lost(): number {
    return Math.max(0, this.expected - this.counted);
  }

  setClockRate(clockRate: number): void {
    const unitsPerMs = (clockRate / 1000) | 0;
    if (unitsPerMs !== this.unitsPerMs) this.jitter = 0;
    this.unitsPerMs = unitsPerMs;
  }

  /** Call it when the source address changes, so that the previous SSRC is no longer ignored. */
  forgetFormerSsrc(): void {
    this.formerSsrc = this.ssrc;
  }

  /** `unitsPerMs` is how fast the timestamps have been running. */
  noteAudio(packet: RtpPacket, unitsPerMs: number, nowMs: number): SequenceOrder {
    if (unitsPerMs !== this.unitsPerMs) {
      this.setClockRate(1000 * unitsPerMs);
      this.transit = this.transitOf(packet, nowMs);
    }
    this.received++;
    if (packet.ssrc !== this.ssrc || this.seen === 0) {
      const replaced = this.seen !== 0 && packet.ssrc === this.formerSsrc;
      if (replaced && ((nowMs - this.receivedMs) | 0) < SOURCE_HOLD_MS)
        return SequenceOrder.Unwanted;
      this.formerSsrc = this.ssrc;
      return this.restart(packet, nowMs);
    }
    this.receivedMs = nowMs;
    const lead = sequenceLead(packet.sequence, this.highest);
    if (lead > 0 && lead < MAX_DROPOUT) {
      this.count(lead);
      this.strayRun = 0;
      this.timestamp = packet.timestamp;
      this.noteTransit(packet, nowMs);
      return lead === 1 ? SequenceOrder.Next : SequenceOrder.AfterLoss;
    }
    const consecutive = sequenceLead(packet.sequence, this.straySequence) === 1;
    this.strayRun = consecutive ? this.strayRun + 1 : 1;
    this.straySequence = packet.sequence;
    const far = lead > 0 || lead < -MAX_MISORDER || ((packet.timestamp - this.timestamp) | 0) > 0;
    if (this.strayRun >= (far ? 2 : RESTART_RUN)) return this.restart(packet, nowMs);
    if (far) return SequenceOrder.Older;
    if (!this.count(lead)) return SequenceOrder.Unwanted;
    this.noteTransit(packet, nowMs);
    return SequenceOrder.Older;
  }

  /** Counts DTMF and comfort noise, which use sequence numbers but never restart the stream. */
  noteOther(packet: RtpPacket): void {
    this.received++;
    if (packet.ssrc !== this.ssrc || this.seen === 0) return;
    const lead = sequenceLead(packet.sequence, this.highest);
    if (Math.abs(lead) <= MAX_MISORDER) this.count(lead);
  }

  /**
   * Counts a video packet that `ReorderBuffer` has classified. The rules for audio would mistake a
   * run of retransmissions, or the timestamps of B-frames, for a restart.
   */
  noteVideo(packet: PacketHeader, isFirst: boolean, nowMs: number): void {
    if (isFirst) return void this.restart(packet, nowMs);
    const lead = sequenceLead(packet.sequence, this.highest);
    this.count(lead);
    if (lead > 0) this.noteTransit(packet, nowMs);
  }

  /** The share lost since the last call, in 256ths (RFC 3550 A.3); undefined if nothing came. */
  takeFractionLost(): number | undefined {
    const expected = this.expected - this.expectedAtReport;
    const counted = this.counted - this.countedAtReport;
    this.expectedAtReport = this.expected;
    this.countedAtReport = this.counted;
    if (counted === 0) return undefined;
    return expected > counted ? Math.floor((256 * (expected - counted)) / expected) : 0;
  }

  /** Returns false for a duplicate. */
  private count(lead: number): boolean {
    if (lead > 0) {
      this.highest += lead;
      this.seen = lead < 32 ? (this.seen << lead) | 1 : 1;
    } else if (lead > -32) {
      if (this.seen & (1 << -lead)) return false;
      this.seen |= 1 << -lead;
      this.first = Math.min(this.first, this.highest + lead);
    }
    this.counted++;
    return true;
  }

  private restart(packet: PacketHeader, nowMs: number): SequenceOrder {
    this.lostEarlier += this.lost;
    this.ssrc = packet.ssrc;
    this.first = this.highest = packet.sequence;
    this.seen = this.counted = 1;
    this.strayRun = this.expectedAtReport = this.countedAtReport = 0;
    this.timestamp = packet.timestamp;
    this.receivedMs = nowMs;
    this.transit = this.transitOf(packet, nowMs);
    return SequenceOrder.First;
  }

  private transitOf(packet: PacketHeader, nowMs: number): number {
    return (Math.imul(nowMs, this.unitsPerMs) - packet.timestamp) | 0;
  }

  // RFC 3550 A.8, except that a packet is only known to have come during the last tick. The
  // transit time moves no further than it must to fit that, so our polling adds no jitter.
  private noteTransit(packet: PacketHeader, nowMs: number): void {
    const latest = (this.transitOf(packet, nowMs) - this.transit) | 0;
    const change = latest < 0 ? latest : Math.max(0, latest - FRAME_MS * this.unitsPerMs);
    this.transit = (this.transit + change) | 0;
    // More than a second is a jump of the timestamps, not the network.
    if (Math.abs(change) > 1000 * this.unitsPerMs) return;
    this.jitter += Math.abs(change) - ((this.jitter + 8) >> 4);
  }
}
