// The live calls and conferences, as the console sees them.
import type { CodecName } from '../media/codecs/codec.js';
import type { MixMode } from '../media/engine/messages.js';
import type { Place, VideoState } from './call-events.js';
import type { Tags } from './tags.js';

export interface LiveCall extends Place {
  /** That of its `CallReporter`. */
  id: string;
  callId: string;
  from: string;
  tags: Tags;
  /** What it is in its service, such as `participant` or `control`. */
  role: string;
  durationMs: number;
  /** Absent on a control leg, and until an offer has its answer. */
  codec?: CodecName;
  encrypted: boolean;
  video?: VideoState;
  /** Of a participant, as is `talker`. */
  mode?: MixMode;
  talker?: boolean;
  /** The play, collect or record that is running. */
  request?: { type: string; id?: string; phase: string; durationMs: number };
  /** The engine's number for its leg. A control leg has none. */
  legId?: number;
}

export interface LiveConference {
  id: string;
  /** The engine's number for its room. */
  roomId: number;
  participants: number;
  talkers: number;
  controlled: boolean;
}

/** Actions throw a `Refusal`: 404 for no such call, 409 for one that they don't apply to. */
export interface CallView {
  /** Oldest first. Each answer is a fresh copy. */
  calls(): LiveCall[];
  call(id: string): LiveCall | undefined;
  conferences(): LiveConference[];
  /** Cheap, unlike the lists. */
  counts(): { calls: number; conferences: number };
  /** For a participant that isn't parked. */
  mute(id: string): void;
  /** Gives back the mode that it had, so that a private coach stays private. */
  unmute(id: string): void;
  /** Sends BYE, and doesn't wait for it. */
  drop(id: string): void;
  masksDigits(callId: string): boolean;
}
