import { rejection, type Reply } from '../message/format.js';
import { parseUri } from '../message/uri.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body, SipRequest, SipUri } from '../types.js';
import { guarded, type Context } from './context.js';
import { contactOf } from './dialog.js';
import { Answerable, tryLater } from './incoming.js';
import { objectionToInterval } from './session-timer.js';
import type { DialogSession } from './session.js';

export function hasSdp(bodies: Body[]): boolean {
  return bodies.some((body) => body.type === 'application/sdp');
}

/** The half of a session that answers the peer's requests. */
export class Responder {
  /** The last re-INVITE, or UPDATE with an offer, until it is answered. */
  private negotiation: ServerTransaction | undefined;
  private unacknowledged: ServerTransaction | undefined;
  private readonly unanswered = new Set<ServerTransaction>();

  constructor(
    private readonly session: DialogSession,
    private readonly context: Context,
  ) {}

  /** While this is true, we may not start an offer of our own (RFC 3261 section 14.1). */
  get busy(): boolean {
    return this.negotiation !== undefined || this.unacknowledged !== undefined;
  }

  receive(transaction: ServerTransaction): void {
    const { session } = this;
    const { request, source } = transaction;
    if (!session.dialog.admit(request, source)) {
      return transaction.respond(rejection(500, { warning: 'The CSeq is out of order' }));
    }
    if (request.method === 'BYE') {
      transaction.respond({ status: 200 });
      return session.end('bye-received');
    }
    if (session.ended) return transaction.respond(rejection(481));
    if (request.method === 'OPTIONS') {
      return transaction.respond({ status: 200, lines: this.context.capabilities.lines });
    }
    const bodies = this.context.capabilities.bodiesOf(request);
    if (request.method !== 'INFO') return this.modify(transaction, bodies);
    const sendOk = (answer: Body[]): void => transaction.respond({ status: 200, bodies: answer });
    if (session.handler.info) this.ask('info', transaction, bodies, sendOk);
    else sendOk([]);
  }

  /** Sends the 2xx to an INVITE or UPDATE. */
  accept(transaction: ServerTransaction, bodies: Body[]): void {
    const { dialog, timer } = this.session;
    const { request } = transaction;
    if (request.toTag) dialog.refreshTarget(request);
    transaction.respond({
      status: 200,
      lines: this.session.ownLines + timer.answer(request),
      bodies,
    });
    if (request.method !== 'INVITE') return;
    this.unacknowledged = transaction;
    transaction.onAck = (ack) => {
      if (ack) this.acknowledged(this.bodiesOfAck(ack));
      else this.session.end('no-ack');
    };
  }

  /** Section 15.1.2: requests still pending get 487. */
  close(): void {
    this.unacknowledged?.finish();
    this.unacknowledged = undefined;
    for (const transaction of this.unanswered) transaction.terminate(rejection(487));
  }

  private modify(transaction: ServerTransaction, bodies: Body[]): void {
    const { request } = transaction;
    const invite = request.method === 'INVITE';
    const negotiates = invite || hasSdp(bodies);
    contactOf(request);
    const objection = objectionToInterval(request) ?? (negotiates ? this.conflict() : undefined);
    if (objection) return transaction.respond(objection);
    if (!invite && bodies.length === 0) return this.accept(transaction, []);
    const method = invite ? 'reinvite' : 'update';
    if (!this.session.handler[method]) return transaction.respond(rejection(488));
    if (invite && this.unacknowledged) {
      // The peer could not send this without having had our 2xx, so its ACK was only lost.
      this.unacknowledged.finish();
      this.acknowledged([]);
    }
    if (negotiates) this.negotiation = transaction;
    this.ask(method, transaction, bodies, (answer) => this.accept(transaction, answer));
  }

  /** RFC 3261 section 14.2 and RFC 3311 section 5.2. */
  private conflict(): Reply | undefined {
    if (this.negotiation) return tryLater();
    const awaitsAnswer = this.unacknowledged && !hasSdp(this.unacknowledged.request.bodies);
    const { requester } = this.session;
    if (requester.offering) requester.crossed = true;
    return awaitsAnswer || requester.offering ? rejection(491) : undefined;
  }

  private ask(
    method: 'info' | 'reinvite' | 'update',
    transaction: ServerTransaction,
    bodies: Body[],
    sendOk: (bodies: Body[]) => void,
  ): void {
    const { handler, callId, requester } = this.session;
    const incoming = new Answerable(transaction, this.uriOf(transaction.request), bodies, sendOk);
    this.unanswered.add(transaction);
    transaction.onAnswered = () => {
      this.unanswered.delete(transaction);
      if (this.negotiation === transaction) this.negotiation = undefined;
      requester.wake();
    };
    guarded(this.context.log, callId, () => handler[method]?.(incoming), transaction);
  }

  private acknowledged(bodies: Body[]): void {
    const { handler, callId, requester } = this.session;
    this.unacknowledged = undefined;
    requester.confirm();
    guarded(this.context.log, callId, () => handler.ack?.(bodies));
  }

  private bodiesOfAck(ack: SipRequest): Body[] {
    try {
      return this.context.capabilities.bodiesOf(ack);
    } catch (err) {
      this.context.log.warn({ err, callId: ack.callId }, 'Ignored the malformed body of an ACK');
      return [];
    }
  }

  /** The dialog has matched, so a Request-URI that can't be read stands for our Contact. */
  private uriOf(request: SipRequest): SipUri {
    try {
      return request.uri;
    } catch {
      return parseUri(this.session.dialog.contact);
    }
  }
}
