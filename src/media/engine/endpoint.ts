import type { VideoFrame } from '../codecs/video/frame.js';
import { type Deferred, deferred } from '../../support/async.js';
import type {
  LegCommand,
  PlaybackItem,
  PlaybackResult,
  PlayRules,
  CaptureResult,
  RecordRules,
  Report,
  RoomCommand,
  Sequel,
  StageCommand,
} from './messages.js';
import { addressed } from './messages.js';
import type { Resident, ThreadHandle } from './thread-handle.js';

/** A prompt being played. Its methods do nothing once it has finished. */
export interface Playback {
  append(items: PlaybackItem[], sequel: Sequel): void;
  skip(byMs: number): void;
  stop(): void;
  readonly finished: Promise<PlaybackResult>;
}

export interface Capture {
  stop(): void;
  readonly finished: Promise<CaptureResult>;
}

/** `atMs` is when the frame is shown, from the recording's first audio sample. */
export type VideoSink = (frame: VideoFrame, atMs: number) => void;

/** A leg or a room, as something to play to and record from: one playback and one capture at a time. */
export abstract class EndpointHandle implements Resident {
  private playing: { end: Deferred<PlaybackResult>; onNeedsItems: () => void } | undefined;
  private recording:
    | { end: Deferred<CaptureResult>; onAudio: (pcm: Int16Array) => void; onVideo?: VideoSink }
    | undefined;
  /** Set when the media thread no longer has it. */
  protected gone = false;

  constructor(
    readonly id: number,
    public thread: ThreadHandle,
    /** Its media has stopped for good, through no doing of the caller's. */
    private readonly onLost: (cause: string) => void,
  ) {
    thread.residents.set(id, this);
  }

  play(rules: PlayRules, onNeedsItems: () => void): Playback {
    const playing = { end: deferred<PlaybackResult>(), onNeedsItems };
    const send = (command: StageCommand): void => {
      if (this.playing === playing) this.send(command);
    };
    this.playing = playing;
    send({ type: 'play', rules });
    if (this.gone) this.abandonWork();
    return {
      append: (items, sequel) => send({ type: 'append', items, sequel }),
      skip: (byMs) => send({ type: 'skip', byMs }),
      stop: () => send({ type: 'stop-playing' }),
      finished: playing.end.promise,
    };
  }

  /**
   * `onAudio` gets 8 kHz audio in real time, silence included. `onVideo` gets frames of one codec of
   * `rules.video`, the first a refresh frame.
   */
  record(rules: RecordRules, onAudio: (pcm: Int16Array) => void, onVideo?: VideoSink): Capture {
    const recording = { end: deferred<CaptureResult>(), onAudio, onVideo };
    this.recording = recording;
    this.send({ type: 'record', rules });
    if (this.gone) this.abandonWork();
    return {
      stop: () => {
        if (this.recording === recording) this.send({ type: 'stop-recording' });
      },
      finished: recording.end.promise,
    };
  }

  hear(report: Report): void {
    switch (report.type) {
      case 'needs-items':
        return this.playing?.onNeedsItems();
      case 'played':
        this.playing?.end.resolve(report.result);
        this.playing = undefined;
        return;
      case 'audio':
        return this.recording?.onAudio(report.pcm);
      case 'video-frame':
        return this.recording?.onVideo?.(report.frame, report.atMs);
      case 'recorded':
        this.recording?.end.resolve(report.result);
        this.recording = undefined;
        return;
      case 'fault':
        return this.lose(report.detail);
      default:
    }
  }

  threadDied(): void {
    this.lose('its media thread died');
  }

  protected send(command: StageCommand | LegCommand | RoomCommand): void {
    this.thread.send(addressed(command, this.id));
  }

  /** Resolves when what is now being played and recorded has ended. */
  protected async workDone(): Promise<void> {
    await Promise.all([this.playing?.end.promise, this.recording?.end.promise]);
  }

  protected lose(cause: string): void {
    if (this.gone) return;
    this.abandonWork();
    this.onLost(cause);
  }

  protected abandonWork(): void {
    this.gone = true;
    this.playing?.end.resolve({ ending: 'stopped', durationMs: 0, offsetMs: 0 });
    this.recording?.end.resolve({ ending: 'stopped', keepSamples: Infinity });
    this.playing = this.recording = undefined;
  }
}
