import { LRUCache } from 'lru-cache';
import type { Clip } from '../../media/codecs/clip.js';
import type { Freshness } from '../fetch/http/freshness.js';

export type Content = { clip: Clip } | { urls: string[] };

export interface CacheEntry {
  content: Content;
  /** For a local file: changes when the file does. */
  version?: string;
  /** The bytes of a local file so new that another write might not change its `version`. */
  source?: Buffer;
  /** For a response. */
  freshness?: Freshness;
}

export interface CacheStats {
  /** Loads that decoded nothing: served from the cache, revalidated, or sharing another load. */
  hits: number;
  misses: number;
  bytes: number;
}

// An estimate for the objects and headers, so that the number of tiny entries is bounded too.
const ENTRY_OVERHEAD_BYTES = 2048;

function sizeOf({ content, source }: CacheEntry, key: string): number {
  const contentBytes =
    'clip' in content
      ? content.clip.narrow.buffer.byteLength + (content.clip.video?.data.buffer.byteLength ?? 0)
      : content.urls.reduce((sum, url) => sum + url.length, 0);
  return ENTRY_OVERHEAD_BYTES + key.length + contentBytes + (source?.length ?? 0);
}

export type ClipCache = LRUCache<string, CacheEntry>;

/** Drops what was used longest ago. An entry larger than the whole cache is not kept. */
export function createClipCache(maxBytes: number): ClipCache {
  return new LRUCache({ maxSize: Math.max(1, Math.floor(maxBytes)), sizeCalculation: sizeOf });
}
