import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body, EndCause, Invitation, Session, SessionHandler } from '../types.js';
import type { UserAgentCore } from './user-agent-core.js';
import { Dialog } from './dialog.js';
import { EarlyDialogProbe } from './early-dialog-probe.js';
import { BaseIncomingRequest } from './incoming-request.js';
import { DialogSession } from './session.js';

/** An INVITE that opens a call, until the application answers it. */
export class IncomingInvitation extends BaseIncomingRequest implements Invitation {
  private readonly dialog: Dialog;
  private session: DialogSession | undefined;

  constructor(
    private readonly core: UserAgentCore,
    transaction: ServerTransaction,
    readonly localAddress: string,
    readonly client: string,
  ) {
    const { request, source, tag } = transaction;
    const sentBy = core.transport.sentBy(localAddress, source.protocol);
    const dialog = Dialog.asUas(request, source, tag, sentBy, core.transport);
    super(transaction, request.uri, core.capabilities.bodiesOf(request), dialog.params.callId);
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
    const { earlyDialogs } = this.core;
    if (transaction.answered) return;
    transaction.respond({ status: 183, lines: `Contact: <${dialog.contact}>\r\n`, bodies });
    if (earlyDialogs.has(dialog.params.key)) return;
    earlyDialogs.set(dialog.params.key, transaction);
    const probe = new EarlyDialogProbe(this.core, dialog, transaction, mediaHasCome);
    transaction.onAnswered = () => {
      earlyDialogs.delete(dialog.params.key);
      probe.stop();
    };
  }

  accept(bodies: Body[], handler: SessionHandler): Session {
    if (this.session) return this.session;
    const session = (this.session = new DialogSession(this.core, this.dialog, handler));
    session.accept(this.transaction, bodies);
    return session;
  }
}
