import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { Credentials } from '../access/digest.js';
import type { Capabilities } from '../capabilities.js';
import { rejection } from '../message/format.js';
import type { ClientTransactions } from '../transaction/client-transactions.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Transport } from '../transport/transport.js';
import type { DialogSession } from './session.js';

/** The parts of a user agent that its calls share. */
export interface Context {
  readonly transport: Transport;
  readonly clients: ClientTransactions;
  readonly capabilities: Capabilities;
  readonly log: Log;
  readonly credentials: Credentials | undefined;
  /** By dialog key. */
  readonly sessions: Map<string, DialogSession>;
  /** INVITEs that have had a 183 and no final response, by dialog key. */
  readonly earlyDialogs: Map<string, ServerTransaction>;
  /** Our first INVITEs that await a final response, by dialog key with no remote tag. */
  readonly ownInvites: Set<string>;
}

/** Runs the application's code. If it fails, only the request that it was handling does. */
export function guarded(
  log: Log,
  callId: string,
  action: () => unknown,
  transaction?: ServerTransaction,
): void {
  const fail = (err: unknown): void => {
    const refuses = err instanceof Refusal && err.code >= 400 && err.code <= 699;
    if (refuses && transaction && !transaction.answered) {
      log.debug({ callId, status: err.code, cause: err.message }, 'Refused a SIP request');
      return transaction.terminate(rejection(err.code, { warning: err.message }));
    }
    log.error({ err, callId }, 'A SIP handler failed');
    transaction?.terminate(rejection(500));
  };
  try {
    const result = action();
    if (result instanceof Promise) result.catch(fail);
  } catch (error) {
    fail(error);
  }
}
