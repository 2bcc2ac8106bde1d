import { rm } from 'node:fs/promises';
import { basename } from 'node:path';
import type { VideoCodec, VideoFrame } from '../../media/codecs/video/frame.js';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { Format } from '../containers/audio-file/layout.js';
import { ContentError } from '../content-error.js';
import { renameDurably, statIfThere, storageError } from '../disk.js';
import { AudioDraft } from './audio-draft.js';
import type { Draft, StoredFile } from './draft.js';
import { withFileLock } from './file-lock.js';
import { MovieDraft, type MovieFormat } from './movie-draft.js';
import type { PerFileQueue } from './per-file-queue.js';
import { recoveredPath } from './work-files.js';

export interface RecordingResult {
  /** The size of the whole file that holds the recording, with its header and any earlier audio. */
  bytes: number;
  durationMs: number;
  /** Set if the recording was cut short, or had to be kept under another name. */
  error?: ContentError;
}

export interface RecordingSetup {
  url: string;
  target: string;
  format: Format | MovieFormat;
  append: boolean;
  queue: PerFileQueue;
  log: Log;
  onError: (error: ContentError) => void;
  onEnded: () => void;
}

const NOTHING: RecordingResult = { bytes: 0, durationMs: 0 };

function resultOf({ bytes, durationMs }: StoredFile): RecordingResult {
  return { bytes, durationMs: Math.round(durationMs) };
}

/**
 * One recording. Its target file is untouched until `finish`. Only the first call of `finish` or
 * `discard` has any effect.
 */
export class Recording {
  private draft!: Draft;
  private ending: Promise<RecordingResult> | undefined;

  private constructor(private readonly setup: RecordingSetup) {}

  static async start(setup: RecordingSetup): Promise<Recording> {
    const recording = new Recording(setup);
    // Deferred, so that the callback never runs inside a call of `write`.
    const onFailure = (error: unknown): void =>
      queueMicrotask(() => {
        if (!recording.ending) setup.onError(recording.errorFor(error));
      });
    const { target, format } = setup;
    recording.draft = await ('videoCodecs' in format
      ? MovieDraft.create(target, format, onFailure)
      : AudioDraft.create(target, format, onFailure));
    return recording;
  }

  /** The video codecs that it can store: none, in an audio format. */
  get videoCodecs(): VideoCodec[] {
    return this.draft.videoCodecs;
  }

  /** Takes 8 kHz audio. The array may be reused at once. */
  write(pcm: Int16Array): void {
    if (!this.ending) this.draft.write(pcm);
  }

  /** `atMs` is the presentation time, from the first audio sample. Video starts at a keyframe. */
  writeVideo(frame: VideoFrame, atMs: number): void {
    if (!this.ending) this.draft.writeVideo?.(frame, atMs);
  }

  /**
   * Resolves once the file is complete on disk, and never rejects. `keepSamples` trims the new
   * audio.
   */
  finish({ keepSamples = Infinity }: { keepSamples?: number } = {}): Promise<RecordingResult> {
    const { queue, target, onEnded } = this.setup;
    if (this.ending) return this.ending;
    const finalized = this.draft.finalize(keepSamples);
    const store = (): Promise<RecordingResult> => finalized.then(() => this.store());
    return (this.ending = queue.run(() => target, store).finally(onEnded));
  }

  /** Drops the recording, and leaves an existing file as it was. Never rejects. */
  async discard(): Promise<void> {
    this.ending ??= this.draft
      .remove()
      .catch((error: unknown) => this.warn(error, 'A discarded draft could not be removed'))
      .then(() => NOTHING)
      .finally(this.setup.onEnded);
    await this.ending;
  }

  /** Keeps the recording if it has any audio. */
  async close(): Promise<void> {
    await (this.draft.isEmpty ? this.discard() : this.finish());
  }

  private async store(): Promise<RecordingResult> {
    const { draft } = this;
    try {
      const result = await withFileLock(this.setup.target, () => this.storeAsTarget());
      if (!draft.failure) return result;
      this.warn(draft.failure, 'A recording was cut short');
      return { ...result, error: this.errorFor(draft.failure) };
    } catch (error) {
      return await this.storeUnderNewName(error);
    } finally {
      await draft.close();
    }
  }

  private async storeAsTarget(): Promise<RecordingResult> {
    const { draft } = this;
    const { target, append } = this.setup;
    if (draft.failure && draft.durationMs === 0) throw this.errorFor(draft.failure);
    const existing = await statIfThere(target);
    if (existing && !existing.isFile()) throw new Error('its name is no longer a regular file');
    if (existing?.size && append) {
      const whole = await draft.appendTo(target);
      await rm(draft.path).catch((error: unknown) => this.warn(error, 'A draft was left behind'));
      return resultOf(whole);
    }
    // A recording that was cut short must not replace a complete earlier one.
    if (existing?.size && draft.failure) throw this.errorFor(draft.failure);
    // Some file systems have no modes.
    if (existing) await draft.file.chmod(existing.mode & 0o777).catch(() => undefined);
    return this.renameTo(target);
  }

  private async renameTo(path: string): Promise<RecordingResult> {
    const { draft } = this;
    const { size } = await draft.file.stat();
    await renameDurably(draft.path, path);
    return resultOf({ bytes: size, durationMs: draft.durationMs });
  }

  /** Saves a recording that can't be stored as its target. A rename works even on a full disk. */
  private async storeUnderNewName(cause: unknown): Promise<RecordingResult> {
    const error = this.errorFor(cause);
    const path = recoveredPath(this.setup.target);
    try {
      if (this.draft.durationMs > 0) {
        const result = await this.renameTo(path);
        this.warn(cause, 'A recording was kept under another name', path);
        const message = `${error.message}. The audio so far is in ${basename(path)}`;
        return { ...result, error: new ContentError(error.code, message, this.setup.url) };
      }
      await this.draft.remove();
      this.warn(cause, 'Nothing could be recorded');
    } catch (failure) {
      this.warn(failure, 'A draft is left for the next start to recover', this.draft.path);
    }
    return { ...NOTHING, error };
  }

  private errorFor(cause: unknown): ContentError {
    return storageError("The recording can't be stored", cause, this.setup.url);
  }

  private warn(cause: unknown, message: string, path = this.setup.target): void {
    this.setup.log.warn({ path, cause: messageOf(cause) }, message);
  }
}
