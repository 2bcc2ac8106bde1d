import type { Dispatcher } from 'undici';
import { VERSION } from '../../../support/package-files.js';
import { Timer } from '../../../support/timer.js';
import { abortable } from '../../abortable.js';
import { ContentError, ContentForbidden } from '../../content-error.js';
import { openFile } from '../local-file.js';
import { Connections, type HttpRequest } from './connections.js';
import { codingsOf, decoded } from './content-coding.js';
import { statusFailure, timeoutFailure, transferFailure } from './failures.js';
import { HostPolicy, type HostRules } from './host-rules.js';
import type { Proxies } from './proxies.js';
import { secureContextTrusting } from './trust.js';
import { type Upload, uploadBody } from './upload-body.js';
import { authorizationFor, parseHttpUrl, resolveHttpUrl, resourceOf } from './urls.js';

export interface HttpOptions {
  /** For a whole transfer, with its redirects. */
  timeoutMs: number;
  caFile?: string;
  hostRules: HostRules;
  proxies?: Proxies;
}

export type HttpHeaders = Record<string, string>;

export interface ResponseHead {
  url: URL;
  status: number;
  headers: HttpHeaders;
}

export interface Download extends ResponseHead {
  /** The redirect responses that led to this one. */
  redirects: ResponseHead[];
  /** With any Content-Encoding undone. */
  chunks: Buffer[];
}

export interface DownloadOptions {
  /**
   * Called with the body's size before it arrives, as it grows, and again from 0 as it is
   * decompressed. It throws to end the download.
   */
  admit: (receivedBytes: number, announcedBytes: number) => void;
  /** The conditional headers for each URL on the way. */
  headersFor: (url: URL) => HttpHeaders;
  signal?: AbortSignal;
}

interface Transfer extends Pick<HttpRequest, 'method' | 'stream'> {
  headersFor: (url: URL) => HttpHeaders;
}

type Response = Omit<Download, 'chunks'> & Pick<Dispatcher.ResponseData, 'body'>;

const MAX_REDIRECTS = 5;
const GET_REDIRECTS = [301, 302, 303, 307, 308];
// Other redirects turn the request into a GET, and a login page's 200 would look like success.
const UPLOAD_REDIRECTS = [307, 308];

/** We ask for no range, but some media servers answer 206 with the whole file. */
function isWhole({ status, headers }: ResponseHead): boolean {
  if (status !== 206) return status < 300;
  const [, last, size] = /^bytes 0-(\d+)\/(\d+)$/i.exec(headers['content-range'] ?? '') ?? [];
  return Number(last) + 1 === Number(size);
}

/** Repeated fields make a list (RFC 9110 section 5.3), except that the first Location counts. */
function joined(headers: Dispatcher.ResponseData['headers']): HttpHeaders {
  const entries = Object.entries({ ...headers, location: [headers.location].flat()[0] });
  return Object.fromEntries(entries.map(([name, value]) => [name, String(value ?? '')]));
}

/** Fetches and uploads, within the host rules. Fails with a ContentError, or a signal's reason. */
export class HttpClient {
  /** Each is called with the URL of a resource that an upload has changed. */
  readonly uploadListeners = new Set<(resource: string) => void>();
  private readonly closing = new AbortController();
  private readonly connections: Connections;
  private readonly timeoutMs: number;

  constructor({ timeoutMs, caFile, hostRules, proxies }: HttpOptions) {
    this.timeoutMs = timeoutMs;
    this.connections = new Connections(new HostPolicy(hostRules), proxies, this.closing.signal, {
      timeout: timeoutMs,
      secureContext: caFile === undefined ? undefined : secureContextTrusting(caFile),
    });
  }

  /** Resolves on a whole 2xx answer, or a 304. */
  download(url: string, { admit, headersFor, signal }: DownloadOptions): Promise<Download> {
    return this.transfer(url, this.timeoutMs, signal, async (ended) => {
      const { body, ...head } = await this.follow(url, { method: 'GET', headersFor }, ended);
      const { status, headers } = head;
      if (status === 304) return { ...head, chunks: [] };
      if (!isWhole(head)) throw statusFailure(status, url);
      const codings = codingsOf(headers, url);
      const read = async (source: AsyncIterable<Buffer>, announced = 0): Promise<Buffer[]> => {
        const chunks: Buffer[] = [];
        let bytes = 0;
        admit(0, announced);
        for await (const chunk of source) {
          ended.throwIfAborted();
          admit((bytes += chunk.length), announced);
          chunks.push(chunk);
        }
        return chunks;
      };
      let chunks = await read(body, Number(headers['content-length'] ?? 0));
      for (const coding of codings) chunks = await read(decoded(chunks, coding, url));
      return { ...head, status: status === 206 ? 200 : status, chunks };
    });
  }

  /** Streams a file to a web server. Resolves only on a 2xx. */
  async upload(upload: Upload): Promise<void> {
    const { url, timeoutMs = this.timeoutMs, signal } = upload;
    const { file, size } = await openFile(upload.path, url);
    try {
      const { headers, stream } = uploadBody(upload, file, size);
      const method = upload.method === 'put' ? 'PUT' : 'POST';
      const response = await this.transfer(url, timeoutMs, signal, (ended) =>
        this.follow(url, { method, headersFor: () => headers, stream }, ended),
      );
      if (response.status >= 300) throw statusFailure(response.status, url);
      for (const head of [...response.redirects, response]) {
        for (const listener of this.uploadListeners) listener(resourceOf(head.url));
      }
    } finally {
      await file.close();
    }
  }

  /** Ends every transfer and connection. */
  close(): void {
    this.closing.abort();
  }

  /** Gives `work` a deadline. Whatever it leaves unread is dropped when it ends. */
  private async transfer<T>(
    url: string,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    work: (ended: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const ended = new AbortController();
    const timer = new Timer();
    timer.set(timeoutMs, () => ended.abort(timeoutFailure(url, timeoutMs)));
    try {
      signal?.throwIfAborted();
      this.closing.signal.throwIfAborted();
      // undici ignores a signal for as long as it is connecting.
      return await abortable(abortable(work(ended.signal), ended.signal), signal);
    } catch (error) {
      signal?.throwIfAborted();
      if (this.closing.signal.aborted) throw new ContentError(503, 'The server is stopping', url);
      throw transferFailure(error, url);
    } finally {
      timer.clear();
      ended.abort();
    }
  }

  private async follow(first: string, request: Transfer, signal: AbortSignal): Promise<Response> {
    const followed = request.method === 'GET' ? GET_REDIRECTS : UPLOAD_REDIRECTS;
    const redirects: ResponseHead[] = [];
    for (let url = parseHttpUrl(first); redirects.length <= MAX_REDIRECTS;) {
      const { body, ...head } = await this.send(url, request, signal);
      const { location } = head.headers;
      if (!followed.includes(head.status) || !location) return { ...head, redirects, body };
      body.destroy();
      redirects.push(head);
      const next = resolveHttpUrl(location, url);
      if (!next) {
        throw new ContentForbidden(`${first} redirects to a URL that isn't http or https`, first);
      }
      url = next;
    }
    throw new ContentError(502, `${first} redirects more than ${MAX_REDIRECTS} times`, first);
  }

  private async send(
    url: URL,
    { method, headersFor, stream }: Transfer,
    signal: AbortSignal,
  ): Promise<Omit<Response, 'redirects'>> {
    const { statusCode, headers, body } = await this.connections.send(url, {
      method,
      headers: {
        'user-agent': `mscmld/${VERSION}`,
        accept: '*/*',
        'accept-encoding': 'identity',
        ...authorizationFor(url),
        ...headersFor(url),
      },
      stream,
      signal,
    });
    // A body that nobody reads reports its own destruction as an error.
    body.on('error', () => undefined);
    return { url, status: statusCode, headers: joined(headers), body };
  }
}
