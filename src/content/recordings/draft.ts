import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec, VideoFrame } from '../../media/codecs/video/frame.js';

/** How much audio may wait in memory for a slow disk. */
export const MAX_BACKLOG_SECONDS = 60;

export interface StoredFile {
  bytes: number;
  durationMs: number;
}

/**
 * A recording in progress. It is written to a hidden file beside its target, which is playable at
 * every moment, and is renamed or appended to the target at the end.
 */
export interface Draft {
  readonly path: string;
  readonly file: FileHandle;
  readonly videoCodecs: VideoCodec[];
  /** Whether it has been given no audio. */
  readonly isEmpty: boolean;
  /** How much is on disk, once it is finalized. */
  readonly durationMs: number;
  /** Why it stopped accepting audio early. */
  readonly failure: unknown;
  write(pcm: Int16Array): void;
  writeVideo?(frame: VideoFrame, atMs: number): void;
  /**
   * Writes the backlog, trims to `keepSamples` and completes the header or index. Never rejects.
   */
  finalize(keepSamples: number): Promise<void>;
  /** Appends the finalized draft to `target`, whose lock the caller holds. Describes the result. */
  appendTo(target: string): Promise<StoredFile>;
  close(): Promise<void>;
  remove(): Promise<void>;
}
