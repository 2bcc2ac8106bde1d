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
export class Incoming implements IncomingRequest {
  readonly callId: string;
  readonly source: Peer;

  constructor(
    protected readonly transaction: ServerTransaction,
    readonly uri: SipUri,
    readonly bodies: Body[],
    callId = transaction.request.callId,
  ) {
    this.callId = callId;
    this.source = transaction.source;
  }

  header(name: string): string | undefined {
    return this.transaction.request.header(name);
  }

  reject(status: number, options?: RejectOptions): void {
    this.transaction.respond(rejection(status, options));
  }
}

export class Answerable extends Incoming implements AnswerableRequest {
  constructor(
    transaction: ServerTransaction,
    uri: SipUri,
    bodies: Body[],
    private readonly sendOk: (bodies: Body[]) => void,
  ) {
    super(transaction, uri, bodies);
  }

  get answered(): boolean {
    return this.transaction.answered;
  }

  accept(bodies: Body[] = []): void {
    if (!this.answered) this.sendOk(bodies);
  }
}
