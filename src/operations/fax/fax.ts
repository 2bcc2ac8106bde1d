import { ContentError } from '../../content/content-error.js';
import { FAX_CODE } from '../../media/fax/fax-code.js';
import { Fax } from '../../media/fax/fax.js';
import type { FaxSessionResult } from '../../media/fax/job.js';
import type { StopReason } from '../../media/fax/messages.js';
import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import type { CallContext } from '../call-context.js';
import type { Operation } from '../operation.js';
import { type DocumentList, type Documents, loadDocuments } from './documents.js';
import { type FaxStream, hasTransferredPage } from './fax-stream.js';

/** Has something to send, somewhere to record, or both. */
export interface FaxRequest extends DocumentList {
  /** Whether we act as the calling machine in T.30, or as the called one. */
  calling: boolean;
  recordUrl?: string;
  localId: string;
  remoteId?: string;
}

/** The counts are absent if the fax never started. */
export interface FaxResult {
  reason: FaxSessionResult['reason'];
  /** The bits of `FAX_CODE`. */
  faxCode?: number;
  pagesSent?: number;
  pagesReceived?: number;
  /** Present when the reason is `error`. */
  error?: ContentError | Refusal;
}

/** What a fax needs of its call. */
export interface FaxLine {
  readonly stream: FaxStream;
  /** Gets the call on to T.38 or G.711, or rejects with a `Refusal`. */
  seize(fax: FaxOperation): Promise<void>;
  release(): void;
}

/** Sends or receives a fax, or does both by polling (RFC 5022 9). */
export class FaxOperation implements Operation<FaxResult> {
  readonly phase: 'play' | 'record';
  private fax: Fax | undefined;
  private readonly loading = new AbortController();
  private readonly stopped = deferred<void>();
  private stopReason: StopReason | undefined;

  constructor(
    private readonly request: FaxRequest,
    private readonly line: FaxLine,
    private readonly call: CallContext,
  ) {
    this.phase = request.calling ? 'play' : 'record';
  }

  get hasTransferredPage(): boolean {
    return this.fax !== undefined && hasTransferredPage(this.fax.progress);
  }

  async run(): Promise<FaxResult> {
    const { keys, server } = this.call;
    const { faxes, settings } = server;
    // RFC 5022 9.1 and 9.2 flush the keys, even if the fax is then refused.
    keys.take();
    if (faxes.running >= settings.maxFaxes) {
      const error = new Refusal(503, `The limit of ${settings.maxFaxes} faxes at once is reached`);
      return { reason: 'error', error };
    }
    faxes.running++;
    try {
      return await this.prepareAndTransmit();
    } catch (error) {
      if (this.stopReason && error === this.loading.signal.reason)
        return { reason: this.stopReason };
      if (!(error instanceof Refusal)) throw error;
      return { reason: 'error', error };
    } finally {
      faxes.running--;
      keys.take();
    }
  }

  stop(): void {
    this.stopReason ??= this.call.isEnding ? 'disconnect' : 'stopped';
    this.loading.abort();
    this.stopped.resolve();
    void this.fax?.stop(this.stopReason);
  }

  private async prepareAndTransmit(): Promise<FaxResult> {
    const { request, loading } = this;
    const { server, reporter } = this.call;
    const { library, recordings } = server;
    let documents: Documents;
    let faxCode: number = FAX_CODE.recordingError;
    try {
      if (request.recordUrl) await recordings.checkWritable(request.recordUrl);
      faxCode = FAX_CODE.sourceError;
      documents = await loadDocuments(request, library, reporter, loading.signal);
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { reason: 'error', faxCode, error };
    }
    loading.signal.throwIfAborted();
    return this.conclude(await this.transmit(documents), documents);
  }

  private async transmit({ pages }: Documents): Promise<FaxSessionResult> {
    const { calling, recordUrl, localId, remoteId } = this.request;
    const { line } = this;
    const { mode } = line.stream;
    const job = { calling, pages, receive: !!recordUrl, localId, remoteId };
    // Started before `seize`, so that a fax that can't start causes no re-INVITE.
    const fax = await Fax.start(job, mode, line.stream, this.call.server.faxes.startHost);
    this.fax = fax;
    try {
      if (!this.stopReason) await Promise.race([line.seize(this), this.stopped.promise]);
      if (!this.stopReason) await line.stream.drive(fax, mode);
    } finally {
      await fax.stop(this.stopReason ?? 'stopped');
      line.release();
    }
    return fax.result;
  }

  private async conclude(result: FaxSessionResult, { skipped }: Documents): Promise<FaxResult> {
    const { reason, pagesSent, pagesReceived, problem, received } = result;
    const { server, reporter, log } = this.call;
    const { recordUrl } = this.request;
    const faxCode = skipped ? withError(result.faxCode, FAX_CODE.sourceError) : result.faxCode;
    const outcome = { reason, faxCode, pagesSent, pagesReceived };
    if (skipped) log.warn({ cause: skipped.message }, 'Left a document out of a fax');
    log.info({ ...outcome, remoteId: result.remoteId, problem }, 'A fax ended');
    try {
      if (received && recordUrl) {
        await server.recordings.put(recordUrl, received);
        reporter.recorded(recordUrl, received.length, 0);
      }
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return {
        ...outcome,
        reason: 'error',
        error,
        faxCode: withError(faxCode, FAX_CODE.recordingError),
      };
    }
    return reason === 'error'
      ? { ...outcome, error: new Refusal(500, problem ?? 'Server Error') }
      : outcome;
  }
}

/** Adds an error bit, which also makes a success a partial one. */
function withError(faxCode: number, errorBit: number): number {
  const { succeeded, partial } = FAX_CODE;
  return (faxCode & succeeded ? (faxCode ^ succeeded) | partial : faxCode) | errorBit;
}
