import type { UserAgent } from '../../sip/user-agent.js';
import { Timer } from '../../support/timer.js';

const LONGEST_WAIT_MS = 2000;
const STEP_MS = 10;

/**
 * Closes a user agent once its dialogs and transactions have ended, or after a timeout. That can
 * take a while: a CANCEL must wait for a provisional response, and a 200 that crosses it needs an
 * ACK and a BYE.
 */
export async function closeWhenIdle(agent: UserAgent): Promise<void> {
  for (let waitedMs = 0; waitedMs < LONGEST_WAIT_MS; waitedMs += STEP_MS) {
    const { dialogs, transactions } = agent.usage();
    if (dialogs + transactions === 0) break;
    await new Promise<void>((done) => new Timer().set(STEP_MS, done));
  }
  await agent.close();
}
