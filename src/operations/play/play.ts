import type { Operation, Outcome, Surroundings } from '../operation.js';
import { Prompting } from './prompt-playback.js';
import type { Script } from './sequence.js';

/** `<play>` (RFC 5022 6.3), and announcements. Keys don't touch it, and stay buffered. */
export class Play implements Operation {
  readonly phase = 'play';
  private prompting: Prompting | undefined;

  constructor(
    private readonly script: Script,
    private readonly surroundings: Surroundings,
  ) {}

  run(): Promise<Outcome> {
    this.prompting = new Prompting(this.script, this.surroundings);
    return this.prompting.finished;
  }

  keysChanged(): void {
    // They wait for a later request.
  }

  stop(): void {
    this.prompting?.stop();
  }
}
