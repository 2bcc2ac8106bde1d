// To add an event: add it to `PublicEvent` here, to `allOf` and `definitions` in
// schema/events.json, and to docs/reference/events.md. `CallReporter.report` sends it to all sinks.
//
// Events are plain data, with no credentials and no masked digits.
import type { CodecName } from '../media/codecs/codec.js';
import type { VideoCodec } from '../media/codecs/video/frame.js';
import type { MixMode } from '../media/engine/messages.js';
import type { MediaQuality } from '../media/rtp/rtp-session.js';

export interface CallLocation {
  /** Such as `ivr`. */
  service: string;
  conference?: string;
}

/** The video that a call has negotiated. */
export interface VideoState {
  codec: VideoCodec;
  /** From the caller's side, as in its SDP. */
  direction: 'sendrecv' | 'sendonly' | 'recvonly' | 'inactive';
}

export interface RequestError {
  code: number;
  text: string;
  /** The URL that failed. */
  context: string;
}

export interface RequestEnded {
  type: 'request.ended';
  /** The request's name in its front end, such as `playcollect`. */
  request: string;
  requestId?: string;
  code: number;
  text: string;
  /** From the request's start to its response. */
  durationMs: number;
  reason?: string;
  digits?: string;
  /** Set in place of `digits` when the call masks them. */
  masked?: true;
  grammar?: string;
  playDurationMs?: number;
  playOffsetMs?: number;
  recordedBytes?: number;
  recordedMs?: number;
  faxCode?: number;
  pagesSent?: number;
  pagesReceived?: number;
  error?: RequestError;
}

/** Events that become CloudEvents; schema/events.json describes each. */
export type PublicEvent =
  | ({ type: 'call.started'; from: string; address: string } & CallLocation)
  | { type: 'call.refused'; from: string; address: string; status: number; cause: string }
  | ({ type: 'call.moved' } & CallLocation)
  | {
      type: 'call.ended';
      cause: string;
      durationMs: number;
      codec?: CodecName;
      videoCodec?: VideoCodec;
      encrypted: boolean;
      quality?: MediaQuality;
    }
  | { type: 'request.started'; request: string; requestId?: string }
  | RequestEnded
  | { type: 'prompt.fetched'; url: string; code: number; cause?: string; durationMs: number }
  | { type: 'recording.saved'; url: string; bytes: number; durationMs: number }
  | { type: 'conference.joined'; conference: string; control: boolean }
  | { type: 'conference.left'; conference: string }
  | { type: 'conference.moderated'; conference: string; mode: MixMode }
  | ({ type: 'video.changed' } & Partial<VideoState>);

/**
 * A DTMF digit. `key` is absent at first, because a later request may collect a typed-ahead digit
 * and mask it. Once that can't happen, `key` is set on this same object: keep the event, and read
 * `key` only when showing it.
 */
export interface KeyEvent {
  type: 'key';
  key?: string;
}

/** `masked`: from here on the call masks digits. */
export type CallEvent = PublicEvent | KeyEvent | { type: 'masked' };
