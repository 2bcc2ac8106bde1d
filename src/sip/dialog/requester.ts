import { deferred, Queue, type Deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import { Login } from '../access/login.js';
import { MAX_QUEUED_REQUESTS } from '../limits.js';
import { TransportFailure, type ClientTransaction } from '../transaction/client-transaction.js';
import { Rejection } from '../transaction/client-transactions.js';
import type { Body, EndCause, ReinviteOptions, SipResponse } from '../types.js';
import { Acknowledger } from './acknowledger.js';
import type { Context } from './context.js';
import { hasSdp } from './responder.js';
import type { DialogSession } from './session.js';

type Method = 'INFO' | 'INVITE' | 'UPDATE';

function sessionOver(): Refusal {
  return new Refusal(481, 'The session has ended');
}

/** The failures that end a dialog (RFC 3261 section 12.2.1.2). */
function endCauseOf(error: unknown): EndCause | undefined {
  if (error instanceof TransportFailure) return 'transport-error';
  if (!(error instanceof Refusal)) return undefined;
  return error.code === 408 ? 'request-timeout' : error.code === 481 ? 'dialog-gone' : undefined;
}

/** The half of a session that sends our requests, one at a time and in order. */
export class Requester {
  /** An INVITE or an offer of ours is on its way, so one from the peer is glare. */
  offering = false;
  private confirmed = false;
  private readonly queue = new Queue();
  private change: Deferred<void> | undefined;
  private inFlight: ClientTransaction | undefined;
  private readonly backOffTimer = new Timer();
  private backOff: Deferred<void> | undefined;

  constructor(
    private readonly session: DialogSession,
    private readonly context: Context,
  ) {}

  /** The first ACK has passed. */
  confirm(): void {
    this.confirmed = true;
    this.wake();
  }

  /** Something that a queued request may be waiting for has changed. */
  wake(): void {
    this.change?.resolve();
    this.change = undefined;
  }

  /** `bodies` is asked for when the request's turn comes. */
  async send(
    method: Method,
    bodies: () => Body[],
    options?: ReinviteOptions,
  ): Promise<SipResponse> {
    if (!this.session.active) throw sessionOver();
    if (this.queue.length >= MAX_QUEUED_REQUESTS) {
      throw new Refusal(503, `${MAX_QUEUED_REQUESTS} requests are waiting in this dialog already`);
    }
    try {
      return await this.queue.run(() => this.takeTurn(method, bodies, options));
    } catch (error) {
      if (error instanceof Rejection && error.code === 491) await this.waitAfterGlare();
      throw error;
    }
  }

  /** Resolves when everything queued so far is done, and the first ACK has passed. */
  drain(): Promise<void> {
    return this.queue.run(async () => {
      while (!this.session.ended && !this.confirmed) await (this.change ??= deferred()).promise;
    });
  }

  close(): void {
    this.wake();
    this.backOffTimer.clear();
    this.backOff?.resolve();
    // An INVITE runs on, since its final response still needs an ACK.
    if (this.inFlight?.request.method !== 'INVITE') this.inFlight?.fail(sessionOver());
  }

  private async takeTurn(
    method: Method,
    bodies: () => Body[],
    options?: ReinviteOptions,
  ): Promise<SipResponse> {
    const { session } = this;
    while (!session.ended && (!this.confirmed || (method !== 'INFO' && session.responder.busy))) {
      await (this.change ??= deferred()).promise;
    }
    if (session.ended) throw sessionOver();
    try {
      const content = bodies();
      this.offering = method === 'INVITE' || (method === 'UPDATE' && hasSdp(content));
      const login = new Login(this.context.credentials);
      const attempt = async (): Promise<SipResponse> => {
        const answer = await this.transact(method, content, login, options);
        return login.takesChallenge(answer) ? attempt() : answer;
      };
      let response = await attempt();
      if (response.status === 422 && session.timer.interval.raiseMinimum(response)) {
        response = await attempt();
      }
      if (response.status >= 300) throw new Rejection(response);
      return response;
    } catch (error) {
      const cause = endCauseOf(error);
      if (cause) session.end(cause);
      throw error;
    } finally {
      this.offering = false;
      this.inFlight = undefined;
    }
  }

  private async transact(
    method: Method,
    bodies: Body[],
    login: Login,
    { uri, answer }: ReinviteOptions = {},
  ): Promise<SipResponse> {
    const { session } = this;
    const { dialog, timer } = session;
    const { transport, clients } = this.context;
    const peer = await dialog.nextHop(transport);
    if (session.ended) throw sessionOver();
    const lines = method === 'INFO' ? '' : session.ownLines + timer.interval.requestLines;
    const request = login.signed(dialog.request(method, { lines, bodies }, { uri }));
    const transaction = (this.inFlight = clients.start(request, peer));
    const acknowledger = method === 'INVITE' ? new Acknowledger(transport) : undefined;
    transaction.onAccepted = acknowledger && (() => acknowledger.resend());
    const { response } = await transaction.outcome;
    if (response.status >= 300 || method === 'INFO') return response;
    dialog.refreshTarget(response);
    if (!session.ended) timer.accepted(response);
    await acknowledger?.send(dialog, request, () => answer?.(response));
    return response;
  }

  /** RFC 3261 section 14.1: the two ends wait for different times, so that one gets through. */
  private async waitAfterGlare(): Promise<void> {
    if (this.session.ended) return;
    if (!this.backOff) {
      const [leastMs, spreadMs] = this.session.dialog.facts.caller ? [2100, 1900] : [0, 2000];
      this.backOff = deferred();
      this.backOffTimer.set(leastMs + Math.floor(Math.random() * spreadMs), () => {
        this.backOff?.resolve();
        this.backOff = undefined;
      });
    }
    await this.backOff.promise;
  }
}
