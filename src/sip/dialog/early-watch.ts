import { Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import type { ClientTransaction } from '../transaction/client-transaction.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Context } from './user-agent-core.js';
import type { Dialog } from './dialog.js';

const PROBE_INTERVAL_MS = 60_000;
/** These come when the caller has gone, but also when it keeps no early dialogs. So one is not enough. */
const DOUBTFUL_STATUSES = [404, 408, 477, 480, 481, 500, 502, 503, 504];
const MOST_MISSES = 3;
/** For a caller that has never shown life, and may be behind an SBC that lets no OPTIONS by. */
const MOST_MISSES_UNPROVEN = 30;

/**
 * Ends an unanswered INVITE whose caller has vanished. Many phones send no media until they are
 * answered, so silence proves nothing: a silent caller is asked with OPTIONS in the early dialog.
 */
export class EarlyWatch {
  private readonly timer = new Timer();
  private probe: ClientTransaction | undefined;
  private missesLeft = MOST_MISSES_UNPROVEN;
  private sentMedia = false;

  constructor(
    private readonly context: Context,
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
    const status = await this.ask().catch(() => 408);
    this.missesLeft = DOUBTFUL_STATUSES.includes(status) ? this.missesLeft - 1 : MOST_MISSES;
    const fellSilent = this.sentMedia && status === 408;
    if (this.missesLeft > 0 && !fellSilent) return;
    this.invite.abandon(status === 408 ? 'request-timeout' : 'dialog-gone', 'The caller has gone');
  }

  /** The status of the caller's answer; media counts as 200. */
  private async ask(): Promise<number> {
    const { dialog, context } = this;
    if (await this.mediaHasCome?.()) {
      this.sentMedia = true;
      return 200;
    }
    const peer = await dialog.nextHop();
    if (this.invite.answered) return 200;
    this.probe = context.clients.start(dialog.request('OPTIONS', {}), peer);
    this.probe.reroute = dialog.reroute;
    return (await this.probe.outcome).response.status;
  }
}
