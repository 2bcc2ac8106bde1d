import { rejection, type Reply } from '../message/format.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type {
  AnswerableRequest,
  Body,
  IncomingRequest,
  Peer,
  RejectOptions,
  SipUri,
} from '../types.js';

/** For a request that overlaps an earlier one (RFC 3261 section 14.2). */
export function tryLater(): Reply {
  const headers = { 'Retry-After': String(Math.floor(Math.random() * 11)) };
  return rejection(500, { warning: 'An earlier request is still in progress', headers });
}

/** A request as the application sees it. */
export class BaseIncomingRequest implements IncomingRequest {
  readonly callId: string;
  readonly source: Peer;
  // Made on demand: it is costly, and a request that is answered at once never needs it.
  private controller: AbortController | undefined;
  private terminated = false;

  constructor(
    protected readonly transaction: ServerTransaction,
    readonly uri: SipUri,
    readonly bodies: Body[],
    callId = transaction.request.callId,
  ) {
    this.callId = callId;
    this.source = transaction.source;
    transaction.onTerminated = () => {
      this.terminated = true;
      this.controller?.abort();
    };
  }

  get answered(): boolean {
    return this.transaction.answered;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.terminated) this.controller.abort();
    return this.controller.signal;
  }

  header(name: string): string | undefined {
    return this.transaction.request.header(name);
  }

  reject(status: number, options?: RejectOptions): void {
    this.transaction.terminate(rejection(status, options));
  }
}

export class PendingRequest extends BaseIncomingRequest implements AnswerableRequest {
  constructor(
    transaction: ServerTransaction,
    uri: SipUri,
    bodies: Body[],
    private readonly sendOk: (bodies: Body[]) => void,
  ) {
    super(transaction, uri, bodies);
  }

  commit(): boolean {
    this.transaction.cancellable = false;
    return !this.answered;
  }

  accept(bodies: Body[] = []): void {
    if (!this.answered) this.sendOk(bodies);
  }
}
