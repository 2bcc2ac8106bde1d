import type { Stats } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { statOf, versionOf } from './local-file.js';

export interface FoundFile {
  /** With its links resolved and checked. */
  path: string;
  stats: Stats;
  /** Where it was looked for, which may be a link to `path`. */
  foundAs?: string;
}

interface Lookup {
  /** The places that were tried, in order. The file was at the last. */
  tried: string[];
  file: FoundFile;
  atMs: number;
  nextCheck?: Promise<FoundFile | undefined>;
}

// Moving a directory doesn't change its files' stats, so symlinks are resolved again this often.
const TRUSTED_MS = 1000;
const MAX_CHARACTERS = 1024 * 1024;

/** Caches where a URL leads, so its symlinks aren't resolved again while the file is unchanged. */
export class RecentLookups {
  private readonly lookups = new LRUCache<string, Lookup>({
    maxSize: MAX_CHARACTERS,
    sizeCalculation: ({ tried }, url) => url.length + tried.join().length,
  });

  note(url: string, tried: string[], file: FoundFile): void {
    this.lookups.set(url, { tried, file, atMs: performance.now() });
  }

  /** The cached file, if it is unchanged and no file has appeared earlier in the search order. */
  async confirm(url: string): Promise<FoundFile | undefined> {
    const lookup = this.lookups.get(url);
    if (!lookup || performance.now() - lookup.atMs > TRUSTED_MS) return undefined;
    // Callers in one turn of the event loop share one check, which starts after all of them asked.
    return (lookup.nextCheck ??= nextTurn().then(() => {
      lookup.nextCheck = undefined;
      return this.check(lookup);
    }));
  }

  private async check({ tried, file }: Lookup): Promise<FoundFile | undefined> {
    const found = await Promise.all(tried.map((path) => statOf(path).catch(() => undefined)));
    const last = found.pop();
    const same = last && versionOf(last) === versionOf(file.stats) && !found.some(Boolean);
    return same ? file : undefined;
  }
}
