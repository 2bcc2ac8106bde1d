// Everything that changes the record directory.
import type { Stats } from 'node:fs';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import type { Log } from '../../support/log.js';
import type { Format } from '../containers/audio-file/layout.js';
import { ContentError } from '../content-error.js';
import { isUnchanged, statIfThere, storageError, unlessMissing, withFile } from '../disk.js';
import type { Directories } from '../fetch/directories.js';
import { Unrecordable } from '../unrecordable.js';
import { EncodersBusy } from './encoder-budget.js';
import { withFileLock } from './file-lock.js';
import { formatForName, hasMisleadingName } from './format-for-name.js';
import type { MovieFormat } from './movie-draft.js';
import { containerForName, readMovie } from '../containers/movie/stored-movie.js';
import { PerFileQueue } from './per-file-queue.js';
import { readLayout } from './read-layout.js';
import { Recording } from './recording.js';
import { Recovery } from './recovery.js';
import { storeWholeFile, testWrite } from './whole-file.js';

export type { Recording, RecordingResult } from './recording.js';

export interface RecordingOptions {
  /** Used only if neither the file name nor the file being appended to implies an encoding. */
  encoding: 'ulaw' | 'alaw' | 'msgsm';
  append: boolean;
  /** Called at most once, if writing fails. `finish` then keeps what was written. */
  onError: (error: ContentError) => void;
  /** The call's logger, so that lines about the recording identify the call. */
  log?: Log;
}

/** Its methods reject with a `ContentError`, except that `move` passes on the error of `send`. */
export class RecordingStore {
  private readonly recordings = new Set<Recording>();
  private readonly queue = new PerFileQueue();
  private readonly recovery: Recovery;
  private closed = false;

  constructor(
    private readonly directories: Directories,
    private readonly log: Log,
  ) {
    this.recovery = new Recovery(directories.recordDir, log);
  }

  async open(url: string, options: RecordingOptions): Promise<Recording> {
    const { queue } = this;
    const { append, onError, log = this.log } = options;
    const target = await this.directories.forWriting(url);
    try {
      const format = await formatFor(target, options);
      if (format.container === 'raw' && hasMisleadingName(target)) {
        log.warn(
          { path: target },
          "A recording is headerless, since its name's format can't be written",
        );
      }
      const onEnded = (): void => void this.recordings.delete(recording);
      const setup = { url, target, format, append, queue, log, onError, onEnded };
      const recording = await Recording.start(setup);
      this.recordings.add(recording);
      if (!this.closed) return recording;
      await recording.discard();
      throw new Error('the server is stopping');
    } catch (error) {
      if (error instanceof EncodersBusy) {
        throw new ContentError(503, `Can't record: ${error.message}`, url);
      }
      if (!(error instanceof Unrecordable)) throw storageError("Can't record", error, url);
      throw new ContentError(
        415,
        `Can't ${append ? 'append' : 'record'} to the file: ${error.message}`,
        url,
      );
    }
  }

  /** Whether `put` would work now. It makes the file's directory. */
  async checkWritable(url: string): Promise<void> {
    await testWrite(await this.directories.forWriting(url)).catch((error: unknown) => {
      throw storageError("Can't record", error, url);
    });
  }

  /** Stores a file in one piece, in place of any that has its name. */
  put(url: string, bytes: Uint8Array): Promise<void> {
    return this.enqueue("Can't store the file", url, (path) => storeWholeFile(path, bytes));
  }

  /** A recording that finishes after this call is not touched by it. */
  remove(url: string): Promise<void> {
    return this.enqueue("Can't delete the file", url, (path) =>
      withFileLock(path, async () => {
        await mustExist(path, url);
        await unlink(path);
      }),
    );
  }

  /** Deletes the file once `send` resolves, unless a recording has changed it meanwhile. */
  async move(url: string, send: (path: string) => Promise<void>): Promise<void> {
    // It stays open so that its inode number can't pass to a new file.
    const { path, sent, file } = await this.enqueue("Can't read the file", url, async (path) => ({
      path,
      sent: await mustExist(path, url),
      file: await open(path, 'r'),
    }));
    const removeIfSent = async (): Promise<void> => {
      const now = await statIfThere(path);
      if (isUnchanged(sent, now)) await unlink(path);
      else if (now) this.log.info({ path }, 'Kept a file that was recorded to while it was sent');
    };
    try {
      await send(path);
      await this.queue
        .run(
          () => path,
          () => withFileLock(path, removeIfSent),
        )
        .catch((error: unknown) => {
          throw storageError("The file was sent, but can't be deleted", error, url);
        });
    } finally {
      await file.close();
    }
  }

  /**
   * Turns the drafts of servers that died into playable files, and returns their paths. It never
   * rejects, and calls may be served meanwhile. A draft from another container or host is
   * recovered later, once its heartbeat is seen to have stopped.
   */
  recover(): Promise<string[]> {
    return this.recovery.run();
  }

  usage(): { recordings: number } {
    return { recordings: this.recordings.size };
  }

  /** Finishes the recordings that are still open. */
  async close(): Promise<void> {
    this.closed = true;
    const closing = [...this.recordings].map((recording) => recording.close());
    await Promise.all([...closing, this.recovery.close(), this.queue.drained()]);
  }

  private async enqueue<T>(
    failure: string,
    url: string,
    task: (path: string) => Promise<T>,
  ): Promise<T> {
    try {
      return await this.queue.run(() => this.directories.forChanging(url), task);
    } catch (error) {
      throw storageError(failure, error, url);
    }
  }
}

async function formatFor(target: string, options: RecordingOptions): Promise<Format | MovieFormat> {
  const { append, encoding } = options;
  const existing = append ? await statIfThere(target) : undefined;
  const stored = existing?.size
    ? await withFile(target, 'r', (file) => formatOf(file, target, options)).catch(unlessMissing)
    : undefined;
  if (stored) return stored;
  const container = containerForName(target);
  return container
    ? { container, videoCodecs: container.videoCodecs }
    : formatForName(target, encoding);
}

/** A file of headerless audio stays one, even if it has a container's name. */
async function formatOf(
  file: FileHandle,
  name: string,
  { encoding }: RecordingOptions,
): Promise<Format | MovieFormat> {
  const movie = await readMovie(file, name);
  if (!movie) return readLayout(file, name, encoding);
  const { container, firstKeyframe } = movie;
  return {
    container,
    videoCodecs: firstKeyframe ? [firstKeyframe.traits.codec] : container.videoCodecs,
  };
}

async function mustExist(path: string, url: string): Promise<Stats> {
  const stats = await statIfThere(path);
  if (!stats) throw new ContentError(404, 'There is no such file', url);
  return stats;
}
