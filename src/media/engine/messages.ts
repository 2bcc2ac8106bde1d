// Everything that passes between the main thread and a media thread. All of it is plain data.
import type { Clip } from '../codecs/clip.js';
import type { VideoCodec, VideoFrame } from '../codecs/video/frame.js';
import type { GainSetting } from '../dsp/gain.js';
import type { SignalType, ToneRegion } from '../dsp/tones/tone-detector.js';
import type { RtpSessionState, MediaQuality } from '../rtp/rtp-session.js';
import type { SrtpState } from '../rtp/srtp/srtp-session.js';
import type { StreamConfig } from '../rtp/stream-config.js';
import type { VideoConfig } from '../rtp/video/video-config.js';
import type { VideoSessionState } from '../rtp/video/video-session.js';
import type { DtmfState } from './dtmf-state.js';
import type { UdpPeer } from './sockets/socket.js';
import type { SourceAddressSelector } from './thread/source-address-selector.js';

export interface ThreadSettings {
  host: string;
  /** How many of the loudest talkers a room mixes. */
  mixedTalkers: number;
  /** Take a stream's address from its first packet instead of its SDP. */
  latch: boolean;
  dscpAudio: number;
  dscpVideo: number;
  /** How long a two-way stream may bring nothing before it is reported. */
  mediaTimeoutMs: number;
  /** The memory of the thread's `LoadGauge`. */
  gauge: SharedArrayBuffer;
  /** The memory of its `ThreadMeter`. */
  meter: SharedArrayBuffer;
}

export type MixMode = 'full' | 'mute' | 'preferred' | 'parked' | 'private';

export interface MemberSettings {
  talker: boolean;
  mixMode: MixMode;
  dtmfClamp: boolean;
  toneClamp: boolean;
  inputGain: GainSetting;
  outputGain: GainSetting;
  /** The legs that this one hears when their mode is `private`. */
  teammates: number[];
}

/** How a prompt's gain relates to its leg's output gain (RFC 5022 6.1.1). */
export type GainMode = 'unset' | 'relative' | 'absolute';

export type PlaybackItem =
  | { clip: Clip; gainDb: number; gainMode: GainMode; speed: number }
  | { clip?: undefined; silenceMs: number };

export interface PlayRules {
  repeat: number;
  delayMs: number;
  durationMs: number;
  offsetMs: number;
  /** Nothing waits for the caller's audio or keys while it plays. */
  isAnnouncement?: boolean;
}

/** Whether more items will follow, the list is complete, or the next item failed to load. */
export type LoadStatus = 'more' | 'end' | 'failure';

export interface PlaybackResult {
  ending: 'finished' | 'reached-failure' | 'stopped';
  durationMs: number;
  offsetMs: number;
}

export interface RecordRules {
  initialSilenceMs: number;
  endSilenceMs: number;
  durationMs: number;
  stopKeys: string;
  /**
   * For each key, how far into the recording its first press may still belong to an earlier
   * request. Such a press is not recorded, and the main thread decides whether it ends the
   * recording.
   */
  lateKeysMs?: Record<string, number>;
  /** The video that the file can hold. Without any, only audio is recorded. */
  video?: VideoCodec[];
}

export interface CaptureResult {
  ending: 'init_silence' | 'end_silence' | 'max_duration' | 'stopped';
  /** How many of the samples sent belong to the recording; the rest is silence or a stop key. */
  keepSamples: number;
}

/** The part of a negotiated stream that an `RtpTransport` needs. */
export type TransportConfig = Pick<
  StreamConfig,
  'remote' | 'rtcpMux' | 'srtp' | 'send' | 'receive' | 't38'
>;

export interface TransportState {
  srtp?: SrtpState;
  selector?: Partial<SourceAddressSelector>;
  negotiated?: TransportConfig;
  controlSource?: UdpPeer;
}

export interface VideoChannelState extends TransportState {
  port: number;
  session?: VideoSessionState;
}

export interface VideoMigrationState {
  host: string | undefined;
  channel: VideoChannelState | undefined;
  lastQuality: MediaQuality['video'];
}

/** What a leg takes along when it moves to another thread. */
export interface LegMigrationState extends TransportState {
  rtp?: RtpSessionState;
  dtmf?: DtmfState;
  attachments?: AttachmentStates;
  onHold: boolean;
}

export interface LegReading {
  id: number;
  /** The level of the last 20 ms received, before any gain. Absent for silence. */
  levelDbm0: number | undefined;
  /** In a room, whether it is an active talker. Elsewhere, whether its level is that of speech. */
  talking: boolean;
  /** Whether it is among those that its room mixes. */
  mixed: boolean;
  /** Absent until its offer and answer are complete. */
  quality: MediaQuality | undefined;
  /** The id of the leg whose video it gets. */
  watching?: number;
  video?: VideoReading;
}

/** schema/openapi.json explains each value. */
export interface VideoReading {
  /** Whether the leg's video comes and may be shown, or why not. */
  camera: 'on' | 'off' | 'stalled' | 'held' | 'hidden';
  /** What the leg is sent, or why it is sent nothing. */
  screen:
    'participant' | 'prompt' | 'waiting' | 'incompatible' | 'no-sender' | 'parked' | 'idle' | 'off';
  /** The legs that get its video. */
  viewers: number;
  /** The size of its last keyframe. */
  width?: number;
  height?: number;
}

/** Jitter, over the streams that have received anything. */
export interface JitterSurvey {
  streams: number;
  sumMs: number;
  worstMs: number;
}

/** The id on queries to the thread itself and on their results, which come in the same order. */
export const THREAD_ID = 0;

export type Query = { type: 'inspect'; legs: number[] } | { type: 'survey' };

export type QueryResult =
  { type: 'inspected'; readings: LegReading[] } | { type: 'surveyed'; jitter: JitterSurvey };

/** For a leg or a room. Each `play` gets one `played`, and each `record` one `recorded`. */
export type EndpointCommand =
  | { type: 'play'; rules: PlayRules }
  | { type: 'append'; items: PlaybackItem[]; loadStatus: LoadStatus }
  | { type: 'skip'; byMs: number }
  | { type: 'stop-playing' }
  | { type: 'record'; rules: RecordRules }
  | { type: 'stop-recording' };

/** One tick of a fax: 8 kHz samples, or on T.38 the datagrams. */
export type FaxSignal = Int16Array | Uint8Array[];

export type VideoCommand =
  | { type: 'open'; port: number; host?: string }
  | { type: 'configure'; config: VideoConfig }
  | { type: 'send-keyframe' }
  | { type: 'close' };

/** The kinds of attachment that a leg can have, and what each is sent. A leg only passes these on. */
export interface AttachmentCommands {
  fax: FaxSignal;
  video: VideoCommand;
}

export type AttachmentKind = keyof AttachmentCommands;
export type AttachmentCommand = AttachmentCommands[AttachmentKind];
/** What any kind of attachment sends to its handle. */
export type AttachmentReport = FaxSignal;
/** What any kind of attachment takes along to another thread. */
export type AttachmentState = VideoMigrationState;
export type AttachmentStates = { kind: AttachmentKind; state: AttachmentState }[];

export type LegCommand =
  | { type: 'open-leg'; port: number; host?: string; migrated?: LegMigrationState }
  | { type: 'stream'; stream: StreamConfig }
  | { type: 'watch-signals'; region: ToneRegion | undefined }
  | { type: 'join'; room: number; settings: MemberSettings }
  | { type: 'leave' }
  | { type: 'attach' | 'detach'; kind: AttachmentKind }
  | { type: 'to-attachment'; kind: AttachmentKind; command: AttachmentCommand }
  | { type: 'suspend' }
  | { type: 'close-leg' };

export type RoomCommand =
  { type: 'open-room' } | { type: 'watch-talkers'; on: boolean } | { type: 'close-room' };

export type Command = { id: number } & (EndpointCommand | LegCommand | RoomCommand | Query);

export type EndpointReport =
  | { type: 'needs-items' }
  | { type: 'played'; result: PlaybackResult }
  | { type: 'audio'; pcm: Int16Array }
  | { type: 'video-frame'; frame: VideoFrame; atMs: number }
  | { type: 'recorded'; result: CaptureResult }
  | { type: 'fault'; detail: string };

export type LegReport =
  | { type: 'opened' }
  | { type: 'open-failed'; code: string | undefined; detail: string }
  | { type: 'key-down'; key: string }
  | { type: 'key-up'; key: string; durationMs: number }
  | { type: 'signal'; signal: SignalType }
  | { type: 'from-attachment'; kind: AttachmentKind; report: AttachmentReport }
  | { type: 'media-timeout' }
  | { type: 'ports-closed' }
  | { type: 'suspended'; migrated: LegMigrationState }
  | { type: 'closed'; quality: MediaQuality | undefined };

export type RoomReport = { type: 'talkers'; legs: number[] };

export type Report = EndpointReport | LegReport | RoomReport | QueryResult;

export type AddressedReport = Report & { id: number };

/** Sends a report on behalf of one leg or room. */
export type ReportSender = (report: Report) => void;

/**
 * Adds the id in place, so `message` must be a fresh object. V8 is slow to copy objects of many
 * shapes.
 */
export function addressed<T extends object>(message: T, id: number): T & { id: number } {
  const result = message as T & { id: number };
  result.id = id;
  return result;
}
