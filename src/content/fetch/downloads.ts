import { inSlices } from '../../support/slices.js';
import { ContentError } from '../content-error.js';
import type { Download, HttpHeaders, HttpClient } from './http/client.js';
import type { Freshness } from './http/freshness.js';

/** Downloads that aren't decoded yet may hold this many times `maxBytes` between them. */
const BUDGET_FACTOR = 8;

export function checkSize(bytes: number, maxBytes: number, url: string): void {
  if (bytes <= maxBytes) return;
  throw new ContentError(413, `${url} is larger than the limit of ${maxBytes} bytes`, url);
}

/** Like `Buffer.concat`, but a slice at a time. It empties `chunks`, so that they can be freed. */
export function joinChunks(chunks: Buffer[], size: number, signal: AbortSignal): Promise<Buffer> {
  function* join(): Generator<void, Buffer> {
    const whole = Buffer.allocUnsafeSlow(size);
    let at = 0;
    for (const chunk of chunks.splice(0)) {
      at += chunk.copy(whole, at);
      yield;
    }
    return whole;
  }
  return inSlices(join(), signal);
}

/** Bounds the memory of each download, and of all together. */
export class Downloads {
  private heldBytes = 0;

  constructor(
    private readonly http: HttpClient,
    private readonly maxBytes: number,
  ) {}

  /** The body counts against the budget until `use` is done with it. */
  async run<T>(
    url: string,
    stored: Freshness | undefined,
    signal: AbortSignal,
    use: (download: Download) => Promise<T>,
  ): Promise<T> {
    let ownBytes = 0;
    const admit = (receivedBytes: number, announcedBytes: number): void => {
      checkSize(Math.max(receivedBytes, announcedBytes), this.maxBytes, url);
      this.heldBytes += receivedBytes - ownBytes;
      ownBytes = receivedBytes;
      if (this.heldBytes > this.maxBytes * BUDGET_FACTOR) {
        throw new ContentError(503, `Too much is being downloaded to fetch ${url} now`, url);
      }
    };
    const headersFor = (hop: URL): HttpHeaders =>
      stored?.validates(hop) ? stored.conditionalHeaders() : {};
    try {
      return await use(await this.http.download(url, { admit, headersFor, signal }));
    } finally {
      this.heldBytes -= ownBytes;
    }
  }
}
