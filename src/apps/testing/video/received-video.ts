import {
  VIDEO_UNITS_PER_MS,
  type VideoCodec,
  type VideoFrame,
} from '../../../media/codecs/video/frame.js';

const MAX_KEPT_MIB = 256;

/** The video that a caller has received. The codec and size are those of the latest picture. */
export interface SeenVideo {
  codec: VideoCodec;
  width: number;
  height: number;
  /** Whole frames that a decoder could show. */
  frames: number;
}

export interface ReceivedFrame extends VideoFrame {
  /** When it is to be shown, by `performance.now()`. */
  atMs: number;
}

/** Counts and keeps the video frames that a phone receives. */
export class ReceivedVideo {
  /** In decoding order, up to `MAX_KEPT_MIB`. */
  readonly frames: ReceivedFrame[] = [];
  seen: SeenVideo | undefined;
  private bytes = 0;
  private readonly watchers = new Set<(frames: number) => void>();

  /**
   * `frame` comes from a `VideoSession`, so the first is a keyframe and timestamps follow the local
   * clock.
   */
  add(frame: VideoFrame, arrivedMs: number): void {
    const { codec, width, height } = frame.keyframe ?? this.seen!;
    this.seen = { codec, width, height, frames: (this.seen?.frames ?? 0) + 1 };
    const lead = (frame.timestamp - Math.round(arrivedMs * VIDEO_UNITS_PER_MS)) | 0;
    if ((this.bytes += frame.data.length) <= MAX_KEPT_MIB * 2 ** 20) {
      this.frames.push({ ...frame, atMs: arrivedMs + lead / VIDEO_UNITS_PER_MS });
    }
    for (const watcher of this.watchers) watcher(1);
  }

  /** Resolves when that many more frames have arrived, or at `stopWatching`. */
  watch(frames: number): Promise<void> {
    return new Promise((resolve) => {
      const watcher = (more: number): void => {
        if ((frames -= more) > 0) return;
        this.watchers.delete(watcher);
        resolve();
      };
      this.watchers.add(watcher);
      watcher(0);
    });
  }

  stopWatching(): void {
    for (const watcher of this.watchers) watcher(Infinity);
  }
}
