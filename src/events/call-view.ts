// The live calls and conferences, as the console sees them.
import type { CodecName } from '../media/codecs/codec.js';
import type { MixMode } from '../media/engine/messages.js';
import type { CallLocation, VideoState } from './call-events.js';
import type { Tags } from './tags.js';

export interface LiveCall extends CallLocation {
  /** The `id` of its `CallReporter`. */
  id: string;
  callId: string;
  from: string;
  tags: Tags;
  /** The call's role in its service, such as `participant` or `control`. */
  role: string;
  durationMs: number;
  /** Absent on a control leg, and until an offer has its answer. */
  codec?: CodecName;
  encrypted: boolean;
  video?: VideoState;
  /** `mode` and `talker` are set only for a conference participant. */
  mode?: MixMode;
  talker?: boolean;
  /** The play, collect or record that is running. */
  request?: { type: string; id?: string; phase: string; durationMs: number };
  /** The media engine's ID for the leg. A control leg has none. */
  legId?: number;
}

export interface LiveConference {
  id: string;
  /** The media engine's ID for the conference. */
  roomId: number;
  participants: number;
  talkers: number;
  controlled: boolean;
}

/** Actions throw a `Refusal`: 404 for no such call, 409 for one that they don't apply to. */
export interface CallView {
  /** Oldest first. Each call returns a fresh copy. */
  calls(): LiveCall[];
  call(id: string): LiveCall | undefined;
  conferences(): LiveConference[];
  /** Cheap, unlike the lists. */
  counts(): { calls: number; conferences: number };
  /** For a participant that isn't parked. */
  mute(id: string): void;
  /** Restores the mix mode from before the mute, so that a private coach stays private. */
  unmute(id: string): void;
  /** Sends BYE, and doesn't wait for it. */
  drop(id: string): void;
  masksDigits(callId: string): boolean;
}
