import { Collector, type CollectStep } from './collector.js';
import type { PlayCollectRequest } from '../../languages/mscml/requests.js';
import { deferred } from '../../support/async.js';
import { Timer } from '../../support/timer.js';
import { type BufferedKey, isDown } from './key-buffer.js';
import { type Operation, type Outcome, type Surroundings, unplayed } from '../operation.js';
import { Prompting } from '../play/prompt-playback.js';
import { type Script, scriptOf } from '../play/sequence.js';

/** `<playcollect>` (RFC 5022 6.4): a prompt, and then the collector with a clock and a key buffer. */
export class Collect implements Operation {
  phase: 'play' | 'collect' | 'idle' = 'play';
  private readonly script: Script | undefined;
  private readonly collector: Collector<BufferedKey>;
  private readonly timer = new Timer();
  private readonly collected = deferred<Outcome>();
  private prompting: Prompting | undefined;
  /** What has cut the prompt short. */
  private interruption: 'barge' | 'escapekey' | 'stopped' | undefined;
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
    this.dropSkipKeys();
    let played = unplayed(this.script);
    if (this.script && !keys.first) {
      this.prompting = new Prompting(this.script, this.surroundings);
      played = await this.prompting.finished;
    }
    if (played.reason === 'error') return { ...played, digits: '' };
    const reason = this.interruption;
    if (reason && reason !== 'barge') return { ...played, reason, digits: '' };
    this.phase = 'collect';
    this.follow(this.collector.start());
    this.takeKeys();
    return { ...played, ...(await this.collected.promise) };
  }

  keysChanged(): void {
    if (this.phase === 'collect') return this.takeKeys();
    // The prompt takes a moment to stop, and keys that come meanwhile wait in the buffer.
    if (this.phase !== 'play' || this.interruption) return;
    const { barge, forwardKey, rewindKey, skipMs } = this.request;
    const { keys } = this.surroundings;
    for (const { key } of keys.take(({ key }) => key === forwardKey || key === rewindKey)) {
      this.prompting?.skip(key === forwardKey ? skipMs : -skipMs);
    }
    if (barge && keys.first) this.interruption = 'barge';
    else if (this.takeEscape()) this.interruption = 'escapekey';
    if (this.interruption) this.prompting?.stop();
  }

  stop(): void {
    if (this.interruption !== 'escapekey') this.interruption = 'stopped';
    this.prompting?.stop();
    if (this.phase === 'collect') this.end({ reason: 'stopped', digits: this.collector.digits });
  }

  /** The escape key acts even in a prompt that can't be barged, and takes the keys before it. */
  private takeEscape(): boolean {
    const { keys } = this.surroundings;
    const escapeAt = this.collector.findEscape(keys.all);
    return keys.take((_, index) => index <= escapeAt).length > 0;
  }

  /** Outside the prompt a skip key does nothing, unless the request gave it a second role. */
  private dropSkipKeys(): void {
    const { forwardKey, rewindKey, rules } = this.request;
    const { keys } = this.surroundings;
    const onlySkips = (key: string): boolean =>
      (key === forwardKey || key === rewindKey) &&
      ![rules.returnKey, rules.escapeKey].some((role) => role?.explicit && role.key === key);
    while (keys.first && onlySkips(keys.first.key)) keys.dropFirst();
  }

  private takeKeys(): void {
    const { keys } = this.surroundings;
    if (this.owedMs !== undefined && !isDown(this.lastTaken)) this.follow({ waitMs: this.owedMs });
    while (this.phase === 'collect') {
      // A key after the last digit is for the next request, where it may be no skip key.
      if (!this.collector.full) this.dropSkipKeys();
      const next = keys.first;
      if (!next) return;
      if (isDown(next) && !next.long && this.collector.needsLength(next.key))
        return this.timer.clear();
      keys.dropFirst();
      this.lastTaken = next;
      this.follow(this.collector.key(next));
    }
  }

  private follow(step: CollectStep<BufferedKey>): void {
    this.owedMs = undefined;
    if ('reason' in step) {
      const { unused, ...outcome } = step;
      const { returnKey, extraDigitMs } = this.request.rules;
      const { keys } = this.surroundings;
      keys.putBack(unused);
      // RFC 5022 6.4.3: left in the buffer, it would end the next request.
      if (step.reason === 'match' && returnKey?.explicit)
        keys.dropIfNext(returnKey.key, extraDigitMs);
      return this.end(outcome);
    }
    this.timer.clear();
    if (isDown(this.lastTaken) && step.waitMs > 0) this.owedMs = step.waitMs;
    else this.timer.set(step.waitMs, () => this.follow(this.collector.timeout()));
  }

  private end(outcome: Outcome): void {
    this.phase = 'idle';
    this.timer.clear();
    this.collected.resolve(outcome);
  }
}
