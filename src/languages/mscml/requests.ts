// The requests of RFC 5022 as plain values. Defaults are filled in; a field is optional only where
// its absence means something. In times, `infinite` is Infinity and `immediate` is 0.
import type { GainSetting } from '../../media/dsp/gain.js';
import type { SignalType } from '../../media/dsp/tones/tone-watcher.js';
import type { CollectRules } from '../../operations/collect/collector.js';

export type AudioEncoding = 'ulaw' | 'alaw' | 'msgsm';
export type VariableType =
  'dat' | 'dig' | 'dur' | 'mth' | 'mny' | 'num' | 'sil' | 'str' | 'tme' | 'wkd';
export type VariableSubtype =
  'mdy' | 'dmy' | 'ymd' | 't12' | 't24' | 'gen' | 'ndn' | 'crd' | 'ord' | 'USD';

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
  /** With the prompt's `baseurl` already in front. */
  url: string;
  /** For content with no header. When absent, the file's name decides, and then µ-law. */
  encoding?: AudioEncoding;
}

export interface VariableItem {
  kind: 'variable';
  type: VariableType;
  subtype?: VariableSubtype;
  value: string;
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
  stopOnError: boolean;
}

interface Identified {
  id?: string;
}

/** Changes only what it names. */
export interface ConfigureConferenceRequest extends Identified {
  type: 'configure_conference';
  reservedTalkers?: number;
  reserveConfMedia?: boolean;
  activeTalkers?: { report: boolean; intervalMs: number };
}

export type LegType = 'talker' | 'listener';
export type MixMode = 'full' | 'mute' | 'preferred' | 'parked' | 'private';
export type KeypressReport = 'standard' | 'long' | 'both' | 'none';

export interface TeamChange {
  /** The leg that the client believes it is changing. */
  id?: string;
  action: 'add' | 'delete' | 'query' | 'set';
  teammates: string[];
}

/** Changes only what it names. */
export interface ConfigureLegRequest extends Identified {
  type: 'configure_leg';
  legType?: LegType;
  mixMode?: MixMode;
  dtmfClamp?: boolean;
  toneClamp?: boolean;
  inputGain?: GainSetting;
  outputGain?: GainSetting;
  team?: TeamChange;
  keypress?: { report: KeypressReport; maskDigits: boolean };
  /** Each type at most once. */
  signals?: { type: SignalType; report: boolean }[];
}

export interface PlayRequest extends Identified {
  type: 'play';
  prompt: Prompt;
}

export interface PromptPhase {
  prompt?: Prompt;
  barge: boolean;
  /** Always true when `barge` is false (section 6.4.1). */
  clearDigits: boolean;
}

export interface PlayCollectRequest extends Identified, PromptPhase {
  type: 'playcollect';
  rules: CollectRules;
  forwardKey?: string;
  rewindKey?: string;
  skipMs: number;
  maskDigits: boolean;
}

export interface PlayRecordRequest extends Identified, PromptPhase {
  type: 'playrecord';
  /** Absent when switched off. */
  escapeKey?: string;
  recordUrl: string;
  encoding: AudioEncoding;
  mode: 'overwrite' | 'append';
  durationMs: number;
  beep: boolean;
  initialSilenceMs: number;
  endSilenceMs: number;
  /** The keys of `recstopmask`, in upper case. */
  stopKeys: string;
}

export interface StopRequest extends Identified {
  type: 'stop';
}

export interface DeleteContentRequest extends Identified {
  type: 'managecontent';
  action: 'delete';
  sourceUrl: string;
}

export interface MoveContentRequest extends Identified {
  type: 'managecontent';
  action: 'move';
  sourceUrl: string;
  destinationUrl: string;
  method: 'post' | 'put';
  /** The form field. Always there with `post`. */
  fieldName?: string;
  mimeType?: string;
  timeoutMs: number;
}

export type ManageContentRequest = DeleteContentRequest | MoveContentRequest;

/** Has something to send, somewhere to record, or both. */
export interface FaxRequest extends Identified {
  type: 'faxplay' | 'faxrecord';
  sendUrls: string[];
  stopOnError: boolean;
  recordUrl?: string;
  localId: string;
  remoteId?: string;
}

export type MscmlRequest =
  | ConfigureConferenceRequest
  | ConfigureLegRequest
  | PlayRequest
  | PlayCollectRequest
  | PlayRecordRequest
  | StopRequest
  | ManageContentRequest
  | FaxRequest;

export type RequestType = MscmlRequest['type'];
