import type { UserAgent } from '../../sip/user-agent.js';
import { Timer } from '../../support/timer.js';

const LONGEST_WAIT_MS = 2000;
const STEP_MS = 10;

/**
 * Closes an agent once it has said its goodbyes, or has tried for long enough. A CANCEL can't leave
 * before a provisional response has come, and a 200 that crosses it needs an ACK and a BYE.
 */
export async function windDown(agent: UserAgent): Promise<void> {
  for (let waitedMs = 0; waitedMs < LONGEST_WAIT_MS; waitedMs += STEP_MS) {
    const { dialogs, transactions } = agent.usage();
    if (dialogs + transactions === 0) break;
    await new Promise<void>((done) => new Timer().set(STEP_MS, done));
  }
  await agent.close();
}
