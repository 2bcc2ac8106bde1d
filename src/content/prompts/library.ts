import type { Clip } from '../../media/codecs/clip.js';
import { ContentError } from '../content-error.js';
import type { Directories } from '../fetch/directories.js';
import { Downloads, checkSize, joinChunks } from '../fetch/downloads.js';
import type { Download, HttpClient } from '../fetch/http/client.js';
import { statusFailure } from '../fetch/http/failures.js';
import { hintsOfDownload } from '../fetch/http/format-hints.js';
import { Freshness } from '../fetch/http/freshness.js';
import { isHttpUrl } from '../fetch/http/urls.js';
import { fileFailure, readStart, statOf, versionOf } from '../fetch/local-file.js';
import type { FoundFile } from '../fetch/recent-lookups.js';
import { type Encoding, type FormatHints, declaredFormatOf, isUriList } from '../media-types.js';
import { type CacheStats, type ClipCache, type Content, createClipCache } from './clip-cache.js';
import { DecodeLimiter } from './decode-limiter.js';
import { Unplayable } from '../unplayable.js';
import { decodeClip } from './formats/decode.js';
import { SIGNATURE_BYTES, isContainer } from './formats/recognise.js';
import { readUriList, resolveLocalEntries, resolveRemoteEntries } from './formats/uri-list.js';
import { SingleFlight } from './single-flight.js';

export type { CacheStats, Content, Encoding };

export interface LibraryOptions {
  directories: Directories;
  http: HttpClient;
  cacheBytes: number;
  /** The largest file or response, before decoding. */
  maxBytes: number;
  /** The longest prompt. */
  maxSeconds: number;
}

export interface LoadOptions {
  /**
   * These two are for headerless content. They override the file name, so set them only if the
   * request did. The web server's own Content-Type or name overrides them (RFC 5022 6.1.1.1).
   */
  encoding?: Encoding;
  contentType?: string;
  /** Read only when there is something to wait for, so it may be made on demand. */
  signal?: AbortSignal;
}

/** File times are this coarse at worst, so a second write within it may leave them unchanged. */
const FILE_TIME_STEP_MS = 2000;
const MAX_COMPARED_BYTES = 1024 * 1024;

function keyOf(place: string, { encoding, contentType }: LoadOptions): string {
  return JSON.stringify([place, encoding, contentType]);
}

function hintsOf({ encoding, contentType }: LoadOptions, name: string): FormatHints {
  return { encoding, contentType, name };
}

function sizeOf(chunks: Buffer[]): number {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0);
}

/** Turns URLs into decoded clips, and keeps the ones in use. */
export class ContentLibrary {
  private readonly cache: ClipCache;
  private readonly downloads: Downloads;
  private readonly loads = new SingleFlight<Content>();
  private readonly limiter = new DecodeLimiter();
  /** Separate, since containers wait for the demuxing process and must not hold up other files. */
  private readonly containerLimiter = new DecodeLimiter();
  private hits = 0;
  private misses = 0;
  private closed = false;

  constructor(private readonly options: LibraryOptions) {
    this.cache = createClipCache(options.cacheBytes);
    this.downloads = new Downloads(options.http, options.maxBytes);
    options.http.uploadListeners.add(this.forget);
  }

  /**
   * Gives a clip, or the entries of a URI list, which may carry the list's credentials.
   * Fails with a ContentError, or with the signal's reason.
   */
  async load(url: string, options: LoadOptions = {}): Promise<Content> {
    const { directories } = this.options;
    if (isHttpUrl(url) && !directories.isLocal(url)) return this.loadRemote(url, options);
    const content = await this.loadLocal(await directories.find(url), url, options);
    return 'clip' in content ? content : { urls: resolveLocalEntries(content.urls, url) };
  }

  /** A file as it is, under the same rules as `load`. It is not cached. */
  async loadBytes(url: string, signal: AbortSignal): Promise<Buffer> {
    signal.throwIfAborted();
    const { directories, maxBytes } = this.options;
    if (isHttpUrl(url) && !directories.isLocal(url)) {
      return this.downloads.run(url, undefined, signal, ({ status, chunks }) => {
        if (status === 304) throw statusFailure(status, url);
        return joinChunks(chunks, sizeOf(chunks), signal);
      });
    }
    const { path, stats } = await directories.find(url);
    checkSize(stats.size, maxBytes, url);
    return readStart(path, stats.size, url);
  }

  /** For the server's own files: `path` is not checked against the media directories. */
  async loadFile(path: string): Promise<Clip> {
    const stats = await statOf(path).catch((error: unknown) => {
      throw fileFailure(error, path, path);
    });
    const content = await this.loadLocal({ path, stats }, path, {});
    if ('clip' in content) return content.clip;
    throw new ContentError(415, `${path} is a URI list, not audio`, path);
  }

  stats(): CacheStats {
    return { hits: this.hits, misses: this.misses, bytes: this.cache.calculatedSize };
  }

  /** Ends the loads under way. The HTTP client is left to its owner. */
  close(): void {
    this.closed = true;
    this.options.http.uploadListeners.delete(this.forget);
    this.loads.abortAll(new Unplayable("wasn't loaded, as the server is stopping", 503));
    this.cache.clear();
  }

  /** RFC 9111 section 4.4: an upload makes the stored copies of its target out of date. */
  private readonly forget = (resource: string): void => {
    for (const [key, entry] of [...this.cache.entries()]) {
      if (entry.freshness?.cameThrough(resource)) this.cache.delete(key);
    }
  };

  private async loadLocal(file: FoundFile, url: string, options: LoadOptions): Promise<Content> {
    const { path, stats, foundAs = path } = file;
    // Uses a symlink's name if its target's name implies no format, as in a store of blobs.
    const name =
      !declaredFormatOf({ name: path }) && declaredFormatOf({ name: foundAs }) ? foundAs : path;
    const { size, ctimeMs } = stats;
    const key = keyOf(name, options);
    const version = versionOf(stats);
    const stored = this.cache.get(key);
    if (stored?.version === version && !stored.source) return this.hit(stored.content);

    return this.share(`${version} ${key}`, url, options, async (signal) => {
      checkSize(size, this.options.maxBytes, url);
      const isNew = Date.now() - ctimeMs < FILE_TIME_STEP_MS;
      const read = (): Promise<Buffer> => readStart(path, size, url);
      const keep = async (bytes: Buffer): Promise<Content> => {
        const content = stored?.source?.equals(bytes)
          ? this.hit(stored.content)
          : await this.decode(bytes, hintsOf(options, name), signal);
        const source = isNew && size <= MAX_COMPARED_BYTES ? bytes : undefined;
        this.cache.set(key, { content, version, source });
        return content;
      };
      const content = await this.limiter.run(size, signal, async () => {
        const bytes = await read();
        return isContainer(bytes) ? undefined : keep(bytes);
      });
      // A container is read again once its limiter admits it, so that a waiting file holds no
      // memory.
      return content ?? this.containerLimiter.run(size, signal, async () => keep(await read()));
    });
  }

  private async loadRemote(url: string, options: LoadOptions): Promise<Content> {
    // The key includes the credentials, so a request without them never gets the cached content.
    const key = keyOf(url, options);
    const stored = this.cache.get(key);
    if (stored?.freshness?.fresh) return this.hit(stored.content);

    return this.share(key, url, options, (signal) =>
      this.downloads.run(url, stored?.freshness, signal, async (download) => {
        let content: Content;
        let freshness: Freshness;
        if (download.status !== 304) {
          freshness = new Freshness(download);
          content = await this.decodeDownload(download, url, options, signal);
        } else if (stored?.freshness?.validates(download.url)) {
          freshness = stored.freshness.renewedBy(download);
          content = this.hit(stored.content);
        } else throw statusFailure(download.status, url);

        if (freshness.worthStoring) this.cache.set(key, { content, freshness });
        else this.cache.delete(key);
        return content;
      }),
    );
  }

  private decodeDownload(
    download: Download,
    url: string,
    { encoding, contentType }: LoadOptions,
    signal: AbortSignal,
  ): Promise<Content> {
    const { url: base, chunks } = download;
    const size = sizeOf(chunks);
    const start = Buffer.concat(chunks.slice(0, SIGNATURE_BYTES), SIGNATURE_BYTES);
    const limiter = isContainer(start) ? this.containerLimiter : this.limiter;
    return limiter.run(size, signal, async () => {
      const bytes = await joinChunks(chunks, size, signal);
      const hints = hintsOfDownload(download, { encoding, contentType });
      const content = await this.decode(bytes, hints, signal);
      return 'clip' in content ? content : { urls: resolveRemoteEntries(content.urls, base, url) };
    });
  }

  private async decode(bytes: Buffer, hints: FormatHints, signal: AbortSignal): Promise<Content> {
    this.misses++;
    if (isUriList(hints)) return { urls: readUriList(bytes) };
    return { clip: await decodeClip(bytes, hints, this.options.maxSeconds, signal) };
  }

  private async share(
    key: string,
    url: string,
    { signal }: LoadOptions,
    start: (signal: AbortSignal) => Promise<Content>,
  ): Promise<Content> {
    if (this.closed) throw new ContentError(503, 'The server is stopping', url);
    const isShared = this.loads.has(key);
    try {
      const content = await this.loads.join(key, signal, start);
      return isShared ? this.hit(content) : content;
    } catch (error) {
      if (!(error instanceof Unplayable)) throw error;
      throw new ContentError(error.code, `${url} ${error.message}`, url);
    }
  }

  private hit(content: Content): Content {
    this.hits++;
    return content;
  }
}
