// What an application asks for. Each option is the RFC 5022 attribute of much the same name; one
// that is left out takes the server's default. A time may be `Infinity` where MSCML has `infinite`.

export type Key =
  '0' | '1' | '2' | '3' | '4' | '5' | '6' | '7' | '8' | '9' | '*' | '#' | 'A' | 'B' | 'C' | 'D';
export type Encoding = 'ulaw' | 'alaw' | 'msgsm';
export type SignalType = 'busy' | 'ring' | 'CED' | 'CNG' | '400';

export interface Delivery {
  gainDb?: number;
  gainDeltaDb?: number;
  ratePercent?: number;
  rateDeltaPercent?: number;
}

export interface Audio extends Delivery {
  url: string;
  encoding?: Encoding;
}

/** A value that the server speaks. */
export interface Variable {
  type: 'dat' | 'dig' | 'dur' | 'mth' | 'mny' | 'num' | 'sil' | 'str' | 'tme' | 'wkd';
  subtype?: string;
  value: string | number;
}

/** A string is the URL of some audio. */
export type PromptItem = string | Audio | Variable;

export interface Playlist extends Delivery {
  items: PromptItem[];
  baseUrl?: string;
  locale?: string;
  stopOnError?: boolean;
  repeat?: number;
  delayMs?: number;
  durationMs?: number;
  offsetMs?: number;
}

export type Prompt = PromptItem | PromptItem[] | Playlist;

export interface Stoppable {
  /** Sends `<stop>`. The request then resolves with the reason `stopped` and what it had gathered. */
  signal?: AbortSignal;
}

/** A string is a grammar with no name. */
export type Grammar = string | { value: string; name?: string };

export interface CollectOptions extends Stoppable {
  prompt?: Prompt;
  barge?: boolean;
  clearDigits?: boolean;
  maxDigits?: number;
  regex?: Grammar | Grammar[];
  mgcpDigitMap?: Grammar;
  megacoDigitMap?: Grammar;
  /** `''` switches the key off on mscmld, but is outside the RFC's schema. */
  returnKey?: Key | '';
  escapeKey?: Key | '';
  firstDigitMs?: number;
  interDigitMs?: number;
  interDigitCriticalMs?: number;
  extraDigitMs?: number;
  forwardKey?: Key;
  rewindKey?: Key;
  skipMs?: number;
  maskDigits?: boolean;
}

export interface RecordOptions extends Stoppable {
  url: string;
  prompt?: Prompt;
  encoding?: Encoding;
  mode?: 'overwrite' | 'append';
  barge?: boolean;
  clearDigits?: boolean;
  escapeKey?: Key | '';
  beep?: boolean;
  initialSilenceMs?: number;
  endSilenceMs?: number;
  durationMs?: number;
  stopKeys?: string;
}

export interface ContentOptions {
  src: string;
  action?: 'move' | 'delete';
  dest?: string;
  httpMethod?: 'post' | 'put';
  /** The form field of a `post`. */
  name?: string;
  mimeType?: string;
  timeoutMs?: number;
}

export interface FaxOptions extends Stoppable {
  /** The TIFF file to send. */
  sendUrl?: string;
  /** Where to put the pages received. */
  receiveUrl?: string;
  localId?: string;
  remoteId?: string;
}

export interface AutomaticGain {
  startDb?: number;
  targetDbm0?: number;
  silenceDbm0?: number;
}

export interface LegSettings {
  type?: 'talker' | 'listener';
  mixMode?: 'full' | 'mute' | 'preferred' | 'parked' | 'private';
  dtmfClamp?: boolean;
  toneClamp?: boolean;
  /** A number is a fixed gain in dB. */
  inputGain?: number | AutomaticGain;
  outputGain?: number | AutomaticGain;
  /** Each teammate is the `id` of another call. */
  team?: { action: 'add' | 'delete' | 'set' | 'query'; teammates?: string[] };
  /** Which DTMF presses raise a `keypress` event. */
  keypress?: { report: 'standard' | 'long' | 'both' | 'none'; maskDigits?: boolean };
  /** Which tones raise a `signal` event. */
  signals?: Partial<Record<SignalType, boolean>>;
}

export interface ConferenceSettings {
  reservedTalkers?: number;
  /** Whether the control leg may play to the room and record it. */
  reserveMedia?: boolean;
  /** Whether `talkers` events come, and the least time between them. */
  activeTalkers?: { report: boolean; intervalMs?: number };
}
