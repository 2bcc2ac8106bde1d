import { type ContentError, ContentForbidden, OriginRefusal } from '../content/content-error.js';
import type { HttpClient } from '../content/fetch/http/client.js';
import type { ContentLibrary } from '../content/prompts/library.js';
import type { RecordingStore } from '../content/recordings/recording-store.js';
import type { Voices } from '../content/prompts/voice/voices.js';
import type { Endpoint } from '../media/engine/endpoint.js';
import type { CallRecord } from '../events/call-reporter.js';
import type { StartHost } from '../media/fax/messages.js';
import type { LegStatus, MscmlResponse } from '../languages/mscml/responses.js';
import type { Log } from '../support/log.js';
import type { KeyBuffer } from './collect/key-buffer.js';
import type { Script } from './play/sequence.js';

/** Where prompts come from and recordings go. All calls share it. */
export interface Resources {
  library: ContentLibrary;
  voices: Voices;
  recordings: RecordingStore;
  http: HttpClient;
  longestRecordingMs: number;
  faxes: { running: number; readonly most: number; readonly startHost: StartHost };
}

/** What an operation works with on its own call. */
export interface Surroundings {
  endpoint: Endpoint;
  keys: KeyBuffer;
  resources: Resources;
  record: CallRecord;
  log: Log;
}

/** How a request ended: its response, less what is known from the request. Code 200 if absent. */
export type Outcome = Partial<Omit<MscmlResponse, 'request' | 'id'>>;

/** A play, collect or record. Its constructor may refuse it, and starts nothing. */
export interface Operation {
  readonly phase: LegStatus['command'];
  run(): Promise<Outcome>;
  /** A key has been pressed or released, or has become long. */
  keysChanged(): void;
  /** Makes `run` resolve soon, with what has been gathered. */
  stop(): void;
}

/** Of a prompt that never started. Its offset is still the place to resume at (RFC 5022 10.5). */
export function unplayed(script: Script | undefined): Outcome {
  return { playDurationMs: 0, playOffsetMs: script?.rules.offsetMs ?? 0 };
}

/** The outcome of a request that content could not be read or written for. */
export function failure(error: ContentError): Outcome {
  return {
    code: error instanceof ContentForbidden ? 403 : 500,
    text: error.message,
    reason: 'error',
    errorInfo: {
      code: error.code,
      text: error instanceof OriginRefusal ? error.phrase : error.message,
      context: error.url,
    },
  };
}
