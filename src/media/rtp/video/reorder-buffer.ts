import { sequenceLead } from '../packet.js';
import { MAX_DROPOUT, type ReceiverStats } from '../receiver-stats.js';

const MAX_HELD = 1024;
/** How many packets back a duplicate is recognised. A power of two. */
const REMEMBERED = 1024;
/** After this much silence, another SSRC takes over at once, and sequence numbers may repeat. */
const PAUSE_MS = 1000;
/** Two packets this near to each other show that a new run has begun (RFC 3550 A.1). */
const NEAR = 8;
/** With more packets missing than this, a keyframe is cheaper than NACKs. */
const MAX_MISSING = 256;
const NACK_REPEAT_MS = 100;

export interface VideoPacket {
  ssrc: number;
  sequence: number;
  timestamp: number;
  marker: boolean;
  payloadType: number;
  /** Undefined for padding and other payload types, which only use up a sequence number. */
  payload: Uint8Array | undefined;
  arrivedMs: number;
}

export interface ReorderListener {
  /** The payload may be a view of the socket's buffer. */
  packet(packet: VideoPacket): void;
  /** Packets were lost before the next one. */
  gap(): void;
  /** The next packet is the first of a source, or of new sequence numbers. */
  restart(): void;
}

function copyOf(packet: VideoPacket): VideoPacket {
  return { ...packet, payload: packet.payload && Buffer.from(packet.payload) };
}

/** Delivers one SSRC's packets in order, without duplicates. Packets are held only behind a gap. */
export class ReorderBuffer {
  private ssrc: number | undefined = undefined;
  private formerSsrc: number | undefined = undefined;
  private next = 0;
  private receivedMs = -Infinity;
  /** In sequence order. `nackedMs` is when the gap just before that packet was last NACKed. */
  private held: { packet: VideoPacket; nackedMs: number }[] = [];
  /** Timestamps of the packets before `next`, by sequence number. NaN for a lost packet. */
  private readonly timestamps = new Float64Array(REMEMBERED);
  private stray: VideoPacket | undefined = undefined;

  constructor(
    private readonly stats: ReceiverStats,
    private readonly listener: ReorderListener,
  ) {}

  get hasSource(): boolean {
    return this.ssrc !== undefined;
  }

  /** Call it when the source address changes, so that the previous SSRC is no longer ignored. */
  forgetFormerSsrc(): void {
    this.formerSsrc = undefined;
  }

  add(packet: VideoPacket): void {
    const paused = packet.arrivedMs - this.receivedMs >= PAUSE_MS;
    if (packet.ssrc !== this.ssrc) {
      if (!packet.payload) return;
      if (paused) this.restart(packet);
      else if (packet.ssrc !== this.formerSsrc) this.addStray(packet);
      return;
    }
    const lead = sequenceLead(packet.sequence, this.next);
    if (lead >= 0 && lead < MAX_DROPOUT) return this.addAhead(packet, lead);
    const known = this.timestamps[packet.sequence % REMEMBERED];
    const isOld = lead < 0 && lead >= -REMEMBERED && (known === packet.timestamp || isNaN(known));
    if (packet.payload && (paused || !isOld)) this.addStray(packet);
  }

  /** Gives up on the packets that have been missed since `sinceMs` or before. */
  giveUp(sinceMs: number): void {
    const { held } = this;
    const staying =
      held.length - 1 - held.findLastIndex(({ packet }) => packet.arrivedMs <= sinceMs);
    while (held.length > staying) this.skipGap();
  }

  /** The sequence numbers to NACK now, the oldest first. */
  takeMissing(nowMs: number): number[] {
    const missing: number[] = [];
    let from = this.next;
    for (const entry of this.held) {
      const count = sequenceLead(entry.packet.sequence, from);
      if (count > 0 && nowMs - entry.nackedMs >= NACK_REPEAT_MS) {
        if (missing.length + count > MAX_MISSING) break;
        entry.nackedMs = nowMs;
        for (let i = 0; i < count; i++) missing.push((from + i) & 0xffff);
      }
      from = entry.packet.sequence + 1;
    }
    return missing;
  }

  private addAhead(packet: VideoPacket, lead: number): void {
    const { held } = this;
    let at = held.length;
    while (at > 0 && sequenceLead(held[at - 1].packet.sequence, packet.sequence) > 0) at--;
    if (at > 0 && held[at - 1].packet.sequence === packet.sequence) return;
    this.receivedMs = packet.arrivedMs;
    this.stats.noteVideo(packet, false, packet.arrivedMs);
    if (lead === 0) {
      this.pass(packet);
      this.passHeld();
    } else {
      held.splice(at, 0, { packet: copyOf(packet), nackedMs: held.at(at)?.nackedMs ?? -Infinity });
      if (held.length > MAX_HELD) this.skipGap();
    }
  }

  private addStray(packet: VideoPacket): void {
    const { stray } = this;
    const lead = stray?.ssrc === packet.ssrc ? sequenceLead(packet.sequence, stray.sequence) : 0;
    if (
      !stray ||
      lead === 0 ||
      Math.abs(lead) > NEAR ||
      this.receivedMs > stray.arrivedMs + PAUSE_MS
    ) {
      this.stray = copyOf(packet);
      return;
    }
    this.restart(lead > 0 ? stray : packet);
    this.add(lead > 0 ? packet : stray);
  }

  private restart(packet: VideoPacket): void {
    if (packet.ssrc !== this.ssrc) this.formerSsrc = this.ssrc;
    this.ssrc = packet.ssrc;
    this.receivedMs = packet.arrivedMs;
    this.held = [];
    this.stray = undefined;
    this.timestamps.fill(NaN);
    this.stats.noteVideo(packet, true, packet.arrivedMs);
    this.listener.restart();
    this.pass(packet);
  }

  private skipGap(): void {
    const { sequence } = this.held[0].packet;
    const lost = Math.min(sequenceLead(sequence, this.next), REMEMBERED);
    for (let i = 0; i < lost; i++) this.timestamps[(this.next + i) % REMEMBERED] = NaN;
    this.next = sequence;
    this.listener.gap();
    this.passHeld();
  }

  private passHeld(): void {
    while (this.held.length > 0 && this.held[0].packet.sequence === this.next) {
      const { packet } = this.held[0];
      this.held.shift();
      this.pass(packet);
    }
  }

  private pass(packet: VideoPacket): void {
    this.next = (packet.sequence + 1) & 0xffff;
    this.timestamps[packet.sequence % REMEMBERED] = packet.timestamp;
    this.listener.packet(packet);
  }
}
