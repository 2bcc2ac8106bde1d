import { rejection, type Reply } from '../message/format.js';
import { parseUri } from '../message/uri.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body, EndCause, SessionHandler, SipRequest, SipUri } from '../types.js';
import { guarded } from './run-handler.js';
import type { Context } from './user-agent-core.js';
import { contactOf } from './dialog.js';
import { Answerable, tryLater } from './incoming.js';
import { objectionToInterval } from './session-timer.js';
import { hasSdp, type SessionState } from './session-state.js';

/** The half of a session that answers the peer's requests. */
export class Responder {
  private readonly unanswered = new Set<ServerTransaction>();

  constructor(
    private readonly context: Context,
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
      return transaction.respond({ status: 200, lines: this.context.capabilities.lines });
    }
    const bodies = this.context.capabilities.bodiesOf(request);
    if (request.method !== 'INFO') return this.modify(transaction, bodies);
    const sendOk = (answer: Body[]): void => transaction.respond({ status: 200, bodies: answer });
    if (this.handler.info) this.ask('info', transaction, bodies, sendOk);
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
    contactOf(request);
    const objection = objectionToInterval(request) ?? (negotiates ? this.conflict() : undefined);
    if (objection) return transaction.respond(objection);
    if (!invite && bodies.length === 0) return this.accept(transaction, []);
    const method = invite ? 'reinvite' : 'update';
    if (!this.handler[method]) return transaction.respond(rejection(488));
    if (invite && this.state.unacknowledged) {
      // The peer could not send this without having had our 2xx, so its ACK was only lost.
      this.state.unacknowledged.finish();
      this.acknowledged([]);
    }
    if (negotiates) this.state.peerOffer = transaction;
    this.ask(method, transaction, bodies, (answer) => this.accept(transaction, answer));
  }

  /** RFC 3261 section 14.2 and RFC 3311 section 5.2. */
  private conflict(): Reply | undefined {
    const { state } = this;
    if (state.peerOffer) return tryLater();
    const awaitsAnswer = state.unacknowledged && !hasSdp(state.unacknowledged.request.bodies);
    if (state.offering) state.crossed = true;
    return awaitsAnswer || state.offering ? rejection(491) : undefined;
  }

  private ask(
    method: 'info' | 'reinvite' | 'update',
    transaction: ServerTransaction,
    bodies: Body[],
    sendOk: (bodies: Body[]) => void,
  ): void {
    const { handler } = this;
    const { callId } = this.state.dialog.facts;
    const incoming = new Answerable(transaction, this.uriOf(transaction.request), bodies, sendOk);
    this.unanswered.add(transaction);
    transaction.onAnswered = () => {
      this.unanswered.delete(transaction);
      if (this.state.peerOffer === transaction) this.state.peerOffer = undefined;
      this.state.notify();
    };
    guarded(this.context.log, callId, () => handler[method]?.(incoming), transaction);
  }

  private acknowledged(bodies: Body[]): void {
    const { handler } = this;
    const { callId } = this.state.dialog.facts;
    this.state.unacknowledged = undefined;
    this.state.confirm();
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
      return parseUri(this.state.dialog.contact);
    }
  }
}
