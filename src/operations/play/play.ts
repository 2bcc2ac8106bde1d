import type { CallContext } from '../call-context.js';
import type { Operation } from '../operation.js';
import { PromptPlayback } from './prompt-playback.js';
import type { PlayResult } from './prompt.js';
import type { Sequence } from './sequence.js';

/** Plays a prompt to its end. Keys don't affect it, and stay buffered for a later operation. */
export class PlayOperation implements Operation<PlayResult> {
  readonly phase = 'play';
  private playback: PromptPlayback | undefined;

  constructor(
    private readonly sequence: Sequence,
    private readonly call: CallContext,
  ) {}

  run(): Promise<PlayResult> {
    this.playback = new PromptPlayback(this.sequence, this.call);
    return this.playback.finished;
  }

  stop(): void {
    this.playback?.stop();
  }
}
