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
  /** Sinks of one kind accept the same sources. */
  readonly kind: string;
  accepts(source: VideoSource): boolean;
  /** Ends the current source's video. The next frame, if any, is a keyframe. */
  cut(dropWaiting: boolean): void;
  writeFrame(frame: VideoFrame, source: VideoSource, arrivedMs: number): void;
  /** Called after an exception in its own work. */
  fail(error: unknown): void;
}

/** Feeds one sink, and changes its source only on a keyframe (RFC 5022 5.6). */
export class VideoSourceSelector {
  watching: VideoSource | undefined = undefined;
  /** The source that it will switch to, at that source's next keyframe. */
  pending: VideoSource | undefined = undefined;
  private hiddenUntilMs = -Infinity;

  constructor(readonly sink: VideoSink) {}

  /** The current source stays until the new one has a keyframe that began after `hiddenUntilMs`. */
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

  /** Unsubscribes from a source at once, and discards what is still queued from it. */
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

  /** A bug in a sink ends the sink's call, not the source's. */
  receiveFrame(source: VideoSource, frame: VideoFrame, arrivedMs: number): void {
    try {
      if (frame.keyframe && !this.sink.accepts(source)) return this.drop(source);
      if (source === this.pending && frame.keyframe) this.switchTo(source, arrivedMs);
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
