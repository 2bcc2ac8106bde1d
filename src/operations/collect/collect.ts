import type { ContentError } from '../../content/content-error.js';
import { deferred } from '../../support/async.js';
import { Timer } from '../../support/timer.js';
import type { CallContext } from '../call-context.js';
import type { Operation } from '../operation.js';
import { PromptPlayback } from '../play/prompt-playback.js';
import type { OpeningPrompt, PlayProgress } from '../play/prompt.js';
import { type Sequence, sequenceOf, unplayed } from '../play/sequence.js';
import { Collector, type CollectReason, type CollectRules, type CollectStep } from './collector.js';
import { type BufferedKey, isDown } from './key-buffer.js';

export interface CollectRequest extends OpeningPrompt {
  rules: CollectRules;
  /** While the prompt plays, these keys move it by `skipMs`. */
  forwardKey?: string;
  rewindKey?: string;
  skipMs: number;
}

export interface CollectResult {
  reason: CollectReason | 'stopped' | 'error';
  played: PlayProgress;
  digits: string;
  /** Of the grammar that matched. */
  name?: string;
  /** Present when the reason is `error`: the prompt could not be loaded. */
  error?: ContentError;
}

type Collected = Pick<CollectResult, 'reason' | 'digits' | 'name'>;

/** Plays a prompt and collects keys (RFC 5022 6.4). It gives `Collector` its clock and its keys. */
export class CollectOperation implements Operation<CollectResult> {
  phase: 'play' | 'collect' | 'idle' = 'play';
  private readonly sequence: Sequence | undefined;
  private readonly collector: Collector<BufferedKey>;
  private readonly timer = new Timer();
  private readonly collected = deferred<Collected>();
  private playback: PromptPlayback | undefined;
  /** What has cut the prompt short. */
  private interruption: 'barge' | 'escapekey' | 'stopped' | undefined;
  private lastTaken: BufferedKey | undefined;
  /** Set while a key is down: timers start only when it is released. */
  private waitAfterReleaseMs: number | undefined;

  constructor(
    private readonly request: CollectRequest,
    private readonly call: CallContext,
  ) {
    this.sequence = request.prompt && sequenceOf(request.prompt, call.server.voices);
    this.collector = new Collector(request.rules);
  }

  async run(): Promise<CollectResult> {
    const { keys } = this.call;
    if (this.request.clearDigits) keys.take();
    this.dropSkipKeys();
    let played = unplayed(this.sequence);
    if (this.sequence && !keys.first) {
      this.playback = new PromptPlayback(this.sequence, this.call);
      const { error, durationMs, offsetMs } = await this.playback.finished;
      played = { durationMs, offsetMs };
      if (error) return { reason: 'error', played, digits: '', error };
    }
    const reason = this.interruption;
    if (reason && reason !== 'barge') return { reason, played, digits: '' };
    this.phase = 'collect';
    this.follow(this.collector.start());
    this.takeKeys();
    return { played, ...(await this.collected.promise) };
  }

  keysChanged(): void {
    if (this.phase === 'collect') return this.takeKeys();
    // The prompt takes a moment to stop, and keys that come meanwhile wait in the buffer.
    if (this.phase !== 'play' || this.interruption) return;
    const { barge, forwardKey, rewindKey, skipMs } = this.request;
    const { keys } = this.call;
    for (const { key } of keys.take(({ key }) => key === forwardKey || key === rewindKey)) {
      this.playback?.skip(key === forwardKey ? skipMs : -skipMs);
    }
    if (barge && keys.first) this.interruption = 'barge';
    else if (this.takeEscape()) this.interruption = 'escapekey';
    if (this.interruption) this.playback?.stop();
  }

  stop(): void {
    if (this.interruption !== 'escapekey') this.interruption = 'stopped';
    this.playback?.stop();
    if (this.phase === 'collect') this.end({ reason: 'stopped', digits: this.collector.digits });
  }

  /** The escape key acts even in a prompt that can't be barged, and takes the keys before it. */
  private takeEscape(): boolean {
    const { keys } = this.call;
    const escapeAt = this.collector.findEscape(keys.all);
    return keys.take((_, index) => index <= escapeAt).length > 0;
  }

  /** Outside the prompt a skip key does nothing, unless the request gave it a second role. */
  private dropSkipKeys(): void {
    const { forwardKey, rewindKey, rules } = this.request;
    const { keys } = this.call;
    const onlySkips = (key: string): boolean =>
      (key === forwardKey || key === rewindKey) &&
      ![rules.returnKey, rules.escapeKey].some((role) => role?.explicit && role.key === key);
    while (keys.first && onlySkips(keys.first.key)) keys.dropFirst();
  }

  private takeKeys(): void {
    const { keys } = this.call;
    if (this.waitAfterReleaseMs !== undefined && !isDown(this.lastTaken))
      this.follow({ waitMs: this.waitAfterReleaseMs });
    while (this.phase === 'collect') {
      // Keys after the last digit stay buffered: the next request may not use them as skip keys.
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
    this.waitAfterReleaseMs = undefined;
    if ('reason' in step) {
      const { unused, ...collected } = step;
      const { returnKey, extraDigitMs } = this.request.rules;
      const { keys } = this.call;
      keys.putBack(unused);
      // RFC 5022 6.4.3: a return key that stayed in the buffer would end the next request.
      if (step.reason === 'match' && returnKey?.explicit)
        keys.dropIfNext(returnKey.key, extraDigitMs);
      return this.end(collected);
    }
    this.timer.clear();
    if (isDown(this.lastTaken) && step.waitMs > 0) this.waitAfterReleaseMs = step.waitMs;
    else this.timer.set(step.waitMs, () => this.follow(this.collector.timeout()));
  }

  private end(collected: Collected): void {
    this.phase = 'idle';
    this.timer.clear();
    this.collected.resolve(collected);
  }
}
