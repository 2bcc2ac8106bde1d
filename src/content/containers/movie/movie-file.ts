import { open, rm, type FileHandle } from 'node:fs/promises';
import { MAX_DATA_BYTES } from '../audio-file/layout.js';
import type { Fragment, FirstKeyframe } from './fragment.js';
import { MovieIndex } from './movie-index.js';
import { flush, readAt, writeAt, writePieces } from '../../disk.js';
import type { Container } from './container.js';
import { fragmentsOf, type StoredMovie } from './stored-movie.js';

/** How many fragments after its audio a frame may have been written, and still survive trimming. */
const MAX_VIDEO_LAG_FRAGMENTS = 3;

/** A movie that is being written. Its methods are called one at a time. */
export class MovieFile {
  private readonly index: MovieIndex;

  private constructor(
    readonly file: FileHandle,
    readonly container: Container,
    readonly firstKeyframe: FirstKeyframe | undefined,
    private readonly fragmentsAt: number,
  ) {
    this.index = new MovieIndex(firstKeyframe);
    this.index.begin(fragmentsAt);
  }

  /**
   * Creates a file that shows `firstKeyframe` from time 0, then calls `fill` to write the rest. If
   * either fails, the file is removed.
   */
  static async create(
    path: string,
    container: Container,
    firstKeyframe?: FirstKeyframe,
    fill?: (movie: MovieFile) => Promise<void>,
  ): Promise<MovieFile> {
    const file = await open(path, 'wx+');
    try {
      const fileHeader = await container.fileHeader(new MovieIndex(firstKeyframe));
      const movie = new MovieFile(file, container, firstKeyframe, fileHeader.length);
      await writeAt(file, 0, fileHeader);
      const video = firstKeyframe && [{ data: firstKeyframe.data, isKeyframe: true, atMs: 0 }];
      if (video) await movie.add([{ audio: [], video }]);
      await fill?.(movie);
      return movie;
    } catch (error) {
      await Promise.allSettled([file.close(), rm(path, { force: true })]);
      throw error;
    }
  }

  /** Reopens a movie that was never finalized, keeping its complete fragments. */
  static async resume(stored: StoredMovie): Promise<MovieFile> {
    const movie = new MovieFile(
      stored.file,
      stored.container,
      stored.firstKeyframe,
      stored.fragmentsAt,
    );
    for await (const fragments of fragmentsOf(stored)) {
      for (const fragment of fragments) movie.index.add(fragment, fragment.bytes);
    }
    // Drops a truncated last fragment, which could be misread as part of what is added.
    await stored.file.truncate(movie.index.endAt);
    return movie;
  }

  /** How long its audio packets last, the encoder's delay included. */
  get packetsMs(): number {
    return this.index.packetSizes.length * this.container.audio.packetMs;
  }

  /** The duration of the recorded audio: `packetsMs` without the encoder's delay. */
  get lengthMs(): number {
    return Math.max(0, this.packetsMs - this.container.audio.delayMs);
  }

  /** What it holds now, to be read while more is added. */
  snapshot(): StoredMovie {
    const { file, container, firstKeyframe, fragmentsAt } = this;
    return { file, container, firstKeyframe, fragmentsAt, indexAt: this.index.endAt };
  }

  /** On failure, the movie keeps the fragments that were written completely. */
  async add(fragments: Fragment[]): Promise<void> {
    const { index } = this;
    const { fragments: before, endAt } = index;
    try {
      const pieces = fragments.map((fragment) => {
        const bytes = this.container.writeFragment(fragment, index);
        if (index.endAt + bytes.length > MAX_DATA_BYTES)
          throw new Error('the file has reached 4 GB');
        index.add(fragment, bytes.length);
        return bytes;
      });
      await writePieces(this.file, endAt, pieces);
    } catch (error) {
      const { size } = await this.file.stat().catch(() => ({ size: 0 }));
      let kept = before;
      while (kept < index.fragments && index.offsets.at(kept + 1) <= size) kept++;
      index.keep(kept);
      throw error;
    }
  }

  /** Appends all the fragments of another movie. */
  async addMovie(source: StoredMovie): Promise<void> {
    const offsetMs = this.packetsMs;
    let skipsFirstFragment =
      source.firstKeyframe !== undefined && source.firstKeyframe === this.firstKeyframe;
    for await (const fragments of fragmentsOf(source)) {
      if (skipsFirstFragment) fragments.shift();
      skipsFirstFragment = false;
      for (const { video } of fragments) for (const picture of video) picture.atMs += offsetMs;
      await this.add(fragments);
    }
  }

  /**
   * Trims both tracks to `lengthMs`, at most `this.lengthMs`, writes the index and flushes to disk.
   */
  async finalize(lengthMs: number): Promise<void> {
    const { file, index } = this;
    await this.cut(lengthMs);
    await file.truncate(index.endAt);
    try {
      await this.container.finalize(file, index, lengthMs);
    } catch (error) {
      // Removes the partial index. The fragments are still playable without one.
      await file.truncate(index.endAt);
      throw error;
    } finally {
      await flush(file);
    }
  }

  private async cut(lengthMs: number): Promise<void> {
    const { file, index, container } = this;
    const packets = Math.ceil((lengthMs + container.audio.delayMs) / container.audio.packetMs);
    // A frame is in the same fragment as the audio of the same time, or in a later one.
    const last = index.fragmentWith('packetsBefore', packets - 1);
    const tail: Fragment[] = [];
    for (let i = last; i < Math.min(index.fragments, last + 1 + MAX_VIDEO_LAG_FRAGMENTS); i++) {
      const at = index.offsets.at(i);
      tail.push(container.readFragment(await readAt(file, at, index.offsets.at(i + 1) - at)));
    }
    const audio = tail[0].audio.slice(0, packets - index.packetsBefore.at(last));
    const video = tail.flatMap((fragment) => fragment.video);
    // Frames after one that is dropped may depend on it, even those that are shown sooner.
    const dropped = video.findIndex(({ atMs }) => atMs >= lengthMs);
    if (dropped >= 0) video.length = dropped;
    if (audio.length === tail[0].audio.length && video.length === tail[0].video.length) {
      return index.keep(last + 1);
    }
    index.keep(last);
    await file.truncate(index.endAt);
    await this.add([{ audio, video }]);
  }
}
