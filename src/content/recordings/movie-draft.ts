import { rename, rm, type FileHandle } from 'node:fs/promises';
import { NARROW_FRAME_SAMPLES } from '../../media/codecs/codec.js';
import type { VideoCodec, VideoFrame } from '../../media/codecs/video/frame.js';
import { SerialQueue } from '../../support/async.js';
import { Timer } from '../../support/timer.js';
import { RECORDING_RATE } from '../containers/audio-file/encodings.js';
import type { PacketEncoder } from '../containers/encoders/audio-codings.js';
import {
  FRAGMENT_SAMPLES,
  type Fragment,
  type FirstKeyframe,
  type Picture,
} from '../containers/movie/fragment.js';
import { flush } from '../disk.js';
import { appendMovie } from './append-movie.js';
import { MAX_BACKLOG_SECONDS, type Draft, type StoredFile } from './draft.js';
import { budgetedEncoder } from './encoder-budget.js';
import { queueEncoding } from './encoder-queue.js';
import type { Container } from '../containers/movie/container.js';
import { FrameTimes } from '../containers/movie/frame-times.js';
import { MovieFile } from '../containers/movie/movie-file.js';
import { startHeartbeat } from './process-liveness.js';
import { Spill } from './spill.js';
import { spillPath, workPath } from './work-files.js';

const SAMPLES_PER_MS = RECORDING_RATE / 1000;
/**
 * The DTMF tone that stops a recording is trimmed from its end. An encoded packet can't be trimmed:
 * it is heard whole in some players or after an append. So this much audio is held back from the
 * encoder, and the trimmed part of it is replaced with silence.
 */
const HELD_SAMPLES = 100 * SAMPLES_PER_MS;
/**
 * Held audio is encoded anyway if no more comes in this time, which is longer than the usual gap.
 */
const LONGEST_HOLD_MS = 300;
/** The encoder is late if audio has waited this long when the next piece comes. */
const LATE_MS = 150;
/** How much video may wait in memory for a slow disk. */
const MAX_BACKLOG_MEGABYTES = 32;
/** What a waiting frame costs beside its data. */
const FRAME_OVERHEAD_BYTES = 256;
/**
 * Linux's writeback delay. A younger draft may be lost in a power cut anyway, so needs no flush.
 */
const WRITEBACK_MS = 30_000;

export interface MovieFormat {
  container: Container;
  /** Only the existing track's codec, when appending to a file that has video. */
  videoCodecs: VideoCodec[];
}

/**
 * The draft of an MP4, Matroska, Ogg or FLAC recording. A crash loses whatever is in memory, so
 * audio is encoded promptly, and each write includes all the fragments that are ready.
 */
export class MovieDraft implements Draft {
  failure: unknown;
  durationMs = 0;
  private samples = 0;
  private encodedSamples = 0;
  private held = new Int16Array(0);
  /** When each piece that waits for the encoder was queued. */
  private readonly queuedAtMs: number[] = [];
  private readonly spill: Spill;
  private readonly holdTimer = new Timer();
  /** Set when no more audio can be written, so none need be encoded. */
  private isStopped = false;
  private readonly frame = new Int16Array(NARROW_FRAME_SAMPLES);
  /** The packets of the fragment that is filling, and of those that wait for the disk. */
  private readonly packets: Uint8Array[] = [];
  private audio: Uint8Array[][] = [];
  private addToEarlier: ((audio: Uint8Array[]) => void) | undefined;
  private video: Picture[] = [];
  private videoBytes = 0;
  private firstKeyframe: FirstKeyframe | undefined;
  private readonly times = new FrameTimes();
  private draining: Promise<void> | undefined;
  private stopHeartbeat: () => void;

  private constructor(
    readonly path: string,
    private readonly target: string,
    readonly videoCodecs: VideoCodec[],
    private movie: MovieFile,
    private readonly encoder: PacketEncoder,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.stopHeartbeat = startHeartbeat(movie.file);
    this.spill = new Spill(spillPath(path));
  }

  static async create(
    target: string,
    { container, videoCodecs }: MovieFormat,
    onFailure: (error: unknown) => void,
  ): Promise<MovieDraft> {
    const path = workPath('draft', target);
    const encoder = await budgetedEncoder(container.audio);
    try {
      const movie = await MovieFile.create(path, container);
      return new MovieDraft(path, target, videoCodecs, movie, encoder, onFailure);
    } catch (error) {
      encoder.close();
      throw error;
    }
  }

  get file(): FileHandle {
    return this.movie.file;
  }

  get isEmpty(): boolean {
    return this.samples === 0;
  }

  write(pcm: Int16Array): void {
    if (this.failure) return;
    const waitingSamples =
      this.samples - this.encodedSamples + this.audio.length * FRAGMENT_SAMPLES;
    if (waitingSamples > MAX_BACKLOG_SECONDS * RECORDING_RATE) {
      return this.fail(
        new Error(`the disk or the encoder is more than ${MAX_BACKLOG_SECONDS} s behind`),
      );
    }
    const isEncoderLate = performance.now() - (this.queuedAtMs.at(0) ?? Infinity) > LATE_MS;
    this.spill.add(pcm.slice(), this.movie.lengthMs, isEncoderLate);
    this.samples += pcm.length;
    const all = new Int16Array(this.held.length + pcm.length);
    all.set(this.held);
    all.set(pcm, this.held.length);
    this.held = all;
    this.release(Math.max(0, all.length - HELD_SAMPLES));
    this.holdTimer.set(LONGEST_HOLD_MS, () => this.release());
  }

  writeVideo(frame: VideoFrame, atMs: number): void {
    const { codec, data, keyframe } = frame;
    if (this.failure || !this.videoCodecs.includes(codec)) return;
    if (!this.firstKeyframe) {
      // A copy, since it is kept to the end and may be a view of something large.
      this.firstKeyframe = keyframe && { traits: keyframe, data: Uint8Array.from(data) };
    } else if (this.videoBytes + data.length > MAX_BACKLOG_MEGABYTES * 2 ** 20) {
      this.fail(new Error(`the disk is more than ${MAX_BACKLOG_MEGABYTES} MB of video behind`));
    } else if (codec === this.firstKeyframe.traits.codec && data.length > 0) {
      const timeMs = this.times.next(frame, atMs, this.samples / SAMPLES_PER_MS);
      this.video.push({ data, isKeyframe: keyframe !== undefined, atMs: timeMs });
      this.videoBytes += data.length + FRAME_OVERHEAD_BYTES;
    }
  }

  async finalize(keepSamples: number): Promise<void> {
    // No container allows a track of zero length.
    const keepMs = Math.max(1, Math.min(keepSamples, this.samples) / SAMPLES_PER_MS);
    this.holdTimer.clear();
    this.held.fill(0, Math.max(0, keepSamples - (this.samples - this.held.length)));
    this.release();
    // Flushes the encoder with silence, which is trimmed off again.
    const silence = new Int16Array(2 * FRAGMENT_SAMPLES - (this.samples % FRAGMENT_SAMPLES));
    await queueEncoding(this.encode(this.failure ? new Int16Array(0) : silence));
    await this.draining;
    await this.spill.remove();
    try {
      const lengthMs = Math.min(keepMs, this.movie.lengthMs);
      if (lengthMs > 0) await this.movie.finalize(lengthMs);
    } catch (error) {
      this.fail(error);
    }
    this.durationMs = Math.min(keepMs, this.movie.lengthMs);
  }

  appendTo(target: string): Promise<StoredFile> {
    return appendMovie(target, this.movie, this.durationMs);
  }

  async close(): Promise<void> {
    this.holdTimer.clear();
    this.isStopped = true;
    this.audio = [];
    await this.draining;
    await this.spill.remove();
    this.video = [];
    this.stopHeartbeat();
    this.encoder.close();
    // An error here is ignored: any data to keep was flushed, and a failure of that was reported.
    await this.file.close().catch(() => undefined);
  }

  async remove(): Promise<void> {
    await this.close();
    await rm(this.path, { force: true });
  }

  private release(samples = this.held.length): void {
    this.queuedAtMs.push(performance.now());
    const job = this.encode(this.held.subarray(0, samples));
    void queueEncoding(job).then(() => this.queuedAtMs.shift());
    this.held = this.held.slice(samples);
  }

  private *encode(pcm: Int16Array): Generator<void, void> {
    for (let from = 0; from < pcm.length && !this.isStopped; yield) {
      const at = this.encodedSamples % NARROW_FRAME_SAMPLES;
      const piece = pcm.subarray(from, from + NARROW_FRAME_SAMPLES - at);
      this.frame.set(piece, at);
      from += piece.length;
      this.encodedSamples += piece.length;
      if (at + piece.length === NARROW_FRAME_SAMPLES) this.encodeFrame();
    }
  }

  private encodeFrame(): void {
    try {
      const packet = this.encoder.encode(this.frame);
      if (packet) this.packets.push(packet);
      if (this.encodedSamples % FRAGMENT_SAMPLES === 0) this.endFragment();
    } catch (error) {
      this.isStopped = true;
      this.fail(error);
    }
  }

  private endFragment(): void {
    const audio = [...this.packets.splice(0), ...(this.encoder.endFragment?.() ?? [])];
    this.audio.push(audio);
    this.addToEarlier?.(audio);
    this.draining ??= this.drain();
  }

  private async drain(): Promise<void> {
    while (this.audio.length > 0) {
      const firstKeyframe = this.movie.firstKeyframe ? undefined : this.firstKeyframe;
      const step = firstKeyframe
        ? this.rewriteWithVideo(firstKeyframe)
        : this.addWaiting(this.movie);
      await step.catch((error: unknown) => this.dropWaiting(error));
    }
    this.draining = undefined;
  }

  /** After a failed write the backlog is dropped, since writing it would leave a gap. */
  private dropWaiting(error: unknown): void {
    this.isStopped = true;
    this.audio = [];
    this.video = [];
    this.fail(error);
  }

  private addWaiting(movie: MovieFile): Promise<void> {
    const { packetMs, delayMs } = movie.container.audio;
    let untilMs = movie.packetsMs - delayMs;
    const fragments = this.audio.splice(0).map((audio): Fragment => {
      untilMs += audio.length * packetMs;
      return { audio, video: this.dequeueVideo(untilMs) };
    });
    return movie.add(fragments);
  }

  private dequeueVideo(untilMs: number): Picture[] {
    const late = this.video.findIndex(({ atMs }) => atMs >= untilMs);
    const due = this.video.splice(0, late < 0 ? Infinity : late);
    for (const { data } of due) this.videoBytes -= data.length + FRAME_OVERHEAD_BYTES;
    return due;
  }

  /**
   * The first keyframe must be at the start of the file, so a new file is begun with it and the
   * audio so far is copied in. That can be slow, so the old file keeps getting audio until it is
   * replaced.
   */
  private async rewriteWithVideo(firstKeyframe: FirstKeyframe): Promise<void> {
    const { movie: earlier } = this;
    const snapshot = earlier.snapshot();
    const additions = new SerialQueue();
    this.addToEarlier = (audio) =>
      void additions.run(async () => {
        if (this.failure) return;
        await earlier.add([{ audio, video: [] }]).catch((error: unknown) => this.fail(error));
      });
    this.audio.forEach(this.addToEarlier);
    const path = workPath('copy', this.target);
    try {
      this.movie = await MovieFile.create(path, earlier.container, firstKeyframe, async (movie) => {
        await movie.addMovie(snapshot);
        if (movie.lengthMs > WRITEBACK_MS) await flush(movie.file);
        await this.addWaiting(movie).catch((error: unknown) => this.dropWaiting(error));
        await rename(path, this.path);
      });
    } finally {
      this.addToEarlier = undefined;
      await additions.run(() => undefined);
    }
    this.stopHeartbeat();
    this.stopHeartbeat = startHeartbeat(this.file);
    await earlier.file.close().catch(() => undefined);
  }

  private fail(error: unknown): void {
    if (this.failure) return;
    this.failure = error;
    this.onFailure(error);
  }
}
