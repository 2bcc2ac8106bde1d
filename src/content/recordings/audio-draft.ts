import { open, rm, type FileHandle } from 'node:fs/promises';
import {
  BlockEncoder,
  bytesFor,
  RECORDING_RATE,
  samplesIn,
  wholeBlockBytes,
} from '../containers/audio-file/encodings.js';
import { MAX_DATA_BYTES, type Format, type Layout } from '../containers/audio-file/layout.js';
import { writeAt } from '../disk.js';
import { appendAudio } from './append-audio.js';
import { MAX_BACKLOG_SECONDS, type Draft, type StoredFile } from './draft.js';
import { emptyFile, finalize, sizeFields } from '../containers/audio-file/audio-file.js';
import { startHeartbeat } from './process-liveness.js';
import { workPath } from './work-files.js';

const msIn = (samples: number): number => (samples * 1000) / RECORDING_RATE;

/** The draft of a WAV, AU, AIFF or headerless recording. */
export class AudioDraft implements Draft {
  readonly videoCodecs = [];
  /** The audio that is on disk. */
  dataBytes = 0;
  failure: unknown;
  private bytesInHeader = 0;
  private readonly encoder: BlockEncoder;
  private backlog: Uint8Array[] = [];
  private backlogBytes = 0;
  private draining: Promise<void> | undefined;
  private updatingHeader: Promise<void> | undefined;
  private readonly stopHeartbeat: () => void;

  private constructor(
    readonly path: string,
    readonly file: FileHandle,
    readonly layout: Layout,
    private readonly header: Buffer,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.encoder = new BlockEncoder(layout.encoding);
    this.stopHeartbeat = startHeartbeat(file);
  }

  static async create(
    target: string,
    format: Format,
    onFailure: (error: unknown) => void,
  ): Promise<AudioDraft> {
    const { header, layout } = emptyFile(format);
    const path = workPath('draft', target);
    const draft = new AudioDraft(path, await open(path, 'wx+'), layout, header, onFailure);
    try {
      await writeAt(draft.file, 0, header);
    } catch (error) {
      await draft.remove();
      throw error;
    }
    return draft;
  }

  get isEmpty(): boolean {
    return this.dataBytes + this.backlogBytes === 0;
  }

  get durationMs(): number {
    return msIn(samplesIn(this.layout.encoding, this.dataBytes));
  }

  write(pcm: Int16Array): void {
    if (this.failure) return;
    if (this.backlogBytes > this.bytesIn(MAX_BACKLOG_SECONDS)) {
      this.fail(new Error(`the disk is more than ${MAX_BACKLOG_SECONDS} s behind`));
    } else if (this.dataBytes > MAX_DATA_BYTES) {
      this.fail(new Error('the file has reached 4 GB'));
    } else {
      this.enqueue(this.encoder.encode(pcm));
    }
  }

  async finalize(keepSamples: number): Promise<void> {
    const { encoding } = this.layout;
    if (!this.failure) this.enqueue(this.encoder.flush());
    await this.draining;
    await this.updatingHeader;
    const keepBytes = bytesFor(encoding, Math.max(0, keepSamples));
    this.dataBytes = Math.min(wholeBlockBytes(encoding, this.dataBytes), keepBytes);
    await finalize(this.file, this.layout, this.dataBytes).catch((error: unknown) =>
      this.fail(error),
    );
  }

  async appendTo(target: string): Promise<StoredFile> {
    const { bytes, samples } = await appendAudio(target, this);
    return { bytes, durationMs: msIn(samples) };
  }

  async close(): Promise<void> {
    this.stopHeartbeat();
    this.backlog = [];
    await this.draining;
    await this.updatingHeader;
    // An error here is ignored: any data to keep was flushed, and a failure of that was reported.
    await this.file.close().catch(() => undefined);
  }

  async remove(): Promise<void> {
    await this.close();
    await rm(this.path, { force: true });
  }

  private bytesIn(seconds: number): number {
    return bytesFor(this.layout.encoding, seconds * RECORDING_RATE);
  }

  private enqueue(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.backlog.push(bytes);
    this.backlogBytes += bytes.length;
    this.draining ??= this.drain();
  }

  private async drain(): Promise<void> {
    const { file, layout } = this;
    try {
      while (this.backlog.length > 0) {
        const bytes = Buffer.concat(this.backlog.splice(0));
        for (let done = 0; done < bytes.length;) {
          const at = layout.dataAt + this.dataBytes;
          const { bytesWritten } = await file.write(bytes, done, bytes.length - done, at);
          done += bytesWritten;
          this.dataBytes += bytesWritten;
          this.backlogBytes -= bytesWritten;
        }
        if (this.dataBytes - this.bytesInHeader >= this.bytesIn(1))
          this.updatingHeader ??= this.updateHeader();
      }
    } catch (error) {
      this.backlog = [];
      this.backlogBytes = 0;
      this.fail(error);
    }
    this.draining = undefined;
  }

  /**
   * Audio is written without waiting for this. The header may lag, as recovery uses the file's
   * size.
   */
  private async updateHeader(): Promise<void> {
    this.bytesInHeader = this.dataBytes;
    // One write for all the fields: each write wakes a thread, which costs more than the bytes.
    for (const [at, field] of sizeFields(this.layout, this.dataBytes)) this.header.set(field, at);
    await writeAt(this.file, 0, this.header).catch((error: unknown) => this.fail(error));
    this.updatingHeader = undefined;
  }

  private fail(error: unknown): void {
    if (this.failure) return;
    this.failure = error;
    this.onFailure(error);
  }
}
