import { deferred, SerialQueue, waitAtMost, type Deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { DigestClient } from '../access/digest-client.js';
import { MAX_QUEUED_REQUESTS, MAX_RETRIES } from '../limits.js';
import { TransportFailure, type ClientTransaction } from '../transaction/client-transaction.js';
import { briefRetryAfterMs, Rejection } from '../transaction/client-transactions.js';
import type { Body, EndCause, ReinviteOptions, SipResponse } from '../types.js';
import { AckSender } from './ack-sender.js';
import type { UserAgentCore } from './user-agent-core.js';
import { hasSdp, type SessionState } from './session-state.js';

type Method = 'INFO' | 'INVITE' | 'UPDATE';

function sessionOver(): Refusal {
  return new Refusal(481, 'The session has ended');
}

function isGlare(error: unknown): boolean {
  return error instanceof Rejection && error.code === 491;
}

/** The failures that end a dialog (RFC 3261 section 12.2.1.2). */
function endCauseOf(error: unknown): EndCause | undefined {
  if (error instanceof TransportFailure) return 'transport-error';
  if (!(error instanceof Refusal)) return undefined;
  return error.code === 408 ? 'request-timeout' : error.code === 481 ? 'dialog-gone' : undefined;
}

/** Sends our requests within a session, one at a time and in order (the UAC side). */
export class RequestSender {
  private readonly queue = new SerialQueue();
  private draining = false;
  private inFlight: ClientTransaction | undefined;
  /** Since the last success, so that a peer that rejects everything can't stall the queue. */
  private retries = 0;
  private retrying = true;
  /** Resolved to end a wait before a retry. Made on demand, since few sessions ever retry. */
  private pausesOver: Deferred<void> | undefined;

  constructor(
    private readonly core: UserAgentCore,
    private readonly state: SessionState,
    private readonly endSession: (cause: EndCause) => void,
  ) {}

  /** `bodies` is called when the request reaches the head of the queue. */
  async send(
    method: Method,
    bodies: () => Body[],
    options?: ReinviteOptions,
  ): Promise<SipResponse> {
    if (this.state.ended || this.draining) throw sessionOver();
    if (this.queue.length >= MAX_QUEUED_REQUESTS) {
      throw new Refusal(503, `${MAX_QUEUED_REQUESTS} requests are waiting in this dialog already`);
    }
    try {
      return await this.queue.run(() => this.sendWithRetries(method, bodies, options));
    } catch (error) {
      if (isGlare(error)) await this.pause(this.glareWaitMs());
      throw error;
    }
  }

  /** Takes no more requests. Resolves once the dialog is confirmed and the queue is empty. */
  drain(): Promise<void> {
    this.draining = true;
    return this.queue.run(async () => {
      while (!this.state.ended && !this.state.confirmed) await this.state.changed();
    });
  }

  /** Makes every rejection final, including one whose retry is already waiting. */
  stopRetrying(): void {
    this.retrying = false;
    this.pausesOver?.resolve();
  }

  close(): void {
    this.state.notify();
    this.stopRetrying();
    // An INVITE is left running, because its final response still needs an ACK.
    if (this.inFlight?.request.method !== 'INVITE') this.inFlight?.fail(sessionOver());
  }

  private async sendWithRetries(
    method: Method,
    bodies: () => Body[],
    options?: ReinviteOptions,
  ): Promise<SipResponse> {
    for (;;) {
      try {
        const response = await this.sendWhenAllowed(method, bodies, options);
        this.retries = 0;
        return response;
      } catch (error) {
        const glare = isGlare(error) && (options?.retry === 'always' || this.state.crossed);
        const waitMs = glare ? this.glareWaitMs() : briefRetryAfterMs(error);
        if (!options?.retry || waitMs === undefined || this.retries === MAX_RETRIES) throw error;
        this.retries++;
        await this.pause(waitMs);
        if (!this.retrying) throw error;
      }
    }
  }

  private async sendWhenAllowed(
    method: Method,
    bodies: () => Body[],
    options?: ReinviteOptions,
  ): Promise<SipResponse> {
    const { state } = this;
    while (!state.ended && (!state.confirmed || (method !== 'INFO' && state.peerIsNegotiating))) {
      await state.changed();
    }
    if (state.ended) throw sessionOver();
    try {
      const content = bodies();
      state.crossed = false;
      state.offering = method === 'INVITE' || (method === 'UPDATE' && hasSdp(content));
      const digest = new DigestClient(this.core.credentials);
      const attempt = async (): Promise<SipResponse> => {
        const answer = await this.transact(method, content, digest, options);
        return digest.acceptChallenge(answer) ? attempt() : answer;
      };
      let response = await attempt();
      if (response.status === 422 && state.timer.interval.raiseMinimum(response)) {
        response = await attempt();
      }
      if (response.status >= 300) throw new Rejection(response);
      return response;
    } catch (error) {
      const cause = endCauseOf(error);
      if (cause) this.endSession(cause);
      throw error;
    } finally {
      state.offering = false;
      this.inFlight = undefined;
    }
  }

  private async transact(
    method: Method,
    bodies: Body[],
    digest: DigestClient,
    { uri, answer }: ReinviteOptions = {},
  ): Promise<SipResponse> {
    const { state } = this;
    const { dialog, timer } = state;
    const { transport, clientTransactions } = this.core;
    const peer = await dialog.nextHop();
    if (state.ended) throw sessionOver();
    const lines = method === 'INFO' ? '' : state.ownLines + timer.interval.requestLines;
    const request = digest.authorize(dialog.request(method, { lines, bodies }, { uri }));
    const transaction = (this.inFlight = clientTransactions.start(request, peer));
    transaction.reroute = dialog.reroute;
    const ackSender = method === 'INVITE' ? new AckSender(transport) : undefined;
    transaction.onAccepted = ackSender && (() => ackSender.resend());
    const { response } = await transaction.outcome;
    if (response.status >= 300 || method === 'INFO') return response;
    dialog.refreshTarget(response);
    if (!state.ended) timer.accepted(response);
    await ackSender?.send(dialog, request, () => answer?.(response));
    return response;
  }

  /** RFC 3261 section 14.1: the two ends wait for different times, so that one gets through. */
  private glareWaitMs(): number {
    const [leastMs, spreadMs] = this.state.dialog.params.caller ? [2100, 1900] : [0, 2000];
    return leastMs + Math.floor(Math.random() * spreadMs);
  }

  private async pause(ms: number): Promise<void> {
    if (this.retrying) await waitAtMost((this.pausesOver ??= deferred()).promise, ms);
  }
}
