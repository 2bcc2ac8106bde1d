import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deferred } from '../../support/async.js';
import { messageOf, Refusal, systemCodeOf } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import { FAX_CODE, faxCodeOf } from './fax-code.js';
import {
  checkJob,
  DEFAULT_FAX_LIMITS,
  type FaxJob,
  type FaxOutput,
  type FaxSessionResult,
} from './job.js';
import type {
  FaxMode,
  FaxOutcome,
  FaxLimits,
  IncomingPacket,
  FaxProgress,
  StartFaxHost,
  StopReason,
  TerminalCommand,
  TerminalHost,
  TerminalReply,
} from './messages.js';
import { salvagePages } from './tiff/document.js';
import type { Page } from './tiff/page.js';
import { writeTiff } from './tiff/write.js';

/** A terminal that hasn't replied for this long counts as hung. */
export const HUNG_AFTER_MS = 20_000;

/**
 * One fax, from its first tone to its result. It has no clock: time passes only through
 * `receiveAudio` or `advance`, so keep calling one, with silence if need be, until the fax ends.
 */
export class Fax {
  progress: FaxProgress = { negotiated: false, remoteId: '', pagesSent: 0, pagesReceived: 0 };
  /** Never rejects. By then the terminal and the temporary files are gone. */
  readonly result: Promise<FaxSessionResult>;
  private readonly host: TerminalHost;
  private readonly opened = deferred<Refusal | undefined>();
  private readonly ended = deferred<FaxOutcome>();
  private readonly watchdog = new Timer();
  private pendingReplies = 0;
  private over = false;

  private constructor(
    startHost: StartFaxHost,
    private readonly output: FaxOutput,
    private readonly directory: string,
    private readonly limits: FaxLimits,
  ) {
    const died = (cause: string): void => this.fail(500, `The fax process died (${cause})`);
    this.host = startHost({ reply: (reply) => this.onReply(reply), died }, directory);
    this.result = this.ended.promise.then((outcome) => this.conclude(outcome));
  }

  /** Rejects with a `Refusal`: 400 for an invalid job, 501 without spandsp, or 500. */
  static async start(
    job: FaxJob,
    mode: FaxMode,
    output: FaxOutput,
    startHost: StartFaxHost,
  ): Promise<Fax> {
    checkJob(job);
    const { calling, pages, localId = '', remoteId, ecm = true } = job;
    const limits = { ...DEFAULT_FAX_LIMITS, ...job.limits };
    let directory: string | undefined;
    let fax: Fax;
    try {
      directory = await mkdtemp(join(tmpdir(), 'mscmld-fax-'));
      const send = pages && { path: join(directory, 'send.tif'), pages: pages.length };
      if (send) await writeFile(send.path, writeTiff(pages));
      fax = new Fax(startHost, output, directory, limits);
      const receivePath = job.receive ? fax.receivePath : undefined;
      const setup = { calling, send, receivePath, localId, remoteId, ecm, limits };
      fax.post({ type: 'open', setup, mode });
    } catch (error) {
      if (directory) await remove(directory);
      throw new Refusal(500, `The fax can't start (${systemCodeOf(error) ?? messageOf(error)})`);
    }
    const refusal = await fax.opened.promise;
    if (!refusal) return fax;
    await fax.result;
    throw refusal;
  }

  /**
   * In audio mode: passes in received 8 kHz samples. The same number come back through
   * `output.audio`.
   */
  receiveAudio(pcm: Int16Array): void {
    this.post({ type: 'audio', pcm });
  }

  /**
   * In T.38 mode: passes in the packets received since the last call. Call it about every 20 ms.
   */
  advance(elapsedMs: number, packets: IncomingPacket[]): void {
    this.post({ type: 't38', packets, elapsedMs });
  }

  /**
   * Switches between audio and T.38, which restarts T.30. Once a page has been transferred, refuse
   * the peer's offer instead: the switch would end the fax.
   */
  switchTo(mode: FaxMode): void {
    this.post({ type: 'mode', mode });
  }

  /** Whole pages are kept. A `disconnect` after the last page still counts as `complete`. */
  stop(reason: StopReason): Promise<FaxSessionResult> {
    this.post({ type: 'stop', reason });
    return this.result;
  }

  private get receivePath(): string {
    return join(this.directory, 'receive.tif');
  }

  private post(command: TerminalCommand): void {
    if (this.over) return;
    if (this.pendingReplies++ === 0) this.watch();
    this.host.post(command);
  }

  private watch(): void {
    this.watchdog.set(HUNG_AFTER_MS, () => this.fail(500, 'The fax process stopped answering'));
  }

  private onReply({ pcm, packets, progress, outcome, failure }: TerminalReply): void {
    if (this.over) return;
    if (failure) return this.fail(failure.code, failure.message);
    if (--this.pendingReplies > 0) this.watch();
    else this.watchdog.clear();
    this.opened.resolve(undefined);
    this.progress = progress ?? this.progress;
    if (progress) this.output.progress?.(progress);
    if (pcm) this.output.audio(pcm);
    if (packets) this.output.packets(packets);
    if (outcome) this.end(outcome);
  }

  private fail(code: number, problem: string): void {
    if (this.over) return;
    this.opened.resolve(new Refusal(code, problem));
    this.end({ reason: 'error', succeeded: false, errorBits: 0, problem });
  }

  private end(outcome: FaxOutcome): void {
    this.over = true;
    this.watchdog.clear();
    this.ended.resolve(outcome);
  }

  private async conclude(outcome: FaxOutcome): Promise<FaxSessionResult> {
    await this.host.close();
    const pages = await this.receivedPages();
    await remove(this.directory);
    const { pagesSent, pagesReceived, remoteId } = this.progress;
    // spandsp counts a page even if the disk had no room for it.
    if (outcome.succeeded && pages.length < pagesReceived) {
      outcome.succeeded = false;
      outcome.errorBits |= FAX_CODE.recordingError;
      outcome.problem = `Only ${pages.length} of ${pagesReceived} pages could be stored`;
    }
    return {
      reason: outcome.reason,
      faxCode: faxCodeOf(outcome, pagesSent, pages.length),
      pagesSent,
      pagesReceived: pages.length,
      remoteId,
      problem: outcome.problem,
      received: pages.length > 0 ? writeTiff(pages) : undefined,
    };
  }

  private async receivedPages(): Promise<Page[]> {
    // There is no file unless a page began to arrive.
    const file = await readFile(this.receivePath).catch(() => undefined);
    return file ? salvagePages(file, this.limits) : [];
  }
}

/** Ignores errors, so that a failed clean-up doesn't lose the fax. */
function remove(directory: string): Promise<void> {
  return rm(directory, { recursive: true, force: true }).catch(() => undefined);
}
