import type { VideoFrame } from '../../../codecs/video/frame.js';
import type { VideoLine } from './video-line.js';

/** Where a leg's video can go: to another leg, or into a recording. */
export interface Screen {
  /** Screens of one kind accept the same sources. */
  readonly kind: string;
  accepts(source: VideoLine): boolean;
  /** What follows, if anything, is another source's refresh frame. */
  cut(dropWaiting: boolean): void;
  show(frame: VideoFrame, source: VideoLine, arrivedMs: number): void;
  /** Told of a bug in its own work. */
  fail(error: unknown): void;
}

/** Feeds one screen, and changes its source only on a refresh frame (RFC 5022 5.6). */
export class Tuner {
  watching: VideoLine | undefined = undefined;
  /** The source that it changes to at that one's next refresh frame. */
  awaited: VideoLine | undefined = undefined;
  private hiddenUntilMs = -Infinity;

  constructor(readonly screen: Screen) {}

  /** The present source stays until the new one has a refresh frame begun after `hiddenUntilMs`. */
  choose(source: VideoLine | undefined, hiddenUntilMs = -Infinity): void {
    if (source === (this.awaited ?? this.watching)) return;
    if (this.awaited) this.lose(this.awaited);
    if (source === this.watching) return;
    if (!source) return this.watching && this.lose(this.watching);
    this.awaited = source;
    this.hiddenUntilMs = hiddenUntilMs;
    source.audience.add(this);
    source.refreshDue = true;
  }

  /** Lets go of a source at once, with what still waits to be sent of it. */
  lose(source: VideoLine): void {
    source.audience.delete(this);
    if (source === this.awaited) this.awaited = undefined;
    if (source !== this.watching) return;
    this.watching = undefined;
    try {
      this.screen.cut(true);
    } catch (error) {
      this.screen.fail(error);
    }
  }

  /** A bug in one screen is no reason to end the call of its source. */
  take(source: VideoLine, frame: VideoFrame, arrivedMs: number): void {
    try {
      if (frame.refresh && !this.screen.accepts(source)) return this.lose(source);
      if (source === this.awaited && frame.refresh) this.switchTo(source, arrivedMs);
      if (source === this.watching) this.screen.show(frame, source, arrivedMs);
    } catch (error) {
      this.screen.fail(error);
    }
  }

  private switchTo(source: VideoLine, arrivedMs: number): void {
    if (arrivedMs <= this.hiddenUntilMs) return void (source.refreshDue = true);
    this.watching?.audience.delete(this);
    this.watching = source;
    this.awaited = undefined;
    this.screen.cut(true);
  }
}
