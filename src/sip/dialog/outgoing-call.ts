import { deferred } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import { DigestClient } from '../access/digest-client.js';
import { headerLines, type OutgoingRequest } from '../message/format.js';
import { tagOf } from '../message/message.js';
import { indexOutsideQuotes, oneLine } from '../message/syntax.js';
import { uniqueToken } from '../message/token.js';
import { parseUri } from '../message/uri.js';
import type { ClientTransaction, FinalResponse } from '../transaction/client-transaction.js';
import { Rejection } from '../transaction/client-transactions.js';
import type { Transport } from '../transport/transport.js';
import type { InviteOptions, Peer, Session, SipResponse } from '../types.js';
import { AckSender } from './ack-sender.js';
import { runHandler } from './run-handler.js';
import type { UserAgentCore } from './user-agent-core.js';
import { contactUri, Dialog, dialogKey, isSips } from './dialog.js';
import { SessionInterval } from './session-timer.js';
import { DialogSession } from './session.js';

export interface EstablishedCall {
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
    // URI parameters are left out of To, because a URL in them would break a strict parser.
    to: `<${target.slice(0, target.search(/[;<>]|$/))}>`,
    callId: uniqueToken() + uniqueToken(),
    sequence: 1,
  };
  return { request, peer };
}

/** Our INVITE that opens a call (RFC 3261 section 13.2). */
export class OutgoingCall {
  private readonly result = deferred<EstablishedCall>();
  private readonly interval = new SessionInterval();
  /** By the To tag of each 2xx. */
  private readonly ackSenders = new Map<string, AckSender>();
  private transaction: ClientTransaction | undefined;

  constructor(
    private readonly core: UserAgentCore,
    private readonly options: InviteOptions,
  ) {
    this.interval.seconds = options.sessionSeconds ?? 0;
  }

  place(target: string): Promise<EstablishedCall> {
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
    const { transport, clientTransactions, capabilities, ownInvites, log } = this.core;
    const { from, headers, bodies, signal, onProgress } = this.options;
    const { request, peer } = await firstRequest(transport, 'INVITE', target, from);
    const contact = `Contact: <${contactUri(request.sentBy, peer.protocol, isSips(target))}>\r\n`;
    const digest = new DigestClient(this.core.credentials);
    const key = dialogKey(request.callId, tagOf(request.from), '');
    let raisedInterval = false;
    for (let sequence = 1; !signal?.aborted; sequence++) {
      const lines =
        contact + capabilities.lines + this.interval.requestLines + headerLines(headers);
      const invite = digest.authorize({ ...request, sequence, lines, bodies });
      const transaction = (this.transaction = clientTransactions.start(invite, peer));
      transaction.onProgress = (response) =>
        runHandler(log, invite.callId, () => onProgress?.(response));
      transaction.onAccepted = (outcome) => void this.accepted(invite, outcome);
      ownInvites.add(key);
      const { response } = await transaction.outcome.finally(() => ownInvites.delete(key));
      if (response.status < 300) return;
      if (digest.acceptChallenge(response)) continue;
      const retries = response.status === 422 && !raisedInterval && this.interval.seconds > 0;
      if (!retries || !this.interval.raiseMinimum(response)) throw new Rejection(response);
      raisedInterval = true;
    }
  }

  /**
   * The first 2xx establishes the call. One from another fork, or after CANCEL, gets ACK and BYE.
   */
  private async accepted(
    invite: OutgoingRequest,
    { response, source }: FinalResponse,
  ): Promise<void> {
    const earlier = this.ackSenders.get(response.toTag);
    if (earlier) return earlier.resend();
    const { signal, answer, handler = {} } = this.options;
    const wanted = this.ackSenders.size === 0 && !signal?.aborted;
    const ackSender = new AckSender(this.core.transport);
    this.ackSenders.set(response.toTag, ackSender);
    const dialog = Dialog.asUac(invite, response, source, this.core.transport);
    const session = wanted
      ? new DialogSession(this.core, dialog, handler, this.interval)
      : new DialogSession(this.core, dialog, {});
    session.state.timer.accepted(response);
    try {
      await ackSender.send(dialog, invite, () => (wanted ? answer?.(response) : undefined));
      if (wanted && !signal?.aborted) return this.result.resolve({ session, response });
    } catch (error) {
      if (wanted) this.result.reject(error);
    } finally {
      session.state.confirm();
    }
    await session.bye();
  }
}
