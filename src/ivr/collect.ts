import { Collector, type CollectStep } from '../grammar/collector.js';
import type { PlayCollectRequest } from '../mscml/requests.js';
import { deferred } from '../support/async.js';
import { Timer } from '../support/timer.js';
import type { BufferedKey } from './key-buffer.js';
import { type Operation, type Outcome, type Surroundings, unplayed } from './operation.js';
import { Prompting } from './prompting.js';
import { type Script, scriptOf } from './script.js';

/** `<playcollect>` (RFC 5022 6.4): a prompt, and then the collector with a clock and a key buffer. */
export class Collect implements Operation {
  phase: 'play' | 'collect' | 'idle' = 'play';
  private readonly script: Script | undefined;
  private readonly collector: Collector;
  private readonly timer = new Timer();
  private readonly collected = deferred<Outcome>();
  private prompting: Prompting | undefined;
  private stopped = false;
  private barged = false;
  private lastTaken: BufferedKey | undefined;
  /** A wait that starts when the key now down is released. */
  private owedMs: number | undefined;

  constructor(
    private readonly request: PlayCollectRequest,
    private readonly surroundings: Surroundings,
  ) {
    this.script = request.prompt && scriptOf(request.prompt, surroundings.resources.voices);
    this.collector = new Collector(request.rules);
  }

  async run(): Promise<Outcome> {
    const { keys } = this.surroundings;
    if (this.request.clearDigits) keys.take();
    let played = unplayed(this.script);
    if (this.script && !keys.first) {
      this.prompting = new Prompting(this.script, this.surroundings);
      played = await this.prompting.finished;
    }
    if (played.reason === 'error') return { ...played, digits: '' };
    if (this.stopped) return { ...played, reason: 'stopped', digits: '' };
    this.phase = 'collect';
    this.follow(this.collector.start());
    this.takeKeys();
    return { ...played, ...(await this.collected.promise) };
  }

  keysChanged(): void {
    if (this.phase === 'collect') return this.takeKeys();
    // The prompt takes a moment to stop, and keys that come meanwhile are input, whatever they are.
    if (this.phase !== 'play' || this.barged || this.stopped) return;
    const { barge, forwardKey, rewindKey, skipMs } = this.request;
    const { keys } = this.surroundings;
    for (const { key } of keys.take(({ key }) => key === forwardKey || key === rewindKey)) {
      this.prompting?.skip(key === forwardKey ? skipMs : -skipMs);
    }
    this.barged = barge && keys.first !== undefined;
    if (this.barged) this.prompting?.stop();
  }

  stop(): void {
    this.stopped = true;
    this.prompting?.stop();
    if (this.phase === 'collect') this.end({ reason: 'stopped', digits: this.collector.digits });
  }

  private takeKeys(): void {
    const { keys } = this.surroundings;
    if (this.owedMs !== undefined && !this.lastTaken?.held) this.follow({ waitMs: this.owedMs });
    for (let next = keys.first; next && this.phase === 'collect'; next = keys.first) {
      if (next.held && !next.long && this.collector.needsLength(next.key))
        return this.timer.clear();
      keys.dropFirst();
      this.lastTaken = next;
      this.follow(this.collector.key({ key: next.key, long: next.long }));
    }
  }

  private follow(step: CollectStep): void {
    this.owedMs = undefined;
    if ('reason' in step) {
      const { unused, ...outcome } = step;
      this.surroundings.keys.putBack(unused);
      return this.end(outcome);
    }
    this.timer.clear();
    if (this.lastTaken?.held && step.waitMs > 0) this.owedMs = step.waitMs;
    else this.timer.set(step.waitMs, () => this.follow(this.collector.timeout()));
  }

  private end(outcome: Outcome): void {
    this.phase = 'idle';
    this.timer.clear();
    this.collected.resolve(outcome);
  }
}
