import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec, VideoFrame } from '../../media/codecs/video/frame.js';

/** How much audio may wait in memory for a slow disk. */
export const MAX_BACKLOG_SECONDS = 60;

export interface StoredFile {
  bytes: number;
  durationMs: number;
}

/** One take on its way to disk, in a hidden file beside its target that is playable throughout. */
export interface Draft {
  readonly path: string;
  readonly file: FileHandle;
  readonly videoCodecs: VideoCodec[];
  /** Whether it has been given no audio. */
  readonly isEmpty: boolean;
  /** How much is on disk, once it is sealed. */
  readonly durationMs: number;
  /** Why it stopped taking audio early. */
  readonly failure: unknown;
  write(pcm: Int16Array): void;
  writeVideo?(frame: VideoFrame, atMs: number): void;
  /** Writes out what is waiting, and cuts the take to `keepSamples`. Never rejects. */
  finalize(keepSamples: number): Promise<void>;
  /** Adds the sealed take to a file whose lock the caller holds, and describes the whole. */
  appendTo(target: string): Promise<StoredFile>;
  close(): Promise<void>;
  remove(): Promise<void>;
}
