import { FRAME_MS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import type { CodecFacts, Decoder } from '../codecs/codec.js';
import { dbm0ToPower, powerOf } from '../dsp/level.js';
import { DelayControl } from './delay-control.js';
import type { RtpPacket } from './packet.js';
import { Playout } from './playout.js';
import { SequenceOrder } from './receiver-stats.js';
import { ClockRateDetector } from './clock-rate-detector.js';

const MIN_PACKET_MS = 2;
const MAX_PACKET_MS = 240;
/** With more than this buffered, playout jumps to the newest packet. */
const MAX_DELAY_MS = 400;
/** A packet later than this means a network stall, and does not increase the delay. */
const MAX_LATENESS_MS = 200;
const IDLE_AFTER_MS = 30_000;

/** Audio below this level, for this many frames, is a pause that may be shortened. */
const PAUSE_POWER = Math.round(dbm0ToPower(-38));
const PAUSE_FRAMES = 3;
/** How long a small surplus waits for a pause before it is cut from speech instead. */
const PAUSE_WAIT_TICKS = 50;
const SMALL_SURPLUS_FRAMES = 3;
/** A frame under this power is silence, and is not used for concealment. */
const SILENT_POWER = 1;

const narrowFrame = new Int16Array(NARROW_FRAME_SAMPLES);
const wideFrame = new Int16Array(WIDE_FRAME_SAMPLES);

/**
 * An adaptive jitter buffer. It starts with no delay, adds as much as each late packet needed, and
 * removes what `DelayControl` finds unnecessary.
 */
export class JitterBuffer {
  private running = false;
  private silent = true;
  private pauseFrames = 0;
  // The newest packet, which ties timestamps to positions.
  private newestTimestamp = 0;
  private newestPosition = 0;
  private newestEnd = 0;
  private slack = 0;
  private readonly samplesPerMs: number;
  /** How fast the peer's timestamps run. */
  unitsPerMs: number;
  /** Created when the timestamps first take an unexpected step. */
  private rate: ClockRateDetector | undefined = undefined;
  private readonly playout: Playout;
  private readonly delay: DelayControl;
  private waitedTicks = 0;
  latePackets = 0;

  constructor({ sampleRate, clockRate }: CodecFacts) {
    this.samplesPerMs = (sampleRate / 1000) | 0;
    this.unitsPerMs = (clockRate / 1000) | 0;
    this.playout = new Playout(this.samplesPerMs * FRAME_MS);
    this.delay = new DelayControl(this.samplesPerMs * FRAME_MS);
  }

  /** How long the newest packet had to wait. */
  get delayMs(): number {
    return this.slack / this.samplesPerMs;
  }

  /** The playout position in the peer's audio, from any origin. Undefined while stopped. */
  get playedMs(): number | undefined {
    return this.running ? this.playout.position / this.samplesPerMs : undefined;
  }

  /** See `RtpSession.takePause`. */
  takePause(): boolean {
    return this.playout.takePause();
  }

  get concealedMs(): number {
    return this.playout.concealedSamples / this.samplesPerMs;
  }

  add(packet: RtpPacket, decoder: Decoder, order: SequenceOrder, floorPower: number): void {
    const { playout, samplesPerMs, unitsPerMs } = this;
    const samples = decoder.samplesIn(packet.data, packet.payloadAt, packet.payloadBytes);
    if (samples < MIN_PACKET_MS * samplesPerMs || samples > MAX_PACKET_MS * samplesPerMs) return;
    const units = (packet.timestamp - this.newestTimestamp) | 0;
    const offset = samplesPerMs === unitsPerMs ? units : (units * samplesPerMs) / unitsPerMs;
    let position = (this.newestPosition + offset) | 0;

    if (order === SequenceOrder.Older && this.running) {
      if (((position - playout.position) | 0) > MAX_DELAY_MS * samplesPerMs) return;
    } else if (position !== this.newestEnd || order === SequenceOrder.First || !this.running) {
      const follows = order === SequenceOrder.Next && this.running && this.learnRate(packet, units);
      position = follows ? this.newestEnd : this.placeAfterBreak(position, order);
    }
    const lead = (position - playout.position) | 0;
    if (lead < 0 && !this.waitFor(position, order)) return;
    if (lead > MAX_DELAY_MS * samplesPerMs) this.restartAt(position);

    const slack = ((position - playout.position) | 0) + playout.stretchSamples;
    this.delay.noteSlack(slack);
    if (((position - this.newestEnd) | 0) >= 0) {
      this.newestTimestamp = packet.timestamp;
      this.newestPosition = position;
      this.newestEnd = (position + samples) | 0;
      this.slack = slack;
    }
    playout.add(packet, decoder, position, samples, floorPower);
  }

  /** See `RtpSession.pull`. */
  pull(frame: Int16Array, floorPower: number): number {
    if (!this.running) return 0;
    const { delay, playout } = this;
    const built = this.samplesPerMs * FRAME_MS === NARROW_FRAME_SAMPLES ? narrowFrame : wideFrame;
    delay.tick();
    const power =
      delay.surplus > 0 ? this.buildShortened(built, floorPower) : this.build(built, floorPower);
    if (playout.gapSamples > IDLE_AFTER_MS * this.samplesPerMs) this.stop();
    if (power === 0 || power < floorPower) return 0;
    frame.set(built);
    return power;
  }

  /** Drops the buffered audio. The next packet starts afresh. */
  stop(): void {
    this.running = false;
    this.silent = true;
    this.slack = this.playout.gapSamples = 0;
    this.playout.concealer.forget();
    this.playout.restartAt(this.newestEnd);
  }

  /** Whether a timestamp step of `units` reveals a different clock rate, rather than a pause. */
  private learnRate(packet: RtpPacket, units: number): boolean {
    this.rate ??= new ClockRateDetector(this.unitsPerMs, this.samplesPerMs);
    const rate = this.rate.noteStep(units, (this.newestEnd - this.newestPosition) | 0, packet);
    if (rate > 0) this.unitsPerMs = rate;
    return rate > 0;
  }

  /** Finds the position of a newest packet that does not simply follow the one before. */
  private placeAfterBreak(position: number, order: SequenceOrder): number {
    const { playout, newestEnd } = this;
    const free = ((newestEnd - playout.position) | 0) > 0 ? newestEnd : playout.position;
    const jumped =
      ((position - newestEnd) | 0) < 0 ||
      ((position - free) | 0) > MAX_DELAY_MS * this.samplesPerMs;
    if (jumped || order === SequenceOrder.First || !this.running) {
      this.running = true;
      this.delay.restart();
      return (playout.pauseEnd = free);
    }
    if (order === SequenceOrder.Next) playout.pauseEnd = position;
    return position;
  }

  /** Increases the delay by a packet's lateness. Returns whether the packet can still be played. */
  private waitFor(position: number, order: SequenceOrder): boolean {
    const { playout } = this;
    const lateness = (playout.position - position) | 0;
    const stalled = lateness < 0 || lateness > MAX_LATENESS_MS * this.samplesPerMs;
    if (((position - playout.playedUntil) | 0) < 0 || (stalled && order === SequenceOrder.Older)) {
      this.latePackets++;
      if (!stalled) {
        playout.stretchSamples = Math.max(playout.stretchSamples, lateness);
        this.delay.noteGrowth();
      }
      return false;
    }
    // Only concealment has been played since the packet was due, so rewinding loses nothing.
    playout.position = position;
    playout.stretchSamples = Math.max(0, playout.stretchSamples - lateness);
    if (stalled) this.delay.restart();
    else this.delay.noteGrowth();
    return true;
  }

  private restartAt(position: number): void {
    this.playout.restartAt(position);
    this.delay.restart();
  }

  /** Returns the frame's power, a whole number. At 0, `built` may hold anything. */
  private build(built: Int16Array, floorPower: number): number {
    const { playout } = this;
    let power = 0;
    if (playout.gate && floorPower > 0 && playout.passQuiet(playout.gate)) {
      this.silent = true;
      playout.concealer.forget();
    } else if (!this.silent || !playout.passSilence()) {
      playout.read(built);
      power = powerOf(built, 0, built.length) | 0;
      playout.gate?.noteFrame(power, floorPower);
      this.silent = power < SILENT_POWER;
      if (this.silent) playout.concealer.forget();
      else playout.concealer.remember(built);
    }
    this.pauseFrames = power < PAUSE_POWER ? Math.min(PAUSE_FRAMES, this.pauseFrames + 1) : 0;
    return power;
  }

  private buildShortened(built: Int16Array, floorPower: number): number {
    const { delay } = this;
    const paused = this.pauseFrames === PAUSE_FRAMES;
    const urgent =
      delay.surplus > SMALL_SURPLUS_FRAMES * built.length || ++this.waitedTicks > PAUSE_WAIT_TICKS;
    if (urgent || (paused && delay.surplus < built.length)) {
      this.playout.skip(delay.surplus);
      delay.noteDropped(delay.surplus);
    }
    let power = this.build(built, floorPower);
    while (paused && power < PAUSE_POWER && delay.surplus >= built.length) {
      delay.noteDropped(built.length);
      power = this.build(built, floorPower);
    }
    if (delay.surplus === 0) this.waitedTicks = 0;
    return power;
  }
}
