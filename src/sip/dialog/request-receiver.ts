import { rejection, type Reply } from '../message/format.js';
import { parseUri } from '../message/uri.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body, EndCause, SessionHandler, SipRequest, SipUri } from '../types.js';
import { runHandler } from './run-handler.js';
import type { UserAgentCore } from './user-agent-core.js';
import { contactOf } from './dialog.js';
import { PendingRequest, tryLater } from './incoming-request.js';
import { rejectionForInterval } from './session-timer.js';
import { hasSdp, type SessionState } from './session-state.js';

/** Answers the peer's requests within a session (the UAS side). */
export class RequestReceiver {
  private readonly unanswered = new Set<ServerTransaction>();

  constructor(
    private readonly core: UserAgentCore,
    private readonly state: SessionState,
    private readonly handler: SessionHandler,
    private readonly endSession: (cause: EndCause) => void,
  ) {}

  receive(transaction: ServerTransaction): void {
    const { state } = this;
    const { request, source } = transaction;
    if (!state.dialog.admit(request, source)) {
      return transaction.respond(rejection(500, { warning: 'The CSeq is out of order' }));
    }
    if (request.method === 'BYE') {
      transaction.respond({ status: 200 });
      return this.endSession('bye-received');
    }
    if (state.ended) return transaction.respond(rejection(481));
    if (request.method === 'OPTIONS') {
      return transaction.respond({ status: 200, lines: this.core.capabilities.lines });
    }
    const bodies = this.core.capabilities.bodiesOf(request);
    if (request.method !== 'INFO') return this.modify(transaction, bodies);
    const sendOk = (answer: Body[]): void => transaction.respond({ status: 200, bodies: answer });
    if (this.handler.info) this.callHandler('info', transaction, bodies, sendOk);
    else sendOk([]);
  }

  /** Sends the 2xx to an INVITE or UPDATE. */
  accept(transaction: ServerTransaction, bodies: Body[]): void {
    const { dialog, timer } = this.state;
    const { request } = transaction;
    if (request.toTag) dialog.refreshTarget(request);
    transaction.respond({
      status: 200,
      lines: this.state.ownLines + timer.answer(request),
      bodies,
    });
    if (request.method !== 'INVITE') return;
    this.state.unacknowledged = transaction;
    transaction.onAck = (ack) => {
      if (ack) this.acknowledged(this.bodiesOfAck(ack));
      else this.endSession('no-ack');
    };
  }

  /** Section 15.1.2: requests still pending get 487. */
  close(): void {
    this.state.unacknowledged?.finish();
    this.state.unacknowledged = undefined;
    for (const transaction of this.unanswered) transaction.terminate(rejection(487));
  }

  private modify(transaction: ServerTransaction, bodies: Body[]): void {
    const { request } = transaction;
    const invite = request.method === 'INVITE';
    const negotiates = invite || hasSdp(bodies);
    // Throws a `Refusal` if the Contact is malformed.
    contactOf(request);
    const rejected = rejectionForInterval(request) ?? (negotiates ? this.conflict() : undefined);
    if (rejected) return transaction.respond(rejected);
    if (!invite && bodies.length === 0) return this.accept(transaction, []);
    const method = invite ? 'reinvite' : 'update';
    if (!this.handler[method]) return transaction.respond(rejection(488));
    if (invite && this.state.unacknowledged) {
      // A new re-INVITE proves that the peer got our 2xx, so treat its ACK as lost.
      this.state.unacknowledged.finish();
      this.acknowledged([]);
    }
    if (negotiates) this.state.peerOffer = transaction;
    this.callHandler(method, transaction, bodies, (answer) => this.accept(transaction, answer));
  }

  /** RFC 3261 section 14.2 and RFC 3311 section 5.2. */
  private conflict(): Reply | undefined {
    const { state } = this;
    if (state.peerOffer) return tryLater();
    const awaitsAnswer = state.unacknowledged && !hasSdp(state.unacknowledged.request.bodies);
    if (state.offering) state.crossed = true;
    return awaitsAnswer || state.offering ? rejection(491) : undefined;
  }

  private callHandler(
    method: 'info' | 'reinvite' | 'update',
    transaction: ServerTransaction,
    bodies: Body[],
    sendOk: (bodies: Body[]) => void,
  ): void {
    const { handler } = this;
    const { callId } = this.state.dialog.params;
    const incoming = new PendingRequest(
      transaction,
      this.uriOf(transaction.request),
      bodies,
      sendOk,
    );
    this.unanswered.add(transaction);
    transaction.onAnswered = () => {
      this.unanswered.delete(transaction);
      if (this.state.peerOffer === transaction) this.state.peerOffer = undefined;
      this.state.notify();
    };
    runHandler(this.core.log, callId, () => handler[method]?.(incoming), transaction);
  }

  private acknowledged(bodies: Body[]): void {
    const { handler } = this;
    const { callId } = this.state.dialog.params;
    this.state.unacknowledged = undefined;
    this.state.confirm();
    runHandler(this.core.log, callId, () => handler.ack?.(bodies));
  }

  private bodiesOfAck(ack: SipRequest): Body[] {
    try {
      return this.core.capabilities.bodiesOf(ack);
    } catch (err) {
      this.core.log.warn({ err, callId: ack.callId }, 'Ignored the malformed body of an ACK');
      return [];
    }
  }

  /** The request matched the dialog, so an unparsable Request-URI is replaced by our Contact. */
  private uriOf(request: SipRequest): SipUri {
    try {
      return request.uri;
    } catch {
      return parseUri(this.state.dialog.contact);
    }
  }
}
