// What calls report to the journal. Plain data, with no credentials and no masked digits.
import type { CodecName } from '../media/codecs/codec.js';
import type { VideoCodec } from '../media/codecs/video/frame.js';
import type { MixMode } from '../media/engine/messages.js';
import type { RequestType } from '../languages/mscml/requests.js';
import type { ErrorInfo, Reason } from '../languages/mscml/responses.js';
import type { MediaQuality } from '../media/rtp/rtp-session.js';

export type Service = 'ivr' | 'conf' | 'annc';

export interface Place {
  service: Service;
  conference?: string;
}

/** What a call's offer and answer have settled for video. */
export interface VideoTerms {
  codec: VideoCodec;
  /** From the caller's side, as in its SDP. */
  direction: 'sendrecv' | 'sendonly' | 'recvonly' | 'inactive';
}

export interface RequestEnded {
  type: 'request.ended';
  request: RequestType;
  requestId?: string;
  code: number;
  text: string;
  /** From the request's start to its response. */
  durationMs: number;
  reason?: Reason;
  digits?: string;
  /** Stands in place of `digits`. */
  masked?: true;
  grammar?: string;
  playDurationMs?: number;
  playOffsetMs?: number;
  recordedBytes?: number;
  recordedMs?: number;
  faxCode?: number;
  pagesSent?: number;
  pagesReceived?: number;
  error?: ErrorInfo;
}

/** Entries that become CloudEvents; schema/events.json describes each. */
export type PublicEntry =
  | ({ type: 'call.started'; from: string; address: string } & Place)
  | { type: 'call.refused'; from: string; address: string; status: number; cause: string }
  | ({ type: 'call.moved' } & Place)
  | {
      type: 'call.ended';
      cause: string;
      durationMs: number;
      codec?: CodecName;
      videoCodec?: VideoCodec;
      encrypted: boolean;
      quality?: MediaQuality;
    }
  | { type: 'request.started'; request: RequestType; requestId?: string }
  | RequestEnded
  | { type: 'prompt.fetched'; url: string; code: number; cause?: string; durationMs: number }
  | { type: 'recording.saved'; url: string; bytes: number; durationMs: number }
  | { type: 'conference.joined'; conference: string; control: boolean }
  | { type: 'conference.left'; conference: string }
  | { type: 'conference.moderated'; conference: string; mode: MixMode }
  | ({ type: 'video.changed' } & Partial<VideoTerms>);

/**
 * `key` is absent at first, since a later request may take a key typed ahead and mask it. It is
 * filled in on this same object once that can't happen: keep the entry, and read it when showing it.
 */
export interface KeyEntry {
  type: 'key';
  key?: string;
}

/** `masked`: from here on the call masks digits. */
export type Entry = PublicEntry | KeyEntry | { type: 'masked' };
