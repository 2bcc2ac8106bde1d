// The results and events that the server sends.
import type { Key, SignalType } from './requests.js';

/** The reasons for which any long-running request may end. */
export type Interruption = 'stopped' | 'hangup';

export interface Played {
  playDurationMs: number;
  /** Give it as a playlist's `offsetMs` to resume. */
  playOffsetMs: number;
}

export interface PlayResult extends Played {
  reason: 'EOF' | Interruption;
}

export interface CollectResult extends Played {
  reason: 'match' | 'returnkey' | 'escapekey' | 'timeout' | Interruption;
  digits: string;
  /** The name of the grammar that matched. */
  name?: string;
}

export interface RecordResult extends Played {
  reason: 'digit' | 'end_silence' | 'init_silence' | 'max_duration' | 'escapekey' | Interruption;
  digits: string;
  recordedBytes: number;
  recordedMs: number;
}

export interface FaxResult {
  reason: 'complete' | 'disconnect' | 'notfax' | Interruption;
  /** The bits of RFC 5022 table 6. */
  faxCode: number;
  pagesSent: number;
  pagesReceived: number;
}

export interface LegResult {
  /** Present if the request had a `team`. */
  teammates?: string[];
}

export interface KeypressEvent {
  digit: Key;
  length: 'standard' | 'long';
  method: 'standard' | 'long' | 'double';
  interDigitMs: number;
  /** What the call was doing, and for how long. */
  status: { command: 'idle' | 'play' | 'collect' | 'record'; durationMs: number };
}

export interface SignalEvent {
  type: SignalType;
}

export interface TalkersEvent {
  /** The number of legs of type talker, whether speaking or not. */
  talkerCount: number;
  /** The `callId` of each active talker. */
  callIds: string[];
}
