import type { SecureContext } from 'node:tls';
import { Client } from 'undici';
import { isConnectionClosed } from '../../content/fetch/http/failures.js';
import { authorizationFor } from '../../content/fetch/http/urls.js';
import { messageOf, systemCodeOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { VERSION } from '../../support/package-files.js';
import { Sink } from './sink.js';

// Under the 100 kB that common web frameworks take by default.
const BATCH_BYTES = 90_000;
const TIMEOUT_MS = 10_000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 30_000;
// These statuses reject the batch itself, so a retry would only delay later batches.
const FINAL_STATUSES = [400, 413, 422];

/**
 * Posts events in batches, retrying each until it is accepted. The URL may hold secrets, and is
 * never logged.
 */
export class WebhookSink extends Sink {
  private readonly client: Client;

  constructor(
    private readonly url: URL,
    secureContext: SecureContext | undefined,
    log: Log,
  ) {
    super(BATCH_BYTES, log);
    this.client = new Client(url.origin, { connect: { secureContext } });
  }

  protected async deliver(batch: string[]): Promise<{ lost: number; cause: string } | undefined> {
    const body = `[${batch.join(',')}]`;
    for (let failures = 0; !this.abandoned; failures++) {
      const { status = 0, cause } = await this.post(body);
      if (FINAL_STATUSES.includes(status)) return { lost: batch.length, cause };
      if (status >= 200 && status < 300) {
        if (failures > 0) this.log.info({ failures }, 'The event webhook works again');
        break;
      }
      if (failures === 0 && !this.abandoned) this.log.warn({ cause }, 'The event webhook failed');
      await this.pause(Math.min(FIRST_RETRY_MS * 2 ** failures, LONGEST_RETRY_MS));
    }
    return undefined;
  }

  protected release(): Promise<void> {
    return this.client.destroy();
  }

  private async post(body: string, isRepeat = false): Promise<{ status?: number; cause: string }> {
    const { url } = this;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(new Error('no answer in time')), TIMEOUT_MS);
    try {
      const response = await this.client.request({
        method: 'POST',
        path: url.pathname + url.search,
        headers: {
          'content-type': 'application/cloudevents-batch+json; charset=utf-8',
          'user-agent': `mscmld/${VERSION}`,
          ...authorizationFor(url),
        },
        body,
        signal: deadline.signal,
      });
      // Only the status matters, so an error in reading the body is ignored.
      await response.body.dump().catch(() => undefined);
      return { status: response.statusCode, cause: `it answered ${response.statusCode}` };
    } catch (error) {
      // The receiver may close an idle connection just as we reuse it. That is retried once, at
      // once.
      if (!isRepeat && isConnectionClosed(error)) return this.post(body, true);
      return { cause: systemCodeOf(error) ?? messageOf(error) };
    } finally {
      clearTimeout(timer);
    }
  }
}
