import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { rejection } from '../message/format.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';

/** Runs an application callback. If it throws or rejects, only `transaction` fails. */
export function runHandler(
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
