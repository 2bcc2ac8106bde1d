import { ContentError, ContentForbidden } from '../content/content-error.js';
import type { Playback } from '../engine/endpoint.js';
import type { PlayItem, Sequel } from '../engine/messages.js';
import { type Deferred, deferred } from '../support/async.js';
import { failure, type Outcome, type Surroundings } from './operation.js';
import type { Cue, Script } from './script.js';

const DEEPEST_LIST = 4;
const MOST_ITEMS = 2000;
const LONGEST_SEQUENCE_MS = 4 * 3600_000;
// Loading pauses when it is this far ahead, until the player asks for more.
const LOAD_AHEAD_MS = 60_000;

export interface PromptOutcome extends Outcome {
  playDurationMs: number;
  playOffsetMs: number;
}

export const NOTHING_PLAYED: PromptOutcome = { playDurationMs: 0, playOffsetMs: 0 };

/** One playing of a script: loads its items in order, while the earlier ones are being heard. */
export class Prompting {
  /** Its `reason` is `EOF`, `stopped` or `error`. */
  readonly finished: Promise<PromptOutcome>;
  private readonly playback: Playback | undefined;
  private readonly over = new AbortController();
  private stillLoading = true;
  private demand: Deferred<void> | undefined;
  private items = 0;
  private loadedMs = 0;
  private allowanceMs: number;
  private forbidden: ContentError | undefined;
  /** What ended the loading early. */
  private error: unknown;

  constructor(
    private readonly script: Script,
    private readonly surroundings: Surroundings,
  ) {
    const { rules } = script;
    this.allowanceMs = rules.offsetMs + LOAD_AHEAD_MS;
    if (rules.repeat === 0 || rules.durationMs === 0) {
      this.finished = Promise.resolve({ ...NOTHING_PLAYED, reason: 'EOF' });
      return;
    }
    this.playback = surroundings.endpoint.play(rules, () => {
      this.allowanceMs = Math.max(this.allowanceMs, this.loadedMs + LOAD_AHEAD_MS);
      this.demand?.resolve();
    });
    this.finished = this.outcomeOf(this.playback);
    void this.loadAll().then((sequel) => {
      this.stillLoading = false;
      this.playback?.append([], sequel);
    });
  }

  skip(byMs: number): void {
    this.playback?.skip(byMs);
  }

  stop(): void {
    this.playback?.stop();
  }

  private async outcomeOf(playback: Playback): Promise<PromptOutcome> {
    const { ending, durationMs, offsetMs } = await playback.finished;
    if (this.stillLoading) this.over.abort();
    this.demand?.resolve();
    const played = { playDurationMs: durationMs, playOffsetMs: offsetMs };
    if (ending === 'finished') return { ...played, reason: 'EOF' };
    if (ending === 'stopped') return { ...played, reason: 'stopped' };
    if (this.error instanceof ContentError) return { ...played, ...failure(this.error) };
    throw this.error;
  }

  private async loadAll(): Promise<Sequel> {
    try {
      for (const cue of this.script.cues) await this.load(cue, 0);
      // Skipping is for fetches that fail; a prompt that is wholly off limits is the client's error.
      if (this.forbidden && this.loadedMs === 0) throw this.forbidden;
      return 'end';
    } catch (error) {
      this.error = error;
      return 'failure';
    }
  }

  private async load(cue: Cue, depth: number): Promise<void> {
    if (this.loadedMs > this.allowanceMs && !this.over.signal.aborted) {
      await (this.demand = deferred()).promise;
    }
    this.over.signal.throwIfAborted();
    if (++this.items > MOST_ITEMS || this.loadedMs > LONGEST_SEQUENCE_MS) {
      const limit = `${MOST_ITEMS} items or ${LONGEST_SEQUENCE_MS / 3600_000} hours`;
      throw new ContentError(413, `The prompt is over ${limit}`, cue.kind === 'url' ? cue.url : '');
    }
    for (const entry of await this.fetchOrSkip(cue, depth)) await this.load(entry, depth + 1);
  }

  /** Hands a cue's audio to the player, or returns the entries of the list that it names. */
  private async fetchOrSkip(cue: Cue, depth: number): Promise<Cue[]> {
    const { library } = this.surroundings.resources;
    try {
      if (cue.kind === 'silence') return this.append(cue);
      if (cue.kind === 'word') {
        return this.append({ clip: await library.loadFile(cue.path), ...cue.delivery });
      }
      const options = { encoding: cue.encoding, signal: this.over.signal };
      const content = cue.loaded ?? (await library.load(cue.url, options));
      if ('clip' in content) return this.append({ clip: content.clip, ...cue.delivery });
      if (depth < DEEPEST_LIST)
        return content.urls.map((url) => ({ ...cue, url, loaded: undefined }));
      throw new ContentError(413, `URI lists are nested more than ${DEEPEST_LIST} deep`, cue.url);
    } catch (error) {
      if (!(error instanceof ContentError) || this.script.stopOnError) throw error;
      if (error instanceof ContentForbidden) this.forbidden ??= error;
      const { url, code, message: cause } = error;
      this.surroundings.log.warn({ url, code, cause }, 'Skipped a prompt item');
      return [];
    }
  }

  private append(item: PlayItem): [] {
    this.loadedMs += item.clip ? item.clip.narrow.length / 8 : item.silenceMs;
    this.playback?.append([item], 'more');
    return [];
  }
}
