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
  LoadStatus,
  EndpointCommand,
} from './messages.js';
import { addressed } from './messages.js';
import type { ReportHandler, ThreadHandle } from './thread-handle.js';

/** A prompt being played. Its methods do nothing once it has finished. */
export interface Playback {
  append(items: PlaybackItem[], loadStatus: LoadStatus): void;
  skip(byMs: number): void;
  stop(): void;
  readonly finished: Promise<PlaybackResult>;
}

export interface Capture {
  stop(): void;
  readonly finished: Promise<CaptureResult>;
}

/** `atMs` is when the frame is shown, from the recording's first audio sample. */
export type VideoFrameListener = (frame: VideoFrame, atMs: number) => void;

/**
 * The main thread's handle on a `MediaEndpoint` (a leg or a room). It runs one playback and one
 * capture at a time.
 */
export abstract class EndpointHandle implements ReportHandler {
  private playing: { end: Deferred<PlaybackResult>; onNeedsItems: () => void } | undefined;
  private recording:
    | {
        end: Deferred<CaptureResult>;
        onAudio: (pcm: Int16Array) => void;
        onVideo?: VideoFrameListener;
      }
    | undefined;
  /** Set when the media thread no longer has it. */
  protected gone = false;

  constructor(
    readonly id: number,
    public thread: ThreadHandle,
    /** Called when a fault in the server has ended its media. */
    private readonly onLost: (cause: string) => void,
  ) {
    thread.endpoints.set(id, this);
  }

  play(rules: PlayRules, onNeedsItems: () => void): Playback {
    const playing = { end: deferred<PlaybackResult>(), onNeedsItems };
    const send = (command: EndpointCommand): void => {
      if (this.playing === playing) this.send(command);
    };
    this.playing = playing;
    send({ type: 'play', rules });
    if (this.gone) this.abortPlayAndRecord();
    return {
      append: (items, loadStatus) => send({ type: 'append', items, loadStatus }),
      skip: (byMs) => send({ type: 'skip', byMs }),
      stop: () => send({ type: 'stop-playing' }),
      finished: playing.end.promise,
    };
  }

  /**
   * `onAudio` gets 8 kHz audio in real time, silence included. `onVideo` gets frames of one codec
   * from `rules.video`, starting with a keyframe.
   */
  record(
    rules: RecordRules,
    onAudio: (pcm: Int16Array) => void,
    onVideo?: VideoFrameListener,
  ): Capture {
    const recording = { end: deferred<CaptureResult>(), onAudio, onVideo };
    this.recording = recording;
    this.send({ type: 'record', rules });
    if (this.gone) this.abortPlayAndRecord();
    return {
      stop: () => {
        if (this.recording === recording) this.send({ type: 'stop-recording' });
      },
      finished: recording.end.promise,
    };
  }

  handleReport(report: Report): void {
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
        return this.fail(report.detail);
      default:
    }
  }

  threadDied(): void {
    this.fail('its media thread died');
  }

  protected send(command: EndpointCommand | LegCommand | RoomCommand): void {
    this.thread.send(addressed(command, this.id));
  }

  /** Resolves when what is now being played and recorded has ended. */
  protected async playAndRecordEnded(): Promise<void> {
    await Promise.all([this.playing?.end.promise, this.recording?.end.promise]);
  }

  protected fail(cause: string): void {
    if (this.gone) return;
    this.abortPlayAndRecord();
    this.onLost(cause);
  }

  protected abortPlayAndRecord(): void {
    this.gone = true;
    this.playing?.end.resolve({ ending: 'stopped', durationMs: 0, offsetMs: 0 });
    this.recording?.end.resolve({ ending: 'stopped', keepSamples: Infinity });
    this.playing = this.recording = undefined;
  }
}
