import { FRAME_MS } from '../../codecs/codec.js';
import { LONGEST_PAUSE_MS } from './tone-plan.js';
import type { Cadence, Range, SignalType, Tone } from './tone-plan.js';
import { possibleTones, toneIn } from './signal-checks.js';
import { fit } from './sine-fit.js';
import type { ToneEstimate } from './tone-estimate.js';

/** The exact check runs only after the cheap one has passed for this many frames in a row. */
const WARM_UP_FRAMES = 2;
/** A voice can hold a pure pitch, but not this long to within `MAX_DRIFT_HZ`. */
const FRAMES_TO_RECOGNISE = 4;
const MAX_DRIFT_HZ = 3;
/** A lost frame, or a phase reversal in a fax answer tone, is shorter than this. */
const BURST_ENDS_AFTER_MS = 80;

function within(ms: number, range: Range): boolean {
  return ms >= range[0] && ms <= range[1];
}

/** Follows call-progress and fax tones from frame to frame, and times their bursts. */
export class SignalDetector {
  private cadences: readonly Cadence[] = [];
  private reported: Cadence | undefined;
  private possibleFrames = 0;
  private candidate: Tone | undefined;
  private candidateHz = 0;
  private candidateFrames = 0;
  /** The tone last recognised, until it has been absent for the longest pause. */
  private tone: Tone | undefined;
  private earlierBurstMs = 0;
  private pauseMs = 0;
  private burstMs = 0;
  private absentMs = 0;

  constructor(private readonly listener: { signal(type: SignalType): void }) {}

  get isSounding(): boolean {
    return this.tone !== undefined && this.absentMs < BURST_ENDS_AFTER_MS;
  }

  report(cadences: readonly Cadence[]): void {
    if (cadences !== this.cadences) this.reported = undefined;
    this.cadences = cadences;
  }

  /** `pcm` holds the previous frame and this one. The estimates are for this frame's two halves. */
  process(pcm: Int16Array, first: ToneEstimate, second: ToneEstimate): void {
    const possible = possibleTones(first, second);
    if (possible === 0) return this.miss();
    if (++this.possibleFrames <= WARM_UP_FRAMES && !this.tone) return;

    const heard = toneIn(pcm, possible);
    if (
      heard &&
      heard === this.candidate &&
      Math.abs(fit.lowHz - this.candidateHz) < MAX_DRIFT_HZ
    ) {
      this.candidateFrames++;
    } else {
      this.candidate = heard;
      this.candidateHz = fit.lowHz;
      this.candidateFrames = 1;
    }
    if (heard && heard === this.tone) this.sound(heard);
    else if (heard && this.candidateFrames >= FRAMES_TO_RECOGNISE) this.recognise(heard);
    else this.pause();
  }

  /** Call it in place of `process` for a frame with no tone. */
  miss(): void {
    this.possibleFrames = 0;
    this.candidate = undefined;
    this.pause();
  }

  private recognise(tone: Tone): void {
    this.tone = tone;
    this.reported = undefined;
    this.earlierBurstMs = this.pauseMs = this.absentMs = 0;
    this.burstMs = Math.min(this.possibleFrames, WARM_UP_FRAMES + FRAMES_TO_RECOGNISE) * FRAME_MS;
  }

  private sound(tone: Tone): void {
    if (this.isSounding) {
      this.burstMs += this.absentMs + FRAME_MS;
    } else {
      if (this.reported && this.absentMs > this.reported.overAfterMs) this.reported = undefined;
      // A tone pair is detected only in its second frame, so the burst began a frame earlier.
      const lateMs = tone.highHz === 0 ? 0 : FRAME_MS;
      this.earlierBurstMs = this.burstMs;
      this.pauseMs = this.absentMs - lateMs;
      this.burstMs = FRAME_MS + lateMs;
    }
    this.absentMs = 0;
    this.matchCadence();
  }

  private pause(): void {
    if (!this.tone) return;
    this.absentMs += FRAME_MS;
    if (this.absentMs > LONGEST_PAUSE_MS) this.tone = undefined;
    else this.matchCadence();
  }

  private matchCadence(): void {
    for (const cadence of this.cadences) {
      if (cadence === this.reported || !this.fits(cadence)) continue;
      this.reported = cadence;
      this.listener.signal(cadence.type);
    }
  }

  private fits({ tone, burstMs, pauseMs, restMs }: Cadence): boolean {
    const dueAfterMs = burstMs[1] === Infinity ? 0 : (restMs ?? BURST_ENDS_AFTER_MS);
    return (
      tone === this.tone &&
      this.absentMs === dueAfterMs &&
      within(this.burstMs, burstMs) &&
      (!pauseMs || (within(this.pauseMs, pauseMs) && within(this.earlierBurstMs, burstMs)))
    );
  }
}
