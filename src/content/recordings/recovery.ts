// Deals with the drafts, copies and locks that a killed server left in the record directory.
import type { Stats } from 'node:fs';
import { open, opendir, rename, rm, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, systemCodeOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { wholeBlockBytes } from '../containers/audio-file/encodings.js';
import { isUnchanged, renameDurably, statIfThere, unlessMissing, withFile } from '../disk.js';
import { Unrecordable } from '../unrecordable.js';
import { lockHolderOf, withFileLock } from './file-lock.js';
import { finalize } from '../containers/audio-file/audio-file.js';
import { MovieFile } from '../containers/movie/movie-file.js';
import { containerForName, readMovie, type StoredMovie } from '../containers/movie/stored-movie.js';
import { ABANDONED_AFTER_MS, livenessOf } from './process-liveness.js';
import { readLayout } from './read-layout.js';
import { addSpill } from './spill.js';
import { recoveredPath, spillPath, workFileAt, workPath, type WorkFile } from './work-files.js';

// The size of our longest audio header, and the approximate size of a movie's.
const HEADER_BYTES = 104;
const MOVIE_HEADER_BYTES = 640;

export class Recovery {
  private readonly recheckTimer = new Timer();
  /** Files of processes on other hosts or containers, with their state at the first scan. */
  private readonly unconfirmed = new Map<string, { workFile: WorkFile; stats: Stats }>();
  private work: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly recordDir: string,
    private readonly log: Log,
  ) {}

  /**
   * The paths recovered at once. Files whose process may still be alive are checked again later.
   */
  run(): Promise<string[]> {
    const recovered = this.work.then(() => this.scan());
    this.work = recovered;
    return recovered;
  }

  async close(): Promise<void> {
    this.closed = true;
    this.recheckTimer.clear();
    await this.work;
  }

  private async scan(): Promise<string[]> {
    const found = new Map<string, WorkFile>();
    await this.search(this.recordDir, found);
    const recovered: string[] = [];
    // Drafts come first, since a copy may be the spill of one.
    const rank = ({ kind }: WorkFile): number => (kind === 'draft' ? 0 : 1);
    for (const [path, workFile] of [...found].sort(([, a], [, b]) => rank(a) - rank(b))) {
      await this.attempt(path, async () => {
        const stats = await statIfThere(path);
        const liveness = livenessOf(
          workFile.kind === 'lock' ? await lockHolderOf(path) : workFile.processTag,
        );
        if (!stats || liveness === 'alive') return;
        if (liveness === 'unknown') this.unconfirmed.set(path, { workFile, stats });
        else recovered.push(...(await this.recoverFile(path, workFile, stats)));
      });
    }
    if (this.unconfirmed.size > 0 && !this.closed) {
      this.recheckTimer.set(ABANDONED_AFTER_MS, () => {
        this.work = this.work.then(() => this.recheck());
      });
    }
    return recovered;
  }

  // A file that is unchanged since the scan is abandoned. This needs no synchronized clocks.
  private async recheck(): Promise<void> {
    for (const [path, { workFile, stats }] of this.unconfirmed) {
      await this.attempt(path, () => this.recoverFile(path, workFile, stats));
    }
    this.unconfirmed.clear();
  }

  private async search(directory: string, found: Map<string, WorkFile>): Promise<void> {
    const below: string[] = [];
    await this.attempt(directory, async () => {
      for await (const entry of await opendir(directory, { bufferSize: 1024 })) {
        if (this.closed) return;
        const workFile = entry.isFile() && workFileAt(directory, entry.name);
        if (workFile) found.set(join(directory, entry.name), workFile);
        if (entry.isDirectory()) below.push(join(directory, entry.name));
      }
    });
    for (const path of below) await this.search(path, found);
  }

  /** Returns the path of the recording that it made, if any. */
  private async recoverFile(path: string, workFile: WorkFile, seen: Stats): Promise<string[]> {
    if (!isUnchanged(seen, await statIfThere(path))) return [];
    if (workFile.kind !== 'draft') return rm(path).then(() => []);
    const { target } = workFile;
    // If two servers start together, the rename lets only one of them recover the draft.
    const claimed = workPath('draft', target);
    const spill = await open(spillPath(path), 'r').catch(unlessMissing);
    const hasAudio = await rename(path, claimed)
      .then(() => withFile(claimed, 'r+', (file) => repair(file, target, spill)))
      .finally(() => spill?.close());
    if (!hasAudio) return rm(claimed).then(() => []);
    const recovered = await withFileLock(target, async () => {
      const free = (await statIfThere(target)) ? recoveredPath(target) : target;
      await renameDurably(claimed, free);
      return free;
    });
    this.log.warn({ path: recovered, target }, 'Recovered a recording that was interrupted');
    return [recovered];
  }

  private async attempt(path: string, task: () => Promise<unknown>): Promise<void> {
    await task().catch((error: unknown) => {
      if (systemCodeOf(error) === 'ENOENT') return;
      this.log.warn({ path, cause: messageOf(error) }, 'Could not recover interrupted recordings');
    });
  }
}

async function repairMovie(stored: StoredMovie, spill?: FileHandle): Promise<boolean> {
  if (stored.indexAt !== undefined) return true;
  const movie = await MovieFile.resume(stored);
  const lengthMs = spill
    ? await addSpill(movie, spill).catch(() => movie.lengthMs)
    : movie.lengthMs;
  // On a full disk the index can't be written, but the fragments are still playable.
  if (lengthMs > 0) await movie.finalize(lengthMs).catch(() => undefined);
  return lengthMs > 0;
}

/** Makes a draft's header agree with its size. False if it holds no audio. */
async function repair(file: FileHandle, target: string, spill?: FileHandle): Promise<boolean> {
  try {
    const movie = await readMovie(file, target);
    if (movie) return await repairMovie(movie, spill);
    const stored = await readLayout(file, target, 'ulaw');
    const presentBytes = wholeBlockBytes(stored.encoding, stored.fileBytes - stored.dataAt);
    // A WAV that was finalized already may end with a byte of padding.
    const isFinalized = stored.container === 'wav' && stored.trailerAt === stored.fileBytes;
    const dataBytes = isFinalized ? stored.dataBytes : presentBytes;
    await finalize(file, stored, dataBytes);
    return dataBytes > 0;
  } catch (error) {
    if (!(error instanceof Unrecordable)) throw error;
    // A power cut can spoil the header and leave audio that someone may still want.
    return (
      (await file.stat()).size > (containerForName(target) ? MOVIE_HEADER_BYTES : HEADER_BYTES)
    );
  }
}
