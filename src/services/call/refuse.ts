import type { CallReporter } from '../../events/call-reporter.js';
import type { IncomingRequest, RejectOptions } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';

const RETRY_AFTER_SECONDS = 5;

export const CANCELLED = new Refusal(487, 'The caller cancelled it');

/** A refusal for which an RFC prescribes the reason phrase. */
export class PhrasedRefusal extends Refusal {
  constructor(
    code: number,
    readonly phrase: string,
    cause: string,
  ) {
    super(code, cause);
  }
}

/** Reports why a first INVITE made no call. */
export function reportRefusal(reporter: CallReporter, error: unknown): void {
  if (error instanceof Refusal) reporter.refused(error.code, error.message);
  else reporter.refused(500, 'Server Error');
}

export function rejectOptionsOf(refusal: Refusal): RejectOptions {
  return {
    warning: refusal.message,
    reason: refusal instanceof PhrasedRefusal ? refusal.phrase : undefined,
    headers: refusal.code === 503 ? { 'Retry-After': String(RETRY_AFTER_SECONDS) } : undefined,
  };
}

/** Answers a SIP request with the status and cause of a `Refusal`; any other error is our bug. */
export function refuse(request: IncomingRequest, error: unknown, log: Log): void {
  // Work that fails because its request was already answered or cancelled is not worth a log line.
  if (request.answered && (error instanceof Refusal || error === request.signal.reason)) return;
  if (!(error instanceof Refusal)) {
    log.error({ err: error }, 'A SIP request failed');
    return request.reject(500);
  }
  log.info({ status: error.code, cause: error.message }, 'Refused a SIP request');
  request.reject(error.code, rejectOptionsOf(error));
}
