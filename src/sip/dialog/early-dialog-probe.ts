import { Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import type { ClientTransaction } from '../transaction/client-transaction.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { UserAgentCore } from './user-agent-core.js';
import type { Dialog } from './dialog.js';

const PROBE_INTERVAL_MS = 60_000;
/**
 * These statuses may mean that the caller has gone, or only that it keeps no early dialogs. So it
 * takes several in a row to end the call.
 */
const INCONCLUSIVE_STATUSES = [404, 408, 477, 480, 481, 500, 502, 503, 504];
const MAX_MISSES = 3;
/** The limit for a caller that has never responded: it may be behind an SBC that blocks OPTIONS. */
const MAX_MISSES_NEVER_SEEN = 30;

/**
 * Ends an unanswered INVITE whose caller has gone. Many phones send no media before the answer, so
 * a caller that sends none is probed with OPTIONS in the early dialog.
 */
export class EarlyDialogProbe {
  private readonly timer = new Timer();
  private probe: ClientTransaction | undefined;
  private missesLeft = MAX_MISSES_NEVER_SEEN;
  private sentMedia = false;

  constructor(
    private readonly core: UserAgentCore,
    private readonly dialog: Dialog,
    private readonly invite: ServerTransaction,
    private readonly mediaHasCome: (() => Promise<boolean>) | undefined,
  ) {
    this.wait();
  }

  stop(): void {
    this.timer.clear();
    this.probe?.fail(new Refusal(487, 'The INVITE has been answered'));
  }

  private wait(): void {
    this.timer.set(PROBE_INTERVAL_MS, () => {
      this.wait();
      void this.check();
    });
  }

  private async check(): Promise<void> {
    const status = await this.probeCaller().catch(() => 408);
    this.missesLeft = INCONCLUSIVE_STATUSES.includes(status) ? this.missesLeft - 1 : MAX_MISSES;
    const fellSilent = this.sentMedia && status === 408;
    if (this.missesLeft > 0 && !fellSilent) return;
    this.invite.abandon(status === 408 ? 'request-timeout' : 'dialog-gone', 'The caller has gone');
  }

  /** The status of the response to OPTIONS, or 200 if media has arrived. */
  private async probeCaller(): Promise<number> {
    const { dialog, core } = this;
    if (await this.mediaHasCome?.()) {
      this.sentMedia = true;
      return 200;
    }
    const peer = await dialog.nextHop();
    if (this.invite.answered) return 200;
    this.probe = core.clientTransactions.start(dialog.request('OPTIONS', {}), peer);
    this.probe.reroute = dialog.reroute;
    return (await this.probe.outcome).response.status;
  }
}
