import { Refusal } from '../../support/errors.js';
import { CallEndedError, SipError } from './errors.js';

/** Runs the application's code, and reports what it throws. Resolves to whether it succeeded. */
export type CallbackGuard = (work: () => unknown) => Promise<boolean>;

export function guardWith(onError: (error: unknown) => void): CallbackGuard {
  return async (work) => {
    try {
      await work();
      return true;
    } catch (error) {
      if (!(error instanceof CallEndedError)) onError(error);
      return false;
    }
  };
}

/**
 * Wraps work whose promise goes to the application. It rejects only with public errors, and a
 * hang-up doesn't count as an unhandled rejection, since no application can prevent one.
 */
export function publicPromise<T>(work: () => Promise<T>): Promise<T> {
  const result: Promise<T> = (async () => work())().catch((error: unknown) => {
    if (error instanceof CallEndedError) result.catch(() => undefined);
    throw error instanceof Refusal ? new SipError(error.code, error.message) : error;
  });
  return result;
}
