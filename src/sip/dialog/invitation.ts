import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body, EndCause, Invitation, Session, SessionHandler } from '../types.js';
import type { Context } from './user-agent-core.js';
import { Dialog } from './dialog.js';
import { EarlyWatch } from './early-watch.js';
import { Incoming } from './incoming.js';
import { DialogSession } from './session.js';

/** An INVITE that opens a call, until the application answers it. */
export class IncomingInvitation extends Incoming implements Invitation {
  private readonly dialog: Dialog;
  private session: DialogSession | undefined;

  constructor(
    private readonly context: Context,
    transaction: ServerTransaction,
    readonly localAddress: string,
    readonly client: string,
  ) {
    const { request, source, tag } = transaction;
    const sentBy = context.transport.sentBy(localAddress, source.protocol);
    const dialog = Dialog.answering(request, source, tag, sentBy, context.transport);
    super(transaction, request.uri, context.capabilities.bodiesOf(request), dialog.facts.callId);
    this.dialog = dialog;
  }

  get calledAddress(): string | undefined {
    return this.source.localAddress;
  }

  get endCause(): EndCause {
    return this.transaction.endCause;
  }

  progress(bodies: Body[] = [], mediaHasCome?: () => Promise<boolean>): void {
    const { transaction, dialog } = this;
    const { earlyDialogs } = this.context;
    if (transaction.answered) return;
    transaction.respond({ status: 183, lines: `Contact: <${dialog.contact}>\r\n`, bodies });
    if (earlyDialogs.has(dialog.facts.key)) return;
    earlyDialogs.set(dialog.facts.key, transaction);
    const watch = new EarlyWatch(this.context, dialog, transaction, mediaHasCome);
    transaction.onAnswered = () => {
      earlyDialogs.delete(dialog.facts.key);
      watch.stop();
    };
  }

  accept(bodies: Body[], handler: SessionHandler): Session {
    if (this.session) return this.session;
    const session = (this.session = new DialogSession(this.context, this.dialog, handler));
    session.accept(this.transaction, bodies);
    return session;
  }
}
