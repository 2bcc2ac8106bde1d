import type {
  PlayCollectRequest,
  PlayRecordRequest,
  PlayRequest,
} from '../languages/mscml/requests.js';
import type { LegStatus } from '../languages/mscml/responses.js';
import { Collect } from './collect/collect.js';
import type { Operation, Outcome, Surroundings } from './operation.js';
import { Play } from './play/play.js';
import { PlayRecord } from './record/record.js';
import { scriptOf } from './play/sequence.js';

export type IvrRequest = PlayRequest | PlayCollectRequest | PlayRecordRequest;

/** Runs one operation at a time on a leg or a room; a new one replaces the last (RFC 5022 6). */
export class Ivr {
  private running: { operation: Operation; answered: Promise<void> } | undefined;
  private sinceMs = performance.now();

  constructor(readonly surroundings: Surroundings) {}

  get status(): LegStatus {
    const command = this.running?.operation.phase ?? 'idle';
    return { command, durationMs: Math.round(performance.now() - this.sinceMs) };
  }

  /** Throws a `Refusal` for a request that can't be run; the running one is not disturbed. */
  operationFor(request: IvrRequest): Operation {
    const { surroundings } = this;
    if (request.type === 'playcollect') return new Collect(request, surroundings);
    if (request.type === 'playrecord') return new PlayRecord(request, surroundings);
    return new Play(scriptOf(request.prompt, surroundings.resources.voices), surroundings);
  }

  /** Resolves once `operation` has started. `answer` is called when it ends, exactly once. */
  async start(operation: Operation, answer: (outcome: Outcome) => void): Promise<void> {
    await this.stop();
    const answered = operation
      .run()
      .catch((err: unknown): Outcome => {
        this.surroundings.log.error({ err }, 'A request failed');
        return { code: 500, text: 'Server Error', reason: 'error' };
      })
      .then((outcome) => {
        this.running = undefined;
        this.sinceMs = performance.now();
        answer(outcome);
      });
    this.running = { operation, answered };
    this.sinceMs = performance.now();
  }

  /** Resolves once the running request, if there is one, has been answered. */
  async stop(): Promise<void> {
    const { running } = this;
    running?.operation.stop();
    await running?.answered;
  }

  keysChanged(): void {
    this.running?.operation.keysChanged();
  }
}
