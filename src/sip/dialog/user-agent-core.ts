import type { Log } from '../../support/log.js';
import type { Credentials } from '../access/digest.js';
import type { Capabilities } from '../capabilities.js';
import type { ClientTransactions } from '../transaction/client-transactions.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Transport } from '../transport/transport.js';
import type { EndCause } from '../types.js';
import type { Dialog } from './dialog.js';

/** An established call, as the user agent needs it to route requests and to shut down. */
export interface ConfirmedDialog {
  readonly dialog: Dialog;
  receive(transaction: ServerTransaction): void;
  end(cause: EndCause): void;
}

/** The parts of a user agent that its calls share. */
export interface UserAgentCore {
  readonly transport: Transport;
  readonly clientTransactions: ClientTransactions;
  readonly capabilities: Capabilities;
  readonly log: Log;
  readonly credentials: Credentials | undefined;
  /** By dialog key. */
  readonly sessions: Map<string, ConfirmedDialog>;
  /** INVITEs that have had a 183 and no final response, by dialog key. */
  readonly earlyDialogs: Map<string, ServerTransaction>;
  /** Our first INVITEs that await a final response, by dialog key with no remote tag. */
  readonly ownInvites: Set<string>;
}
