import { LONGEST_PAUSE_MS } from './tone-plan.js';
import { FRAME_MS, NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import type { KeyListener } from '../../../support/keys.js';
import { FrameDelay } from './frame-delay.js';
import { type HeldTone, DtmfDetector } from './dtmf-detector.js';
import { keyMayBeStarting } from './dtmf-onset.js';
import { BLOCK_SAMPLES, isKey } from './dtmf-checks.js';
import { NO_KEY } from './keypad.js';
import { SignalDetector } from './signal-detector.js';
import { CADENCES, type SignalType, type ToneRegion } from './tone-plan.js';
import { ToneEstimate } from './tone-estimate.js';

export type { HeldTone, SignalType, ToneRegion };

// After this many quiet frames every cadence has timed out, so the detectors can be skipped.
const SETTLED_FRAMES = (LONGEST_PAUSE_MS + 1000) / FRAME_MS;

export interface ToneListener extends KeyListener {
  signal(type: SignalType): void;
}

const FIRST_BLOCK = NARROW_FRAME_SAMPLES;
const SECOND_BLOCK = FIRST_BLOCK + BLOCK_SAMPLES;

// Scratch space shared by all legs of a thread: the previous and the current frame, and estimates
// for the current frame's halves.
const recent = new Int16Array(2 * NARROW_FRAME_SAMPLES);
const first = new ToneEstimate();
const second = new ToneEstimate();

/**
 * Detects DTMF, call-progress and fax tones in one leg's audio, and clamps them out of the
 * conference.
 */
export class ToneDetector {
  private readonly keys: DtmfDetector;
  private readonly signals: SignalDetector;
  private readonly delay = new FrameDelay();
  private readonly previous = new Int16Array(NARROW_FRAME_SAMPLES);
  private quietFrames = SETTLED_FRAMES;
  private reportsSignals = false;
  private clampsKeys = false;
  private clampsTones = false;

  constructor(listener: ToneListener) {
    this.keys = new DtmfDetector(listener);
    this.signals = new SignalDetector(listener);
  }

  /** Whether a DTMF tone is sounding, or has only just stopped. */
  get keyIsDown(): boolean {
    return this.keys.pressed !== NO_KEY;
  }

  get heldTone(): HeldTone | undefined {
    return this.keys.held;
  }

  /** Continues a DTMF press that was in progress when the leg moved from another thread. */
  resume(tone: HeldTone): void {
    this.keys.resume(tone);
    this.quietFrames = 0;
  }

  /**
   * Ends the press. Call it when the last frames were concealment of what turned out to be a pause.
   */
  endKey(): void {
    this.keys.end();
    this.previous.fill(0);
  }

  /** Call-progress and fax tones are reported only while a region is set. */
  watchSignals(region: ToneRegion | undefined): void {
    this.reportsSignals = region !== undefined;
    this.signals.report(region ? CADENCES[region] : []);
  }

  /** Both clamps are off until this is called. */
  setClamps(keys: boolean, tones: boolean): void {
    this.clampsKeys = keys;
    this.clampsTones = tones;
  }

  /**
   * Call it once a frame. `narrow` is 160 samples at 8 kHz and `power` its mean square; `frame` is
   * the same audio at the leg's own rate. Neither is changed. Returns the audio for the conference:
   * `frame` itself, a buffer that is valid until the next call, or undefined for silence.
   */
  process(narrow: Int16Array, power: number, frame: Int16Array): Int16Array | undefined {
    if (this.quietFrames > 0) this.previous.fill(0);
    this.quietFrames = 0;
    recent.set(this.previous);
    recent.set(narrow, FIRST_BLOCK);
    this.previous.set(narrow);
    first.analyse(recent, FIRST_BLOCK, BLOCK_SAMPLES);
    second.analyse(recent, SECOND_BLOCK, BLOCK_SAMPLES);

    this.keys.process(recent, FIRST_BLOCK, first);
    let keyIsDown = this.keys.pressed !== NO_KEY;
    this.keys.process(recent, SECOND_BLOCK, second);
    keyIsDown ||= this.keys.pressed !== NO_KEY;
    if (this.reportsSignals || this.clampsTones) this.signals.process(recent, first, second);
    else this.signals.miss();

    if ((this.clampsKeys && keyIsDown) || (this.clampsTones && this.signals.isSounding)) {
      this.delay.release();
      return undefined;
    }
    if (!this.clampsKeys) return this.delay.pass(frame, power);
    if (this.delay.isHolding && this.keyFillsFrame()) this.delay.blankTail();
    return this.suspectsKey() ? this.delay.hold(frame) : this.delay.pass(frame, power);
  }

  /** Replaces `process` for a missing or very quiet frame. Returns delayed audio, if any. */
  skipFrame(): Int16Array | undefined {
    if (this.quietFrames === SETTLED_FRAMES) return undefined;
    this.quietFrames++;
    this.keys.miss();
    this.keys.miss();
    this.signals.miss();
    return this.delay.release();
  }

  private suspectsKey(): boolean {
    const { candidate } = this.keys;
    if (candidate !== NO_KEY && isKey(candidate, recent, SECOND_BLOCK, BLOCK_SAMPLES)) return true;
    return keyMayBeStarting(recent, first);
  }

  // Whether DTMF fills the current frame. If so it probably began in the held frame, which can't
  // wait for confirmation.
  private keyFillsFrame(): boolean {
    const { candidate, candidateBlocks } = this.keys;
    return (
      candidate !== NO_KEY &&
      candidateBlocks >= 2 &&
      isKey(candidate, recent, FIRST_BLOCK, NARROW_FRAME_SAMPLES)
    );
  }
}
