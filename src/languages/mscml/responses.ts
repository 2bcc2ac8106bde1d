// What the server says: the responses of RFC 5022 section 10, and the notifications of 5.7 and 7.
import type { SignalType } from '../../media/dsp/tones/tone-detector.js';
import type { CollectReason } from '../../operations/collect/collector.js';
import type { TalkerReport } from '../../operations/conference/talker-reports.js';
import type { RecordReason } from '../../operations/record/record.js';
import type { RequestType } from './requests.js';

export type PlayReason = 'EOF';
export type FaxReason = 'complete' | 'disconnect' | 'notfax';
export type Reason = PlayReason | CollectReason | RecordReason | FaxReason | 'stopped' | 'error';

export interface ErrorInfo {
  code: number;
  text: string;
  /** The URL that failed. */
  context: string;
}

export interface MscmlResponse {
  request: RequestType;
  id?: string;
  code: number;
  text: string;
  reason?: Reason;
  digits?: string;
  /** Of the grammar that matched. */
  name?: string;
  playDurationMs?: number;
  playOffsetMs?: number;
  recordedBytes?: number;
  recordedMs?: number;
  /** The bits of Table 6. */
  faxCode?: number;
  pagesSent?: number;
  pagesReceived?: number;
  errorInfo?: ErrorInfo;
  team?: { id: string; teammates: string[] };
}

export interface TalkersNotification extends TalkerReport {
  type: 'conference';
}

export interface LegStatus {
  command: 'idle' | 'play' | 'collect' | 'record';
  durationMs: number;
}

export interface KeypressNotification {
  type: 'keypress';
  digit: string;
  length: 'standard' | 'long';
  method: 'standard' | 'long' | 'double';
  interDigitMs: number;
  status: LegStatus;
}

export interface SignalNotification {
  type: 'signal';
  signal: SignalType;
}

export type MscmlNotification = TalkersNotification | KeypressNotification | SignalNotification;
