import { waitAtMost } from '../../support/async.js';
import type { Caller, Element } from '../../apps/testing/caller.js';
import type { PressOptions } from '../../apps/testing/phone.js';
import { samplesAt } from '../../apps/testing/sound-files.js';
import type { LadderPrinter } from '../ladder-printer.js';
import type { CallStep } from './steps.js';

function faultOf({ request, code, text, children }: Element): Error | undefined {
  if (/^2\d\d$/.test(String(code).trim())) return undefined;
  const detail = children.find(({ tag }) => tag === 'error_info');
  const words = [code, text, detail && `(${[detail.code, detail.context].join(' for ')})`];
  const name = typeof request === 'string' ? `<${request}>` : 'A request';
  return new Error(`${name} failed: ${words.filter(Boolean).join(' ')}`);
}

/** Runs the steps given on the command line, in order. */
export class StepRunner {
  private responses: Promise<unknown> = Promise.resolve();
  private readonly over: Promise<void>;

  /** Aborting `stop` ends the steps. A failed MSCML response aborts it, whenever it arrives. */
  constructor(
    private readonly caller: Caller,
    private readonly ladder: LadderPrinter,
    private readonly stop: AbortController,
    private readonly keysAs: PressOptions['as'],
  ) {
    this.over = new Promise((resolve) => {
      stop.signal.addEventListener('abort', () => resolve());
      void caller.ended.then(() => resolve());
    });
  }

  /** Each request gets one response, even if it is stopped, so counting them is enough. */
  expectResponse(): void {
    const response = this.caller.nextResponse(Infinity).then(faultOf, (error: Error) => error);
    const checked = response.then((fault) => fault && this.stop.abort(fault));
    this.responses = Promise.all([this.responses, checked]);
  }

  /** Rejects with the cause if the steps end early. */
  async run(steps: CallStep[]): Promise<void> {
    const { caller, stop } = this;
    for (const step of steps) {
      stop.signal.throwIfAborted();
      const isWait = ['pause', 'response', 'bye'].includes(step.kind);
      if (!isWait && !caller.session.active) throw new Error('The call ended before the last step');
      await Promise.race([this.runStep(step), this.over]);
    }
    if (!stop.signal.aborted) await this.responses;
    stop.signal.throwIfAborted();
    const cause = caller.session.active ? undefined : await caller.ended;
    if (cause && cause !== 'bye-received') throw new Error(`The call was lost (${cause})`);
  }

  private async runStep(step: CallStep): Promise<unknown> {
    const { caller, ladder } = this;
    switch (step.kind) {
      case 'request':
        this.expectResponse();
        return caller.send(step.mscml);
      case 'press':
        ladder.keys(step.keys);
        return caller.phone.press(step.keys, { as: this.keysAs });
      case 'say':
        ladder.speech(step.file);
        return caller.phone.say(samplesAt(caller.phone.sampleRate, step.sound));
      case 'pause':
        return waitAtMost(this.over, step.durationMs);
      case 'response':
        return this.responses;
      case 'bye':
        return this.over;
    }
  }
}
