import type { HttpClient } from '../content/fetch/http/client.js';
import type { ContentLibrary } from '../content/prompts/library.js';
import type { SoundPacks } from '../content/prompts/voice/sound-packs.js';
import type { RecordingStore } from '../content/recordings/recording-store.js';
import type { EventBus } from '../events/event-bus.js';
import type { CodecName } from '../media/codecs/codec.js';
import type { VideoCodec } from '../media/codecs/video/frame.js';
import type { ToneRegion } from '../media/dsp/tones/tone-detector.js';
import type { Engine } from '../media/engine/engine.js';
import type { StartFaxHost } from '../media/fax/messages.js';
import type { Log } from '../support/log.js';
import type { Conferences } from './conference/conferences.js';

export type T38Policy = 'offer' | 'accept' | 'off';

/** The settings that calls read. schema/config.json describes them. */
export interface CallSettings {
  codecs: CodecName[];
  /** Empty if video is off. */
  videoCodecs: VideoCodec[];
  offerVideo: boolean;
  toneRegion: ToneRegion;
  srtp: 'off' | 'optional' | 'required';
  t38: T38Policy;
  maxCalls: number;
  maxFaxes: number;
  maxRecordMs: number;
}

/** What all the calls of one server share. What each call owns is its `CallContext`. */
export interface ServerContext {
  settings: CallSettings;
  engine: Engine;
  conferences: Conferences;
  library: ContentLibrary;
  voices: SoundPacks;
  recordings: RecordingStore;
  http: HttpClient;
  faxes: { running: number; readonly startHost: StartFaxHost };
  eventBus: EventBus;
  log: Log;
}
