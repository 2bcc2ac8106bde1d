import type { Log } from '../support/log.js';
import type { Operation, OperationPhase } from './operation.js';

export interface OperationStatus {
  phase: OperationPhase;
  /** Since the operation started; or while idle, since the last one ended. */
  durationMs: number;
}

/** Runs one operation at a time for a call. Starting one stops the one before (RFC 5022 6). */
export class OperationRunner {
  private running: { operation: Operation<unknown>; ended: Promise<void> } | undefined;
  private sinceMs = performance.now();

  constructor(private readonly log: Log) {}

  get status(): OperationStatus {
    const phase = this.running?.operation.phase ?? 'idle';
    return { phase, durationMs: Math.round(performance.now() - this.sinceMs) };
  }

  /**
   * Resolves once `operation` has started. `onEnd` is called exactly once. It gets no result if the
   * operation threw, which is a bug and is logged here.
   */
  async start<Result>(
    operation: Operation<Result>,
    onEnd: (result: Result | undefined) => void,
  ): Promise<void> {
    await this.stop();
    const ended = operation
      .run()
      .catch((err: unknown) => void this.log.error({ err }, 'A request failed'))
      .then((result) => {
        this.running = undefined;
        this.sinceMs = performance.now();
        onEnd(result);
      });
    this.running = { operation, ended };
    this.sinceMs = performance.now();
  }

  /** Resolves once the running operation, if there is one, has given its result. */
  async stop(): Promise<void> {
    const { running } = this;
    running?.operation.stop();
    await running?.ended;
  }

  keysChanged(): void {
    this.running?.operation.keysChanged?.();
  }
}
