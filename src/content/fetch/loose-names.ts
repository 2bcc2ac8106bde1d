// Finds a file whose name differs from the one asked for in case, Unicode form or a missing
// extension.
import { opendir } from 'node:fs/promises';
import { extname } from 'node:path';
import { LRUCache } from 'lru-cache';
import { PROMPT_EXTENSIONS } from '../media-types.js';
import { statOf, versionOf } from './local-file.js';

const MAX_ENTRIES = 50_000;
const MAX_DIRECTORIES = 32;
/**
 * How long a listing is cached. With coarse timestamps, a directory can change and keep its mtime.
 */
const TRUSTED_MS = 2000;
/**
 * Even fine timestamps advance only at kernel ticks, so a directory changed this recently isn't
 * cached.
 */
const TICK_MS = 20;

/** A directory's entries, by their folded names. */
type Listing = Map<string, string[]>;

export interface Looseness {
  /** The name may lack its extension. */
  addsExtension: boolean;
  /** Case is ignored in the whole name, and not only in the extension. */
  ignoresCase: boolean;
}

function folded(name: string): string {
  return name.normalize().toLowerCase();
}

function stemOf(name: string): string {
  return name.slice(0, name.length - extname(name).length).normalize();
}

async function list(directory: string): Promise<Listing> {
  const listing: Listing = new Map();
  let count = 0;
  // In batches, so that a huge directory doesn't hold up the calls.
  for await (const entry of await opendir(directory, { bufferSize: 256 })) {
    if (++count > MAX_ENTRIES) break;
    if (entry.isDirectory()) continue;
    const key = folded(entry.name);
    listing.set(key, [...(listing.get(key) ?? []), entry.name]);
  }
  return listing;
}

export class LooseNames {
  private readonly listings = new LRUCache<string, Promise<Listing>>({
    max: MAX_DIRECTORIES,
    ttl: TRUSTED_MS,
  });

  /** The entries of `directory` that `name` may mean, best first. None if it can't be listed. */
  async matches(directory: string, name: string, looseness: Looseness): Promise<string[]> {
    const listing = await this.listingOf(directory).catch(() => undefined);
    const [exact, others]: string[][] = [[], []];
    for (const ending of looseness.addsExtension ? ['', ...PROMPT_EXTENSIONS] : ['']) {
      for (const entry of listing?.get(folded(name + ending))?.sort() ?? []) {
        (stemOf(entry) === stemOf(name + ending) ? exact : others).push(entry);
      }
    }
    return looseness.ignoresCase ? [...exact, ...others] : exact;
  }

  private async listingOf(directory: string): Promise<Listing> {
    const stats = await statOf(directory);
    const key = `${versionOf(stats)} ${directory}`;
    const known = this.listings.get(key);
    if (known) return known;
    const listing = list(directory);
    if (Math.abs(Date.now() - stats.ctimeMs) > TICK_MS) this.listings.set(key, listing);
    return listing;
  }
}
