import { messageOf, Refusal } from '../../support/errors.js';
import { DigestClient } from '../access/digest-client.js';
import { parseUri } from '../message/uri.js';
import { Rejection } from '../transaction/client-transactions.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type {
  Body,
  EndCause,
  ReinviteOptions,
  RequestOptions,
  Session,
  SessionHandler,
  SipResponse,
} from '../types.js';
import { runHandler } from './run-handler.js';
import type { ConfirmedDialog, UserAgentCore } from './user-agent-core.js';
import type { Dialog } from './dialog.js';
import { RequestSender } from './request-sender.js';
import { RequestReceiver } from './request-receiver.js';
import { SessionState } from './session-state.js';
import { SessionInterval, SessionTimer } from './session-timer.js';

const TEMPORARY_STATUSES = [480, 486, 500, 502, 503, 504];
const USUAL_RETRY_MS = 2000;
/** After these there is no dialog left for a BYE to end, or no way to send one. */
const ENDS_WITHOUT_BYE: EndCause[] = ['bye-received', 'cancelled', 'closed'];

/** A call, from its 2xx to the answer to its BYE. */
export class DialogSession implements Session, ConfirmedDialog {
  readonly callId: string;
  readonly state: SessionState;
  private readonly sender: RequestSender;
  private readonly receiver: RequestReceiver;
  private closing: Promise<void> | undefined;
  private byeAnswered: Promise<void> | undefined;

  constructor(
    private readonly core: UserAgentCore,
    readonly dialog: Dialog,
    private readonly handler: SessionHandler,
    interval = new SessionInterval(),
  ) {
    this.callId = dialog.params.callId;
    const end = (cause: EndCause): void => this.end(cause);
    const expire = (): void => this.end('session-expired');
    const timer = new SessionTimer(interval, () => void this.refresh(), expire);
    this.state = new SessionState(dialog, timer, core.capabilities);
    this.sender = new RequestSender(core, this.state, end);
    this.receiver = new RequestReceiver(core, this.state, handler, end);
    core.sessions.set(dialog.params.key, this);
  }

  get active(): boolean {
    return !this.state.ended && !this.closing;
  }

  /** Takes a request from the peer. */
  receive(transaction: ServerTransaction): void {
    this.receiver.receive(transaction);
  }

  /** Sends the 2xx to the first INVITE. If that can't be done, the session ends as `cancelled`. */
  accept(invite: ServerTransaction, bodies: Body[]): void {
    try {
      if (!invite.answered) this.receiver.accept(invite, bodies);
    } finally {
      if (!this.state.unacknowledged) this.end('cancelled');
    }
  }

  info(bodies: Body[], options?: RequestOptions): Promise<SipResponse> {
    return this.sender.send('INFO', () => bodies, options);
  }

  async reinvite(bodies: Body[], options: ReinviteOptions = {}): Promise<SipResponse> {
    if (options.uri !== undefined) parseUri(options.uri);
    return this.sender.send(
      'INVITE',
      typeof bodies === 'function' ? bodies : () => bodies,
      options,
    );
  }

  update(bodies: Body[]): Promise<SipResponse> {
    return this.sender.send('UPDATE', () => bodies);
  }

  bye({ retry = true } = {}): Promise<void> {
    if (!retry) this.sender.stopRetrying();
    return (this.closing ??= this.sender.drain().then(() => {
      this.end('bye-sent');
      return this.byeAnswered;
    }));
  }

  end(cause: EndCause): void {
    if (this.state.ended) return;
    this.state.ended = true;
    this.state.timer.stop();
    this.receiver.close();
    this.sender.close();
    if (ENDS_WITHOUT_BYE.includes(cause)) this.core.sessions.delete(this.dialog.params.key);
    else this.byeAnswered = this.sendBye();
    const notifyEnded = (): Promise<void> =>
      Promise.resolve().then(() => this.handler.ended?.(cause));
    runHandler(this.core.log, this.callId, notifyEnded);
  }

  /** Keeps the dialog until our BYE is answered, so that a crossing BYE gets 200. */
  private async sendBye(): Promise<void> {
    const { clientTransactions, sessions, credentials, log } = this.core;
    try {
      const peer = await this.dialog.nextHop();
      const digest = new DigestClient(credentials);
      for (let again = true; again;) {
        const bye = digest.authorize(this.dialog.request('BYE', {}));
        const transaction = clientTransactions.start(bye, peer);
        transaction.reroute = this.dialog.reroute;
        again = digest.acceptChallenge((await transaction.outcome).response);
      }
    } catch (error) {
      log.debug({ callId: this.callId, cause: messageOf(error) }, 'Our BYE was not answered');
    }
    sessions.delete(this.dialog.params.key);
  }

  /** RFC 4028 section 7.4. If every try fails, the session runs on until it expires. */
  private async refresh(): Promise<void> {
    const { handler, callId } = this;
    const byInvite = !this.state.timer.peerAllowsUpdate && handler.currentOffer !== undefined;
    const bodies = (): Body[] => {
      const offer = byInvite ? handler.currentOffer?.() : undefined;
      if (byInvite && !offer) throw new Error('There is no session description to offer');
      return offer ? [offer] : [];
    };
    try {
      const response = await this.sender.send(byInvite ? 'INVITE' : 'UPDATE', bodies);
      if (byInvite) runHandler(this.core.log, callId, () => handler.refreshed?.(response.bodies));
    } catch (error) {
      if (!this.active) return;
      const waitMs = error instanceof Refusal ? this.waitAfter(error, byInvite) : undefined;
      if (waitMs !== undefined && this.state.timer.retry(waitMs)) return;
      this.core.log.warn({ callId, cause: messageOf(error) }, 'A session refresh failed');
    }
  }

  /** How long to wait before refreshing again. Undefined if a retry would fail the same way. */
  private waitAfter(refusal: Refusal, byInvite: boolean): number | undefined {
    const { code } = refusal;
    if (!byInvite && (code === 405 || code === 501) && this.handler.currentOffer) {
      this.state.timer.peerAllowsUpdate = false;
      return 0;
    }
    // `RequestSender` has already waited after the glare.
    if (code === 491) return 0;
    const askedMs = refusal instanceof Rejection ? refusal.retryAfterMs : undefined;
    return askedMs ?? (TEMPORARY_STATUSES.includes(code) ? USUAL_RETRY_MS : undefined);
  }
}
