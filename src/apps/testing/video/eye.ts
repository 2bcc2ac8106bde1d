import {
  VIDEO_UNITS_PER_MS,
  type VideoCodec,
  type VideoFrame,
} from '../../../media/codecs/video/frame.js';

const MOST_KEPT_MIB = 256;

/** The video that a caller has got. The codec and size are those of the latest picture. */
export interface SeenVideo {
  codec: VideoCodec;
  width: number;
  height: number;
  /** Whole frames that a decoder could show. */
  frames: number;
}

export interface SeenFrame extends VideoFrame {
  /** When it is to be shown, by `performance.now()`. */
  atMs: number;
}

/** Counts and keeps the frames that a phone gets. */
export class Eye {
  /** In decoding order, up to `MOST_KEPT_MIB`. */
  readonly frames: SeenFrame[] = [];
  seen: SeenVideo | undefined;
  private bytes = 0;
  private readonly watchers = new Set<(frames: number) => void>();

  /** `frame` is from a `VideoSession`, which starts at a refresh frame and stamps by the clock. */
  take(frame: VideoFrame, arrivedMs: number): void {
    const { codec, width, height } = frame.refresh ?? this.seen!;
    this.seen = { codec, width, height, frames: (this.seen?.frames ?? 0) + 1 };
    const lead = (frame.timestamp - Math.round(arrivedMs * VIDEO_UNITS_PER_MS)) | 0;
    if ((this.bytes += frame.data.length) <= MOST_KEPT_MIB * 2 ** 20) {
      this.frames.push({ ...frame, atMs: arrivedMs + lead / VIDEO_UNITS_PER_MS });
    }
    for (const watcher of this.watchers) watcher(1);
  }

  /** Resolves when so many more frames have come, or at `stopWatching`. */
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
