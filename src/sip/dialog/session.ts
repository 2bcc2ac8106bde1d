import { messageOf, Refusal } from '../../support/errors.js';
import { Login } from '../access/login.js';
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
import { guarded } from './run-handler.js';
import type { ConfirmedDialog, Context } from './user-agent-core.js';
import type { Dialog } from './dialog.js';
import { Requester } from './requester.js';
import { Responder } from './responder.js';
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
  private readonly requester: Requester;
  private readonly responder: Responder;
  private leaving: Promise<void> | undefined;
  private byeAnswered: Promise<void> | undefined;

  constructor(
    private readonly context: Context,
    readonly dialog: Dialog,
    private readonly handler: SessionHandler,
    interval = new SessionInterval(),
  ) {
    this.callId = dialog.facts.callId;
    const end = (cause: EndCause): void => this.end(cause);
    const expire = (): void => this.end('session-expired');
    const timer = new SessionTimer(interval, () => void this.refresh(), expire);
    this.state = new SessionState(dialog, timer, context.capabilities);
    this.requester = new Requester(context, this.state, end);
    this.responder = new Responder(context, this.state, handler, end);
    context.sessions.set(dialog.facts.key, this);
  }

  get active(): boolean {
    return !this.state.ended && !this.leaving;
  }

  /** Takes a request from the peer. */
  receive(transaction: ServerTransaction): void {
    this.responder.receive(transaction);
  }

  /** Sends the 2xx to the first INVITE. If that can't be done, the session ends as `cancelled`. */
  accept(invite: ServerTransaction, bodies: Body[]): void {
    try {
      if (!invite.answered) this.responder.accept(invite, bodies);
    } finally {
      if (!this.state.unacknowledged) this.end('cancelled');
    }
  }

  info(bodies: Body[], options?: RequestOptions): Promise<SipResponse> {
    return this.requester.send('INFO', () => bodies, options);
  }

  async reinvite(bodies: Body[], options: ReinviteOptions = {}): Promise<SipResponse> {
    if (options.uri !== undefined) parseUri(options.uri);
    return this.requester.send(
      'INVITE',
      typeof bodies === 'function' ? bodies : () => bodies,
      options,
    );
  }

  update(bodies: Body[]): Promise<SipResponse> {
    return this.requester.send('UPDATE', () => bodies);
  }

  bye({ retry = true } = {}): Promise<void> {
    if (!retry) this.requester.stopRetrying();
    return (this.leaving ??= this.requester.drain().then(() => {
      this.end('bye-sent');
      return this.byeAnswered;
    }));
  }

  end(cause: EndCause): void {
    if (this.state.ended) return;
    this.state.ended = true;
    this.state.timer.stop();
    this.responder.close();
    this.requester.close();
    if (ENDS_WITHOUT_BYE.includes(cause)) this.context.sessions.delete(this.dialog.facts.key);
    else this.byeAnswered = this.sendBye();
    const tell = (): Promise<void> => Promise.resolve().then(() => this.handler.ended?.(cause));
    guarded(this.context.log, this.callId, tell);
  }

  /** The dialog stays until the BYE is answered, so that one crossing it gets 200. */
  private async sendBye(): Promise<void> {
    const { clients, sessions, credentials, log } = this.context;
    try {
      const peer = await this.dialog.nextHop();
      const login = new Login(credentials);
      for (let again = true; again;) {
        const bye = login.signed(this.dialog.request('BYE', {}));
        const transaction = clients.start(bye, peer);
        transaction.reroute = this.dialog.reroute;
        again = login.takesChallenge((await transaction.outcome).response);
      }
    } catch (error) {
      log.debug({ callId: this.callId, cause: messageOf(error) }, 'Our BYE was not answered');
    }
    sessions.delete(this.dialog.facts.key);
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
      const response = await this.requester.send(byInvite ? 'INVITE' : 'UPDATE', bodies);
      if (byInvite) guarded(this.context.log, callId, () => handler.refreshed?.(response.bodies));
    } catch (error) {
      if (!this.active) return;
      const waitMs = error instanceof Refusal ? this.waitAfter(error, byInvite) : undefined;
      if (waitMs !== undefined && this.state.timer.retry(waitMs)) return;
      this.context.log.warn({ callId, cause: messageOf(error) }, 'A session refresh failed');
    }
  }

  /** How long to wait before refreshing again, unless the peer would only refuse the same way. */
  private waitAfter(refusal: Refusal, byInvite: boolean): number | undefined {
    const { code } = refusal;
    if (!byInvite && (code === 405 || code === 501) && this.handler.currentOffer) {
      this.state.timer.peerAllowsUpdate = false;
      return 0;
    }
    // The requester has waited after glare.
    if (code === 491) return 0;
    const askedMs = refusal instanceof Rejection ? refusal.retryAfterMs : undefined;
    return askedMs ?? (TEMPORARY_STATUSES.includes(code) ? USUAL_RETRY_MS : undefined);
  }
}
