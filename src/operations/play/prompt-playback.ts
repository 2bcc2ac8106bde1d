import { setMaxListeners } from 'node:events';
import type { Clip } from '../../media/codecs/clip.js';
import { misfitOf } from '../../content/containers/describe.js';
import { ContentError, ContentForbidden, withoutCredentials } from '../../content/content-error.js';
import type { Encoding, LoadOptions } from '../../content/prompts/library.js';
import type { Playback } from '../../media/engine/endpoint.js';
import { MediaLeg } from '../../media/engine/media-leg.js';
import type { PlayItem, Sequel } from '../../media/engine/messages.js';
import { type Deferred, deferred } from '../../support/async.js';
import { failure, type Outcome, type Surroundings } from '../operation.js';
import { type Cue, entriesOf, type Script } from './sequence.js';

const MOST_ITEMS = 2000;
const LONGEST_SEQUENCE_MS = 4 * 3600_000;
// Loading pauses when it is this far ahead, until the player asks for more.
const LOAD_AHEAD_MS = 60_000;
// Items are fetched this many at once, so that short ones from a slow origin leave no gaps.
const FETCHED_TOGETHER = 4;

export interface PromptOutcome extends Outcome {
  playDurationMs: number;
  playOffsetMs: number;
}

/** A cue that is yet to reach the player, and its audio or list entries once it is being fetched. */
interface Upcoming {
  cue: Cue;
  fetched?: Promise<PlayItem | Cue[]>;
}

/** A signal is costly to make, and a prompt that is cached never needs one. */
class LazyOptions implements LoadOptions {
  constructor(
    readonly encoding: Encoding | undefined,
    private readonly controller: AbortController,
  ) {}

  get signal(): AbortSignal {
    setMaxListeners(0, this.controller.signal);
    return this.controller.signal;
  }
}

/** One playing of a script: loads its items in order, while the earlier ones are being heard. */
export class Prompting {
  /** Its `reason` is `EOF`, `stopped` or `error`. */
  readonly finished: Promise<PromptOutcome>;
  private readonly playback: Playback | undefined;
  private readonly over = new AbortController();
  private stillLoading = true;
  private abandoned = false;
  private demand: Deferred<void> | undefined;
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
      this.finished = Promise.resolve({
        playDurationMs: 0,
        playOffsetMs: rules.offsetMs,
        reason: 'EOF',
      });
      return;
    }
    this.playback = surroundings.endpoint.play(rules, () => {
      this.allowanceMs = Math.max(this.allowanceMs, this.loadedMs + LOAD_AHEAD_MS);
      this.demand?.resolve();
    });
    this.finished = this.outcomeOf(this.playback);
    void this.loadAll().then((sequel) => {
      this.stillLoading = false;
      if (sequel === 'failure') this.abandon();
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
    if (this.stillLoading) this.abandon();
    this.demand?.resolve();
    const reason = ending === 'finished' ? 'EOF' : 'stopped';
    const played: PromptOutcome = { playDurationMs: durationMs, playOffsetMs: offsetMs, reason };
    if (ending !== 'reached-failure') return played;
    if (this.error instanceof ContentError) return { ...played, ...failure(this.error) };
    throw this.error;
  }

  private abandon(): void {
    this.abandoned = true;
    this.over.abort();
  }

  private async loadAll(): Promise<Sequel> {
    try {
      const upcoming = this.script.cues.map((cue): Upcoming => ({ cue }));
      for (let count = 1; upcoming.length > 0; count++) {
        await this.waitForRoom();
        this.checkLimits(count, upcoming[0].cue);
        await this.loadNext(upcoming);
      }
      // Skipping is for fetches that fail; a prompt that is wholly off limits is the client's error.
      if (this.forbidden && this.loadedMs === 0) throw this.forbidden;
      return 'end';
    } catch (error) {
      this.error = error;
      return 'failure';
    }
  }

  private async waitForRoom(): Promise<void> {
    if (this.loadedMs > this.allowanceMs && !this.abandoned) {
      await (this.demand = deferred()).promise;
    }
    if (this.abandoned) this.over.signal.throwIfAborted();
  }

  private checkLimits(count: number, cue: Cue): void {
    if (count <= MOST_ITEMS && this.loadedMs <= LONGEST_SEQUENCE_MS) return;
    const limit = `${MOST_ITEMS} items or ${LONGEST_SEQUENCE_MS / 3600_000} hours`;
    throw new ContentError(413, `The prompt is over ${limit}`, cue.kind === 'url' ? cue.url : '');
  }

  /** Hands the first cue's audio to the player, or puts its list's entries in its place. */
  private async loadNext(upcoming: Upcoming[]): Promise<void> {
    for (const each of upcoming.slice(0, FETCHED_TOGETHER)) {
      if (each.fetched) continue;
      each.fetched = this.fetch(each.cue);
      // A failure counts when its turn comes, which may be never.
      each.fetched.catch(() => undefined);
    }
    const next = await upcoming.shift()?.fetched?.catch((error: unknown) => this.passOver(error));
    if (Array.isArray(next)) upcoming.unshift(...next.map((cue) => ({ cue })));
    else if (next) {
      this.loadedMs += next.clip ? next.clip.narrow.length / 8 : next.silenceMs;
      this.playback?.append([next], 'more');
    }
  }

  private async fetch(cue: Cue): Promise<PlayItem | Cue[]> {
    const { resources, record } = this.surroundings;
    const { library } = resources;
    if (cue.kind === 'silence') return cue;
    if (cue.kind === 'word') return { clip: await library.loadFile(cue.path), ...cue.delivery };
    const options = new LazyOptions(cue.encoding, this.over);
    const content = cue.loaded ?? (await record.fetching(cue.url, library.load(cue.url, options)));
    if ('urls' in content) return entriesOf(cue, content.urls);
    const { clip } = content;
    if (clip.video || clip.leftOut) this.logLeftOut(clip, cue.url);
    return { clip, ...cue.delivery };
  }

  /** A call that has no video doesn't miss a file's. */
  private logLeftOut({ video, leftOut }: Clip, url: string): void {
    const { endpoint, log } = this.surroundings;
    const format = endpoint instanceof MediaLeg ? endpoint.video?.format : undefined;
    const causes = {
      audio: leftOut?.audio,
      video: format && (video ? misfitOf(video, format) : leftOut?.video),
    };
    for (const [track, cause] of Object.entries(causes)) {
      if (!cause) continue;
      log.warn({ url: withoutCredentials(url), track, cause }, 'Left out a track of a prompt item');
    }
  }

  private passOver(error: unknown): undefined {
    if (!(error instanceof ContentError) || this.script.stopOnError) throw error;
    if (error instanceof ContentForbidden) this.forbidden ??= error;
    const { url, code, message: cause } = error;
    this.surroundings.log.warn({ url, code, cause }, 'Skipped a prompt item');
  }
}
