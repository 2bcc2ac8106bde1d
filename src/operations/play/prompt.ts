// What to play, and how playing ended. In times, no limit is Infinity.
import type { ContentError } from '../../content/content-error.js';
import type { Encoding } from '../../content/prompts/library.js';
import type { Variable } from '../../content/prompts/voice/variable.js';

/** An absolute value replaces the one around it (the prompt's, or the leg's); a delta adds to it. */
export interface GainAndRate {
  gainDb?: number;
  gainDeltaDb: number;
  /** Above 0 is faster than normal. */
  ratePercent?: number;
  rateDeltaPercent: number;
}

export interface AudioItem extends GainAndRate {
  kind: 'audio';
  url: string;
  /** For content with no header. When absent, the file's name decides, and then µ-law. */
  encoding?: Encoding;
}

/** A date, number or the like, spoken from a voice's recorded words. */
export interface VariableItem extends Variable {
  kind: 'variable';
}

export type PromptItem = AudioItem | VariableItem;

export interface Prompt extends GainAndRate {
  /** Never empty. */
  items: PromptItem[];
  /** Such as `en_US` or `fr`. */
  locale?: string;
  /** From 0 to Infinity. */
  repeat: number;
  delayMs: number;
  durationMs: number;
  offsetMs: number;
  /** Otherwise an item that can't be loaded is skipped. */
  stopOnError: boolean;
}

/** The prompt with which a collect or a record begins. */
export interface OpeningPrompt {
  prompt?: Prompt;
  /** Whether a key cuts the prompt short. */
  barge: boolean;
  /** Whether keys that were typed ahead are dropped first. */
  clearDigits: boolean;
}

export interface PlayProgress {
  /** The time played, with the pauses between repetitions. */
  durationMs: number;
  /** The place reached in the prompt, from which it can be resumed. */
  offsetMs: number;
}

export interface PlayResult extends PlayProgress {
  reason: 'completed' | 'stopped' | 'error';
  /** Present when the reason is `error`. */
  error?: ContentError;
}
