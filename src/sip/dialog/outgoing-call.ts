import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { Login } from '../access/login.js';
import { headerLines, type OutgoingRequest } from '../message/format.js';
import { tagOf } from '../message/message.js';
import { indexOutsideQuotes, oneLine } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import { parseUri } from '../message/uri.js';
import type { ClientTransaction, Outcome } from '../transaction/client-transaction.js';
import { Rejection } from '../transaction/client-transactions.js';
import type { Transport } from '../transport/transport.js';
import type { InviteOptions, Peer, Session, SipResponse } from '../types.js';
import { Acknowledger } from './acknowledger.js';
import { guarded } from './run-handler.js';
import type { Context } from './user-agent-core.js';
import { contactUri, Dialog, dialogKey, isSips } from './dialog.js';
import { SessionInterval } from './session-timer.js';
import { DialogSession } from './session.js';

export interface Answered {
  session: Session;
  response: SipResponse;
}

/** A request outside any dialog (RFC 3261 section 8.1.1), and where it goes. */
export async function firstRequest(
  transport: Transport,
  method: string,
  target: string,
  from?: string,
): Promise<{ request: OutgoingRequest; peer: Peer }> {
  const uri = parseUri(target);
  const peer = await transport.resolve(uri, 'UDP');
  const sentBy = transport.sentBy(await transport.localAddressFor(peer), peer.protocol);
  const caller = oneLine(from ?? `${uri.scheme}:mscmld@${sentBy}`);
  const request = {
    method,
    target,
    sentBy,
    routes: [],
    from: `${indexOutsideQuotes(caller, '<') < 0 ? `<${caller}>` : caller};tag=${uniqueToken()}`,
    // The parameters stay out of To, where a URL in them would trip a strict parser.
    to: `<${target.slice(0, target.search(/[;<>]|$/))}>`,
    callId: uniqueToken() + uniqueToken(),
    sequence: 1,
  };
  return { request, peer };
}

/** An INVITE of ours that opens a call (RFC 3261 section 13.2). */
export class OutgoingCall {
  private readonly result = deferred<Answered>();
  private readonly interval = new SessionInterval();
  /** By the To tag of each 2xx. */
  private readonly acknowledgers = new Map<string, Acknowledger>();
  private transaction: ClientTransaction | undefined;

  constructor(
    private readonly context: Context,
    private readonly options: InviteOptions,
  ) {
    this.interval.seconds = options.sessionSeconds ?? 0;
  }

  place(target: string): Promise<Answered> {
    const { signal } = this.options;
    const abort = (): void => {
      this.transaction?.cancel();
      this.result.reject(new Refusal(487, 'The call was cancelled'));
    };
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    this.run(target).catch(this.result.reject);
    return this.result.promise.finally(() => signal?.removeEventListener('abort', abort));
  }

  private async run(target: string): Promise<void> {
    const { transport, clients, capabilities, ownInvites, log } = this.context;
    const { from, headers, bodies, signal, onProgress } = this.options;
    const { request, peer } = await firstRequest(transport, 'INVITE', target, from);
    const contact = `Contact: <${contactUri(request.sentBy, peer.protocol, isSips(target))}>\r\n`;
    const login = new Login(this.context.credentials);
    const key = dialogKey(request.callId, tagOf(request.from), '');
    let raisedInterval = false;
    for (let sequence = 1; !signal?.aborted; sequence++) {
      const lines =
        contact + capabilities.lines + this.interval.requestLines + headerLines(headers);
      const invite = login.signed({ ...request, sequence, lines, bodies });
      const transaction = (this.transaction = clients.start(invite, peer));
      transaction.onProgress = (response) =>
        guarded(log, invite.callId, () => onProgress?.(response));
      transaction.onAccepted = (outcome) => void this.accepted(invite, outcome);
      ownInvites.add(key);
      const { response } = await transaction.outcome.finally(() => ownInvites.delete(key));
      if (response.status < 300) return;
      if (login.takesChallenge(response)) continue;
      const retries = response.status === 422 && !raisedInterval && this.interval.seconds > 0;
      if (!retries || !this.interval.raiseMinimum(response)) throw new Rejection(response);
      raisedInterval = true;
    }
  }

  /** The first 2xx is the call. One from another fork, or after CANCEL, gets ACK and then BYE. */
  private async accepted(invite: OutgoingRequest, { response, source }: Outcome): Promise<void> {
    const earlier = this.acknowledgers.get(response.toTag);
    if (earlier) return earlier.resend();
    const { signal, answer, handler = {} } = this.options;
    const wanted = this.acknowledgers.size === 0 && !signal?.aborted;
    const acknowledger = new Acknowledger(this.context.transport);
    this.acknowledgers.set(response.toTag, acknowledger);
    const dialog = Dialog.calling(invite, response, source, this.context.transport);
    const session = wanted
      ? new DialogSession(this.context, dialog, handler, this.interval)
      : new DialogSession(this.context, dialog, {});
    session.state.timer.accepted(response);
    try {
      await acknowledger.send(dialog, invite, () => (wanted ? answer?.(response) : undefined));
      if (wanted && !signal?.aborted) return this.result.resolve({ session, response });
    } catch (error) {
      if (wanted) this.result.reject(error);
    } finally {
      session.state.confirm();
    }
    await session.bye();
  }
}
