import type { VideoCodec, VideoFrame } from '../../../codecs/video/frame.js';
import type { ReportSender } from '../../messages.js';
import { LipSync } from './lip-sync.js';
import { type VideoSink, type VideoSource, VideoSourceSelector } from './video-source-selector.js';

// A keyframe is big and arrives late, so a source's first frames are held until later ones show the
// true delay.
const SETTLING_MS = 600;
const MAX_HELD_FRAMES = 64;
// Held frames are released when a new one arrives, or this long after they are due.
const GRACE_MS = 200;

/** Passes the video of a recording to the main thread, each frame with its place in the audio. */
export class VideoRecorder implements VideoSink {
  readonly kind = 'recording';
  readonly sourceSelector: VideoSourceSelector = new VideoSourceSelector(this);
  private sync: LipSync | undefined = undefined;
  private readonly held: { frame: VideoFrame; sourceMs: number; dueMs: number }[] = [];
  /** Where this tick's audio begins in the recording. */
  private positionMs = 0;
  private holdUntilMs = 0;
  private latestMs = -1;

  constructor(
    /** Narrows to the codec of the first frame. */
    private codecs: VideoCodec[],
    private readonly sendReport: ReportSender,
    readonly fail: (error: unknown) => void,
  ) {}

  /** Once a tick. */
  advanceTo(positionMs: number): void {
    this.positionMs = positionMs;
    this.release(positionMs - GRACE_MS);
  }

  accepts({ config, sourceFormat }: VideoSource): boolean {
    return !!config?.receive && !!sourceFormat && this.codecs.includes(sourceFormat.codec);
  }

  cut(): void {
    this.release(Infinity);
    this.sync = undefined;
  }

  writeFrame(frame: VideoFrame, source: VideoSource, arrivedMs: number): void {
    const { delayMs = 0, playedMs } = source.audio ?? {};
    const heardMs = this.positionMs - (source.nowMs - arrivedMs) + delayMs;
    if (!this.sync) {
      this.codecs = [frame.codec];
      this.sync = new LipSync(frame.timestamp);
      this.holdUntilMs = this.positionMs + SETTLING_MS;
    }
    this.sync.followAudio(playedMs === undefined ? undefined : this.positionMs - playedMs);
    // A frame waits until its audio has been played, as the jitter buffer may yet drop some.
    const dueMs = Math.max(heardMs, this.holdUntilMs);
    this.held.push({ frame, sourceMs: this.sync.note(frame.timestamp, heardMs), dueMs });
    this.release(this.held.length < MAX_HELD_FRAMES ? this.positionMs : Infinity);
  }

  /** Sends the frames that it still holds. */
  finish(): void {
    this.sourceSelector.select(undefined);
  }

  private release(untilMs: number): void {
    const { sync, held } = this;
    while (sync && held.length > 0 && held[0].dueMs <= untilMs) {
      const { frame, sourceMs } = held.shift()!;
      const atMs = Math.max(0, sync.place(sourceMs, this.latestMs + 1));
      this.latestMs = Math.max(this.latestMs, atMs);
      // Posting a view would copy the whole of its buffer.
      const isView = frame.data.byteLength < frame.data.buffer.byteLength;
      const own = isView ? { ...frame, data: new Uint8Array(frame.data) } : frame;
      this.sendReport({ type: 'video-frame', frame: own, atMs });
    }
  }
}
