import type { HeldTone } from '../dsp/tones/tone-detector.js';

export type DtmfSource = 'event' | 'tone';

export interface DtmfMergerState {
  /** For each key, until when an in-band tone is a duplicate of its RFC 4733 event. */
  eventUntilMs: Map<string, number>;
  /** For each key, until when an event is a duplicate of a tone already reported. */
  toneUntilMs: Map<string, number>;
  /** The press in progress, and the source that will end it. */
  held: { key: string; source: DtmfSource; sinceMs: number } | undefined;
}

/** What a leg takes to another thread, so that a press which spans the move stays one press. */
export interface DtmfState {
  merger: DtmfMergerState;
  tone: HeldTone | undefined;
  eventIsDown: boolean;
}
