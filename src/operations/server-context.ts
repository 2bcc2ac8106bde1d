import type { CodecName } from '../media/codecs/codec.js';
import type { VideoCodec } from '../media/codecs/video/frame.js';
import type { Conferences } from './conference/conferences.js';
import type { ToneRegion } from '../media/dsp/tones/tone-watcher.js';
import type { Engine } from '../media/engine/engine.js';
import type { Journal } from '../events/event-bus.js';
import type { Resources } from './operation.js';
import type { Log } from '../support/log.js';

export type T38Policy = 'offer' | 'accept' | 'off';

/** What all the calls of one server share. */
export interface Context {
  engine: Engine;
  conferences: Conferences;
  resources: Resources;
  codecs: CodecName[];
  /** Empty if video is off. */
  videoCodecs: VideoCodec[];
  offerVideo: boolean;
  toneRegion: ToneRegion;
  srtp: 'off' | 'optional' | 'required';
  t38: T38Policy;
  maxCalls: number;
  journal: Journal;
  log: Log;
}
