import { ContentError } from '../../content/content-error.js';
import { FAX_CODE } from '../../media/fax/fax-code.js';
import { Fax } from '../../media/fax/fax.js';
import type { FaxResult } from '../../media/fax/job.js';
import type { StopReason } from '../../media/fax/messages.js';
import type { FaxRequest } from '../../languages/mscml/requests.js';
import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { type Documents, loadDocuments } from './documents.js';
import { type FaxFeed, hasCrossed } from './fax-feed.js';
import { failure, type Operation, type Outcome, type Surroundings } from '../operation.js';

/** What a fax needs of its call. */
export interface FaxLine {
  readonly feed: FaxFeed;
  /** The call is over, or about to be. */
  readonly closed: boolean;
  /** Gets the call on to T.38 or G.711, or rejects with a `Refusal`. */
  seize(fax: FaxOperation): Promise<void>;
  release(): void;
}

/** `<faxplay>` and `<faxrecord>` (RFC 5022 9). */
export class FaxOperation implements Operation {
  readonly phase: 'play' | 'record';
  private fax: Fax | undefined;
  private readonly loading = new AbortController();
  private readonly stopped = deferred<void>();
  private stopReason: StopReason | undefined;

  constructor(
    private readonly request: FaxRequest,
    private readonly line: FaxLine,
    private readonly surroundings: Surroundings,
  ) {
    this.phase = request.type === 'faxplay' ? 'play' : 'record';
  }

  get pageHasCrossed(): boolean {
    return this.fax !== undefined && hasCrossed(this.fax.progress);
  }

  async run(): Promise<Outcome> {
    const { keys, resources } = this.surroundings;
    const { faxes } = resources;
    // RFC 5022 9.1 and 9.2: also when the fax is turned away.
    keys.take();
    if (faxes.running >= faxes.most) {
      return {
        code: 503,
        text: `The limit of ${faxes.most} faxes at once is reached`,
        reason: 'error',
      };
    }
    faxes.running++;
    try {
      return await this.prepareAndTransmit();
    } catch (error) {
      if (this.stopReason && error === this.loading.signal.reason)
        return { reason: this.stopReason };
      if (!(error instanceof Refusal)) throw error;
      return { code: error.code, text: error.message, reason: 'error' };
    } finally {
      faxes.running--;
      keys.take();
    }
  }

  keysChanged(): void {
    // They are flushed when the fax ends.
  }

  stop(): void {
    this.stopReason ??= this.line.closed ? 'disconnect' : 'stopped';
    this.loading.abort();
    this.stopped.resolve();
    void this.fax?.stop(this.stopReason);
  }

  private async prepareAndTransmit(): Promise<Outcome> {
    const { request, loading } = this;
    const { resources, record } = this.surroundings;
    const { library, recordings } = resources;
    let documents: Documents;
    let faxCode: number = FAX_CODE.recordingError;
    try {
      if (request.recordUrl) await recordings.checkWritable(request.recordUrl);
      faxCode = FAX_CODE.sourceError;
      documents = await loadDocuments(request, library, record, loading.signal);
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { ...failure(error), faxCode };
    }
    loading.signal.throwIfAborted();
    return this.conclude(await this.transmit(documents), documents);
  }

  private async transmit({ pages }: Documents): Promise<FaxResult> {
    const { type, recordUrl, localId, remoteId } = this.request;
    const { line } = this;
    const { carrier } = line.feed;
    const job = { calling: type === 'faxplay', pages, receive: !!recordUrl, localId, remoteId };
    // First, so that a fax that can't start leaves the call's media alone.
    const fax = await Fax.start(
      job,
      carrier,
      line.feed,
      this.surroundings.resources.faxes.startHost,
    );
    this.fax = fax;
    try {
      if (!this.stopReason) await Promise.race([line.seize(this), this.stopped.promise]);
      if (!this.stopReason) await line.feed.drive(fax, carrier);
    } finally {
      await fax.stop(this.stopReason ?? 'stopped');
      line.release();
    }
    return fax.result;
  }

  private async conclude(result: FaxResult, { skipped }: Documents): Promise<Outcome> {
    const { reason, pagesSent, pagesReceived, problem, received } = result;
    const { resources, record, log } = this.surroundings;
    const { recordUrl } = this.request;
    const faxCode = skipped ? marred(result.faxCode, FAX_CODE.sourceError) : result.faxCode;
    const outcome: Outcome = { reason, faxCode, pagesSent, pagesReceived };
    if (skipped) log.warn({ cause: skipped.message }, 'Left a document out of a fax');
    log.info({ ...outcome, remoteId: result.remoteId, problem }, 'A fax ended');
    try {
      if (received && recordUrl) {
        await resources.recordings.put(recordUrl, received);
        record.recorded(recordUrl, received.length, 0);
      }
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { ...outcome, ...failure(error), faxCode: marred(faxCode, FAX_CODE.recordingError) };
    }
    return reason === 'error'
      ? { ...outcome, code: 500, text: problem ?? 'Server Error' }
      : outcome;
  }
}

/** With a trouble of ours, a success is only a partial one. */
function marred(faxCode: number, trouble: number): number {
  const { succeeded, partial } = FAX_CODE;
  return (faxCode & succeeded ? (faxCode ^ succeeded) | partial : faxCode) | trouble;
}
