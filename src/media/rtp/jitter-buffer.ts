import { FRAME_MS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import type { CodecFacts, Decoder } from '../codecs/codec.js';
import { dbm0ToPower, powerOf } from '../dsp/level.js';
import { DelayControl } from './delay-control.js';
import type { RtpPacket } from './packet.js';
import { Playout } from './playout.js';
import { Order } from './reception.js';
import { TimestampRate } from './timestamp-rate.js';

const MIN_PACKET_MS = 2;
const MAX_PACKET_MS = 240;
/** With more than this waiting, playing jumps to the newest packet. */
const MAX_DELAY_MS = 400;
/** A packet later than this marks a stall, which is not worth buffering against. */
const MAX_LATENESS_MS = 200;
const IDLE_AFTER_MS = 30_000;

/** Audio below this level, for this many frames, is a pause that may be shortened. */
const PAUSE_POWER = Math.round(dbm0ToPower(-38));
const PAUSE_FRAMES = 3;
/** How long a small surplus waits for a pause before it is cut out of sound. */
const PAUSE_WAIT_TICKS = 50;
const SMALL_SURPLUS_FRAMES = 3;
/** A frame under this power holds nothing worth repeating. */
const SILENT_POWER = 1;

const narrowFrame = new Int16Array(NARROW_FRAME_SAMPLES);
const wideFrame = new Int16Array(WIDE_FRAME_SAMPLES);

/**
 * Decides when each packet is played. It starts with no delay, takes on just as much as a late
 * packet lacked, and gives up what `DelayControl` finds unneeded.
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
  /** Made when they first take an unexpected step. */
  private rate: TimestampRate | undefined = undefined;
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

  /** The place reached in the peer's audio, from any origin. Absent while none is being played. */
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

  add(packet: RtpPacket, decoder: Decoder, order: Order, floorPower: number): void {
    const { playout, samplesPerMs, unitsPerMs } = this;
    const samples = decoder.samplesIn(packet.data, packet.payloadAt, packet.payloadBytes);
    if (samples < MIN_PACKET_MS * samplesPerMs || samples > MAX_PACKET_MS * samplesPerMs) return;
    const units = (packet.timestamp - this.newestTimestamp) | 0;
    const offset = samplesPerMs === unitsPerMs ? units : (units * samplesPerMs) / unitsPerMs;
    let position = (this.newestPosition + offset) | 0;

    if (order === Order.Older && this.running) {
      if (((position - playout.position) | 0) > MAX_DELAY_MS * samplesPerMs) return;
    } else if (position !== this.newestEnd || order === Order.First || !this.running) {
      const follows = order === Order.Next && this.running && this.learnRate(packet, units);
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
    const power = delay.surplus > 0 ? this.buildShortened(built) : this.build(built);
    if (playout.gapSamples > IDLE_AFTER_MS * this.samplesPerMs) this.stop();
    if (power === 0 || power < floorPower) return 0;
    frame.set(built);
    return power;
  }

  /** Drops what waits. The next packet starts afresh. */
  stop(): void {
    this.running = false;
    this.silent = true;
    this.slack = this.playout.gapSamples = 0;
    this.playout.concealer.forget();
    this.playout.restartAt(this.newestEnd);
  }

  /** Whether a step of `units` is no pause, but shows that the timestamps run at another rate. */
  private learnRate(packet: RtpPacket, units: number): boolean {
    this.rate ??= new TimestampRate(this.unitsPerMs, this.samplesPerMs);
    const rate = this.rate.noteStep(units, (this.newestEnd - this.newestPosition) | 0, packet);
    if (rate > 0) this.unitsPerMs = rate;
    return rate > 0;
  }

  /** Finds the position of a newest packet that does not simply follow the one before. */
  private placeAfterBreak(position: number, order: Order): number {
    const { playout, newestEnd } = this;
    const free = ((newestEnd - playout.position) | 0) > 0 ? newestEnd : playout.position;
    const jumped =
      ((position - newestEnd) | 0) < 0 ||
      ((position - free) | 0) > MAX_DELAY_MS * this.samplesPerMs;
    if (jumped || order === Order.First || !this.running) {
      this.running = true;
      this.delay.restart();
      return (playout.pauseEnd = free);
    }
    if (order === Order.Next) playout.pauseEnd = position;
    return position;
  }

  /** Adds the delay that a late packet lacked. Returns whether it can still be played. */
  private waitFor(position: number, order: Order): boolean {
    const { playout } = this;
    const lateness = (playout.position - position) | 0;
    const stalled = lateness < 0 || lateness > MAX_LATENESS_MS * this.samplesPerMs;
    if (((position - playout.heardUntil) | 0) < 0 || (stalled && order === Order.Older)) {
      this.latePackets++;
      if (!stalled) {
        playout.stretchSamples = Math.max(playout.stretchSamples, lateness);
        this.delay.noteGrowth();
      }
      return false;
    }
    // Only concealment has been played since its turn, so going back loses nothing.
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
  private build(built: Int16Array): number {
    const { playout } = this;
    let power = 0;
    if (!this.silent || !playout.passSilence()) {
      playout.read(built);
      power = powerOf(built, 0, built.length) | 0;
      this.silent = power < SILENT_POWER;
      if (this.silent) playout.concealer.forget();
      else playout.concealer.remember(built);
    }
    this.pauseFrames = power < PAUSE_POWER ? Math.min(PAUSE_FRAMES, this.pauseFrames + 1) : 0;
    return power;
  }

  private buildShortened(built: Int16Array): number {
    const { delay } = this;
    const paused = this.pauseFrames === PAUSE_FRAMES;
    const urgent =
      delay.surplus > SMALL_SURPLUS_FRAMES * built.length || ++this.waitedTicks > PAUSE_WAIT_TICKS;
    if (urgent || (paused && delay.surplus < built.length)) {
      this.playout.skip(delay.surplus);
      delay.noteDropped(delay.surplus);
    }
    let power = this.build(built);
    while (paused && power < PAUSE_POWER && delay.surplus >= built.length) {
      delay.noteDropped(built.length);
      power = this.build(built);
    }
    if (delay.surplus === 0) this.waitedTicks = 0;
    return power;
  }
}
