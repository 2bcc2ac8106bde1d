// The requests of RFC 5022 as plain values. Defaults are filled in; a field is optional only where
// its absence means something. In times, `infinite` is Infinity and `immediate` is 0.
import type { GainSetting } from '../../media/dsp/gain.js';
import type { SignalType } from '../../media/dsp/tones/tone-detector.js';
import type { MixMode } from '../../media/engine/messages.js';
import type { CollectRequest } from '../../operations/collect/collect.js';
import type { ConferenceChange } from '../../operations/conference/conference.js';
import type { TeamChange } from '../../operations/conference/teams.js';
import type { FaxRequest } from '../../operations/fax/fax.js';
import type { Prompt } from '../../operations/play/prompt.js';
import type { DeleteRecording, MoveRecording } from '../../operations/record/manage-recording.js';
import type { RecordRequest } from '../../operations/record/record.js';
import type { GrammarRules } from '../digit-grammars/grammar.js';

interface Identified {
  id?: string;
}

export interface ConfigureConferenceRequest extends Identified, ConferenceChange {
  type: 'configure_conference';
}

export type LegType = 'talker' | 'listener';
export type KeypressReport = 'standard' | 'long' | 'both' | 'none';

export interface ConfigureTeam extends TeamChange {
  /** The leg that the client believes it is changing. */
  id?: string;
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
  team?: ConfigureTeam;
  keypress?: { report: KeypressReport; maskDigits: boolean };
  /** Each type at most once. */
  signals?: { type: SignalType; report: boolean }[];
}

export interface PlayRequest extends Identified {
  type: 'play';
  prompt: Prompt;
}

export interface PlayCollectRequest extends Identified, Omit<CollectRequest, 'rules'> {
  type: 'playcollect';
  rules: GrammarRules;
  maskDigits: boolean;
}

export interface PlayRecordRequest extends Identified, RecordRequest {
  type: 'playrecord';
}

export type IvrRequest = PlayRequest | PlayCollectRequest | PlayRecordRequest;

export interface StopRequest extends Identified {
  type: 'stop';
}

export type ManageContentRequest = Identified & { type: 'managecontent' } & (
    DeleteRecording | MoveRecording
  );

export interface FaxPlayOrRecordRequest extends Identified, Omit<FaxRequest, 'calling'> {
  type: 'faxplay' | 'faxrecord';
}

export type MscmlRequest =
  | ConfigureConferenceRequest
  | ConfigureLegRequest
  | IvrRequest
  | StopRequest
  | ManageContentRequest
  | FaxPlayOrRecordRequest;

export type RequestType = MscmlRequest['type'];
