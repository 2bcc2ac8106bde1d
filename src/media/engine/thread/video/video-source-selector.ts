import type { VideoFrame } from '../../../codecs/video/frame.js';
import type { RtpSession } from '../../../rtp/rtp-session.js';
import type { VideoConfig, VideoFormat } from '../../../rtp/video/video-config.js';
import type { VideoSession } from '../../../rtp/video/video-session.js';

/** The video that one leg receives from its peer. */
export interface VideoSource {
  readonly legId: number;
  readonly nowMs: number;
  readonly config: VideoConfig | undefined;
  readonly session: VideoSession | undefined;
  /** The leg's audio, for lip sync. */
  readonly audio: RtpSession | undefined;
  /** The format that a sink must accept to be sent these frames. */
  readonly sourceFormat: VideoFormat | undefined;
  /** The selectors that get its frames, or wait for its next keyframe. */
  readonly subscribers: Set<VideoSourceSelector>;
  /** Set it to have the peer asked for a keyframe. */
  keyframeDue: boolean;
}

/** Where a leg's video can go: to another leg, or into a recording. */
export interface VideoSink {
  /** Screens of one kind accept the same sources. */
  readonly kind: string;
  accepts(source: VideoSource): boolean;
  /** What follows, if anything, is another source's refresh frame. */
  cut(dropWaiting: boolean): void;
  writeFrame(frame: VideoFrame, source: VideoSource, arrivedMs: number): void;
  /** Told of a bug in its own work. */
  fail(error: unknown): void;
}

/** Feeds one screen, and changes its source only on a refresh frame (RFC 5022 5.6). */
export class VideoSourceSelector {
  watching: VideoSource | undefined = undefined;
  /** The source that it changes to at that one's next refresh frame. */
  pending: VideoSource | undefined = undefined;
  private hiddenUntilMs = -Infinity;

  constructor(readonly sink: VideoSink) {}

  /** The present source stays until the new one has a refresh frame begun after `hiddenUntilMs`. */
  select(source: VideoSource | undefined, hiddenUntilMs = -Infinity): void {
    if (source === (this.pending ?? this.watching)) return;
    if (this.pending) this.drop(this.pending);
    if (source === this.watching) return;
    if (!source) return this.watching && this.drop(this.watching);
    this.pending = source;
    this.hiddenUntilMs = hiddenUntilMs;
    source.subscribers.add(this);
    source.keyframeDue = true;
  }

  /** Lets go of a source at once, with what still waits to be sent of it. */
  drop(source: VideoSource): void {
    source.subscribers.delete(this);
    if (source === this.pending) this.pending = undefined;
    if (source !== this.watching) return;
    this.watching = undefined;
    try {
      this.sink.cut(true);
    } catch (error) {
      this.sink.fail(error);
    }
  }

  /** A bug in one screen is no reason to end the call of its source. */
  receiveFrame(source: VideoSource, frame: VideoFrame, arrivedMs: number): void {
    try {
      if (frame.refresh && !this.sink.accepts(source)) return this.drop(source);
      if (source === this.pending && frame.refresh) this.switchTo(source, arrivedMs);
      if (source === this.watching) this.sink.writeFrame(frame, source, arrivedMs);
    } catch (error) {
      this.sink.fail(error);
    }
  }

  private switchTo(source: VideoSource, arrivedMs: number): void {
    if (arrivedMs <= this.hiddenUntilMs) return void (source.keyframeDue = true);
    this.watching?.subscribers.delete(this);
    this.watching = source;
    this.pending = undefined;
    this.sink.cut(true);
  }
}
